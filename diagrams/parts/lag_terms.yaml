# What lag="auto" runs: the terms from which each row's covariance follows at any lag L.
#
#   P(k|k+L) = P(k|T) + C' N(k+L) C      C = F(k+L) ... F(k+1) P(k|k)      F = (I - K H) A
#
# N(k) is the information that the rows after k hold on the filter's error at k.
format: 1
title: Terms of every lag
shares: model
params: {D: "zeros(n, 0)"}         # the directions in which P0 stands in for a diffuse prior
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
gains:
  start: {type: diagram, use: diffuse_gain, connect: filter, in: {seen: observed(z)}, with: {x0: "hcat(x0, D)"}}
  sensed: filter.sensing @ filter.transition
  loop: filter.transition - filter.K @ sensed
  news: filter.V @ sensed
  later: {type: advance, in: news.T @ news + loop.T @ later @ loop, final: "zeros(n, n)"}
outputs: {x: filter.x, filtered: filter.P, loop: loop, later: later, known: start.known}
