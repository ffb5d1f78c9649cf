# Meditch's fixed-lag recursion. Exact on paper, but UNSTABLE. With j = k - N,
#
#   x(j|k) = xp(j) + J(j-1)^-1 (x(j-1|k-1) - xf(j-1)) + K_N(k) e(k)
#
# The poles of its loop are the reciprocals of the filter's. They cancel in the transfer function, but rounding
# errors excite them. Until step N the loop holds x(0|k).
format: 1
title: Meditch's smoother
description: Exact on paper but unstable; shown as a warning
citation: Meditch 1969, cited by Moore 1973
shares: model
requires:
  - that: step == 0 or definite(back.J @ back.J.T)
    otherwise: >-
      meditch inverts the transition and the filtered covariance, and one of them is singular for this model.
      Use innovation_ladder, which needs no inverse and is stable
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
  late_prediction: {type: delay, in: filter.prediction * (step > 0), steps: lag, at: [4, 4]}
  late_estimate: {type: delay, in: filter.previous, steps: lag, at: [4, 2]}
  update: {type: gain, in: filter.innovation, gain: at_lag.K, label: "K_{$lag}", at: [7, 1]}
  lagged: {type: sum, in: [late_prediction, update, inverse_gain], at: [7, 2]}
  previous_lagged: {type: delay, in: lagged, initial: x0, at: [6, 3]}
  difference: {type: sum, in: [previous_lagged, -late_estimate], at: [5, 2]}
  inverse_gain:
    {type: gain, in: difference, gain: "select(step > lag, late_inverse, eye(n))", label: "J^{-1}", at: [6, 2]}
gains:
  back: {type: diagram, use: backward_gain, connect: filter}
  late_inverse: {type: delay, in: "inverse(select(step > 0 or stationary, back.J, eye(n)))", steps: lag * tick}
  at_lag: {type: diagram, use: lag_gains, connect: filter}
outputs: {x: lagged, P: at_lag.P, loglik: filter.loglik}
wires: {late_prediction.in: x̂(k|k−1)}      # the factor there only keeps out x0, from which the loop starts
terminals: {z: {label: z(k)}, u: {label: u(k)}, x: {label: x̂(k−$lag|k)}}
