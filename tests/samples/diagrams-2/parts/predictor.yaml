# The Kalman filter in one-step form, which holds the prediction (Caltech CDS 112 notes).
#
#   xp(k+1) = A xp(k) + B u(k) + L(k) e(k)      L = A K      e(k) = z(k) - H xp(k)
format: 1
title: Kalman predictor
shares: model
requires:
  - that: not arriving
    otherwise: >-
      the one-step form needs the transition out of each step, which irregular time stamps give only afterwards.
      Use innovation_ladder, which gives the same estimates
inputs: {z: m, u: r}
blocks:
  innovation: {type: sum, in: [z, -expected], label: e(k), at: [1, 0]}
  steering: {type: gain, in: present(innovation), gain: L, label: L, at: [2, 1]}
  following: {type: sum, in: [propagated, steering, known], at: [2, 2]}
  prediction: {type: delay, in: following, initial: x0, at: [3, 2]}
  propagated: {type: gain, in: prediction, gain: gains.covariance.leaving, label: A, boxed: true, at: [3, 3]}
  expected: {type: gain, in: prediction, gain: H, boxed: true, at: [1, 1]}
  known:
    type: formula
    value: B @ u + gains.covariance.coupling @ select(gains.seen, z, expected if stationary and any(S) else 0)
    label: known inputs
    at: [0, 2]
gains:
  gains: {type: diagram, use: filter_gains, in: {z: z, innovation: innovation}}
  L: gains.covariance.leaving @ gains.covariance.K
outputs:
  prediction: prediction
  innovation: present(innovation)
  expected: expected
  white: gains.white
  freedom: gains.freedom
  log_scale: gains.log_scale
  loglik: gains.loglik
  weight: gains.weight
  sensing: H
  transition: gains.covariance.transition
  K: gains.covariance.K
  V: gains.covariance.V
  Se: gains.covariance.Se
  P: gains.covariance.P
  Pp: gains.covariance.Pp
  previous_P: gains.covariance.previous_P
  cross: gains.covariance.cross
