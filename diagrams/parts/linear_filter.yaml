# The Kalman filter that the smoothers are built on (Moore 1973, Fig. 1b).
#
#   xp(k) = A xf(k-1) + B u(k-1)      e(k) = z(k) - H xp(k)      xf(k) = xp(k) + K(k) e(k)
format: 1
title: Kalman filter
shares: model
inputs: {z: m, u: r}
blocks:
  innovation: {type: sum, in: [z, -expected], label: e(k), at: [1, 0]}
  correction: {type: gain, in: present(innovation), gain: gains.covariance.K, label: K, at: [2, 1]}
  estimate: {type: sum, in: [prediction, correction], at: [2, 2]}
  previous: {type: delay, in: estimate if remembers else given_x, steps: remembers, at: [3, 2]}
  propagated:
    {type: gain, in: previous, gain: gains.covariance.transition, label: A, boxed: true, at: [2, 3], direction: left}
  start: {type: impulse, value: x0, label: "x_{0}δ(k)", at: [0, 1]}
  forcing: {type: diagram, use: forcing, in: {u: u, z: measured, coupling: gains.covariance.coupling}, at: [-3, 2]}
  prediction: {type: sum, in: [propagated, forcing, start], at: [0, 2]}
  expected: {type: gain, in: prediction, gain: H, boxed: true, at: [1, 1]}
  measured:
    {type: formula, value: "select(gains.seen, z, expected if stationary and any(S) else 0)", label: seen, at: [-4, 1]}
gains:
  gains: {type: diagram, use: filter_gains, in: {z: z, innovation: innovation}}
outputs:
  x: estimate
  prediction: prediction
  previous: previous
  correction: correction
  forcing: forcing
  noise: gains.covariance.noise
  noise_gain: gains.covariance.noise_gain
  noise_cross: gains.covariance.noise_cross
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
