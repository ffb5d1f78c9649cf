# The fixed-interval smoother: the filter forwards, then this loop backwards.
#
#   x(k|T) = xf(k) + J(k) (x(k+1|T) - xp(k+1))      P(k|T) = (I - J A) P (I - J A)' + J (G Q G' + P(k+1|T)) J'
#
# Written so, the covariance is a sum of covariances and keeps its digits however much the later data reduce it.
format: 1
title: Rauch-Tung-Striebel smoother
description: Fixed interval, by a backward pass over the estimates
citation: Rauch, Tung and Striebel
shares: model
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
  smoothed: {type: sum, in: [filter.x, from_later], at: [4, 1]}
  difference: {type: sum, in: [smoothed, -filter.prediction], at: [7, 2]}
  update: {type: gain, in: difference, gain: back.J, label: J, at: [6, 2]}
  from_later: {type: advance, in: update, at: [5, 2]}
gains:
  back: {type: diagram, use: backward_gain, connect: filter}
  rest: eye(n) - back.J @ filter.transition
  earlier_P: symmetric(rest @ filter.previous_P @ rest.T + back.J @ (filter.noise + P) @ back.J.T)
  P: {type: advance, in: earlier_P, final: filter.P}
outputs: {x: smoothed, P: P, loglik: filter.loglik}
terminals: {z: {label: z(k)}, u: {label: u(k)}, x: {label: x̂(k|T)}}
