# The extended or the unscented Kalman filter, with the ports of linear_filter, so that the same smoothers run on it.
#
#   xp(k) = f(xf(k-1), u(k-1))      e(k) = z(k) - h(xp(k), u(k))      xf(k) = xp(k) + K(k) e(k)
#
# The gains are those of the linear model that stands in for f and h at this step. What it misses counts as noise.
# A function whose context starts with 0 is not evaluated: f on the way into the first row, and both past the last.
format: 1
title: Nonlinear filter
shares: model
inputs: {z: m, u: r}
blocks:
  innovation: {type: sum, in: [z, -sensor.value], label: e(k), at: [0, 0]}
  wrapped: {type: formula, value: "present(wrap(innovation, periods))", label: wrap, at: [1, 0]}
  correction: {type: gain, in: wrapped, gain: gains.covariance.K, label: K, at: [2, 1]}
  estimate: {type: sum, in: [prediction, correction], at: [2, 2]}
  previous: {type: delay, in: estimate, initial: zeros(n), at: [3, 2]}
  last_u: {type: delay, in: u, initial: u, only_if: r, at: [2, 4]}
  motion:
    type: diagram
    label: f
    boxed: true
    at: [1, 3]
    direction: left
    use: $linearisation_diagram
    in: {x: "select(step == 0, x0, previous)", P: gains.covariance.previous_P, u: last_u if r else u}
    with:
      function: transition_function
      jacobian: transition_jacobian
      exact: has_jacobians[0]
      turns: zeros(n)
      context: within * (step > 0)
  start: {type: impulse, value: x0, label: "x_{0}δ(k)", at: [-2, 2]}
  prediction: {type: sum, in: [motion.value * (step > 0), start], at: [-1, 2]}
  sensor:
    type: diagram
    label: h
    boxed: true
    at: [0, 1]
    use: $linearisation_diagram
    in: {x: prediction, P: gains.covariance.Pp, u: u}
    with:
      function: sensing_function
      jacobian: sensing_jacobian
      exact: has_jacobians[1]
      turns: periods
      context: within
gains:
  driven: {type: delay, in: G @ Q @ G.T, initial: G @ Q @ G.T}
  gains:
    type: diagram
    use: filter_gains
    in: {z: z, innovation: wrapped}
    with:
      A: motion.slope
      H: sensor.slope
      Q: driven + motion.residual
      R: R + sensor.residual
      G: eye(n)
      S: zeros(n, m)
      arriving: true
outputs:
  x: estimate
  prediction: prediction
  previous: previous
  correction: correction
  forcing: (prediction - motion.slope @ previous) * (step > 0)
  noise: gains.covariance.noise
  noise_gain: gains.covariance.noise_gain
  noise_cross: gains.covariance.noise_cross
  innovation: wrapped
  expected: sensor.value
  white: gains.white
  freedom: gains.freedom
  log_scale: gains.log_scale
  loglik: gains.loglik
  weight: gains.weight
  sensing: sensor.slope
  transition: gains.covariance.transition
  K: gains.covariance.K
  V: gains.covariance.V
  Se: gains.covariance.Se
  P: gains.covariance.P
  Pp: gains.covariance.Pp
  previous_P: gains.covariance.previous_P
  cross: gains.covariance.cross
