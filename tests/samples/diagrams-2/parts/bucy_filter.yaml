# The Kalman-Bucy filter that the continuous-time smoothers are built on (Anderson 1969, Fig. 1).
#
#   e = z - H xf      dxf/dt = F xf + B u + K e
format: 1
title: Kalman-Bucy filter
shares: continuous_model
time_step: dt
inputs: {z: m, u: r}
blocks:
  innovation: {type: sum, in: [z, -expected], label: e(t), at: [1, 0]}
  correction: {type: gain, in: present(innovation), gain: gains.K, label: K, at: [2, 1]}
  rate: {type: sum, in: [correction, drift, forcing], at: [2, 2]}
  estimate: {type: integrator, in: rate, initial: x0, at: [3, 2]}
  drift: {type: gain, in: estimate, gain: F, boxed: true, at: [3, 3]}
  forcing: {type: gain, in: u, gain: B, boxed: true, at: [0, 2]}
  expected: {type: gain, in: estimate, gain: H, boxed: true, at: [1, 1]}
gains:
  seen: observed(z)
  gains: {type: diagram, use: bucy_gains, in: seen}
  # What the step just ended has shown of the unknowns in a wide prior, which have a column each (see estimator).
  white: gains.V @ present(innovation)
  evidence: {type: integrator, in: white.T @ white, reset: 1}
outputs:
  x: estimate
  P: gains.P
  innovation: present(innovation)
  K: gains.K
  loop: gains.loop
  sensing: gains.sensing
  information: gains.information
  weight: gains.weight
  prediction: estimate
  Pp: gains.P
  expected: expected
  Se: H @ gains.P @ H.T + R_density / dt
  white: cholesky(evidence.before).T
  freedom: total(seen)
  log_scale: nan                   # a continuous record has no density
