# The fixed-interval smoother in adjoint form.
# It inverts no state covariance, so it suits any model. With F = (I - K H) A,
#
#   a(k-1) = F' a(k) + A' H' Se^-1 e(k)      x(k|T) = xf(k) + P(k) a(k)
#   W(k-1) = F' W(k) F + A' H' Se^-1 H A     P(k|T) = P(k) - P(k) W(k) P(k)
format: 1
title: Bryson-Frazier smoother
description: Fixed interval, by a backward pass over the innovations; needs no inverse
citation: Bryson and Frazier, as modified by Bierman
shares: model
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
  news: {type: gain, in: filter.white, gain: U.T, label: "U′", at: [4, 0]}
  earlier: {type: sum, in: [news, carried], at: [5, 0]}
  adjoint: {type: advance, in: earlier, at: [6, 0]}
  carried: {type: gain, in: adjoint, gain: loop.T, label: "F′", at: [6, -1]}
  update: {type: gain, in: adjoint, gain: filter.P, label: P, at: [7, 0]}
  smoothed: {type: sum, in: [filter.x, update], at: [8, 1]}
gains:
  sensed: filter.sensing @ filter.transition
  U: filter.V @ sensed
  loop: filter.transition - filter.K @ sensed
  W: {type: advance, in: "settle(symmetric(loop.T @ (W @ loop) + U.T @ U), W)", final: "zeros(n, n)"}
outputs: {x: smoothed, P: symmetric(filter.P - filter.P @ (W @ filter.P)), loglik: filter.loglik}
terminals: {z: {label: z(k)}, u: {label: u(k)}, x: {label: x̂(k|T)}}
