# The Kalman-Bucy filter that the continuous-time smoothers are built on (Anderson 1969, Fig. 1).
#
#   e = z - H xf      dxf/dt = F xf + B u + K e
format: 1
title: Kalman-Bucy filter
shares: continuous_model
time_step: dt
inputs: {z: m, u: r}
blocks:
  innovation: {type: sum, in: [z, -expected]}
  correction: {type: gain, in: present(innovation), gain: gains.K, label: K}
  rate: {type: sum, in: [correction, drift, forcing]}
  estimate: {type: integrator, in: rate, initial: x0}
  drift: {type: gain, in: estimate, gain: F}
  forcing: {type: gain, in: u, gain: B}
  expected: {type: gain, in: estimate, gain: H}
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
