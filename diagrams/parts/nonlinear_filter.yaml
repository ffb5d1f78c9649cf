# The extended or the unscented Kalman filter, with the ports of linear_filter, so that the same smoothers run on it.
#
#   xp(k) = f(xf(k-1), u(k-1))      e(k) = z(k) - h(xp(k), u(k))      xf(k) = xp(k) + K(k) e(k)
#
# The gains are those of the linear model that stands in for f and h at this step. What it misses counts as noise.
# Given a path, that linear model is taken about the path, and a smoother makes one step of Gauss and Newton.
# A function whose context starts with 0 is not evaluated: f on the way into the first row, and both past the last.
format: 1
title: Nonlinear filter
shares: model
params:
  on_path: not constant(linearisation_path)
  q: formula_noises
  # The contexts are params and not blocks, so that what is constant in them is known to be.
  at_row: vcat(within_data, clock.time, clock.interval, step, formula_values) if has_formulas else within_data
  leading_in: vcat(is_moving, clock.before, dt, step - 1, formula_values, spread) if has_formulas else is_moving
inputs: {z: m, u: r}
blocks:
  innovation: {type: sum, in: [z, -sensor.value], label: e(k), at: [0, 0]}
  wrapped: {type: formula, value: "present(wrap(innovation, periods) - sensed_offset)", label: wrap, at: [1, 0]}
  correction: {type: gain, in: wrapped, gain: gains.covariance.K, label: K, at: [2, 1]}
  estimate: {type: sum, in: [prediction, correction], at: [2, 2]}
  previous:
    {type: delay, in: estimate if remembers else given_x, steps: remembers, initial: zeros(n), at: [3, 2]}
  last_u: {type: delay, in: u, initial: zeros(r), only_if: r, at: [2, 4]}
  motion:
    type: diagram
    label: f
    boxed: true
    at: [1, 3]
    direction: left
    use: $motion_diagram
    in:
      x: last_path if on_path else previous
      P: last_path_P if on_path else gains.covariance.previous_P
      u: last_u if r else u
    with:
      function: transition_function
      jacobian: transition_jacobian
      exact: has_jacobians[0]
      turns: zeros(n)
      context: leading_in
  start: {type: impulse, value: x0, label: "x_{0}δ(k)", at: [-2, 2]}
  prediction:
    type: sum
    in: ["select(dt > 0, motion.value + moved_offset, previous) * (step > 0)", start]
    at: [-1, 2]
  sensor:
    type: diagram
    label: h
    boxed: true
    at: [0, 1]
    use: $sensor_diagram
    in: {x: linearisation_path if on_path else prediction, P: linearisation_P if on_path else gains.covariance.Pp, u: u}
    with:
      function: sensing_function
      jacobian: sensing_jacobian
      exact: has_jacobians[1]
      turns: periods
      context: at_row
gains:
  clock: {type: diagram, use: row_clock, only_if: has_formulas}
  is_moving: within_data * (step > 0) * (dt > 0)
  spread: deviations(gains.covariance.previous_P) if f_is_rate else zeros(0)
  last_path: {type: delay, in: linearisation_path, only_if: on_path}
  last_path_P: {type: delay, in: linearisation_P, only_if: on_path}
  moved_offset: motion.slope @ (previous - last_path) if on_path else zeros(n)
  sensed_offset: sensor.slope @ (prediction - linearisation_path) if on_path else zeros(m)

  driven: {type: delay, in: G @ Q @ G.T, initial: G @ Q @ G.T}
  written: {type: diagram, use: formula_noise, in: {x: motion.x, u: motion.u}, with: {context: leading_in}, only_if: q}
  transition: select(dt > 0, motion.slope, eye(n))
  noise: select(dt > 0, (driven[0, 0] * written.noise if q else driven) + motion.residual, 0)
  checks:
    type: diagram
    use: $formula_checks
    only_if: has_formulas and remembers      # a state that is only being tried may leave their domain
    in:
      f: hcat(motion.value, motion.slope)
      h: hcat(sensor.value, sensor.slope)
      Q: written.Q if q else Q
      G: written.G if q else G
      noise: noise
  gains:
    type: diagram
    use: filter_gains
    in: {z: z, innovation: wrapped}
    with:
      {A: transition, H: sensor.slope, Q: noise, R: R + sensor.residual, G: eye(n), S: "zeros(n, m)", arriving: true}
outputs:
  x: estimate
  prediction: prediction
  previous: previous
  correction: correction
  forcing: (prediction - transition @ previous) * (step > 0)
  noise: gains.covariance.noise
  noise_gain: gains.covariance.noise_gain
  noise_cross: gains.covariance.noise_cross
  innovation: wrapped
  expected: sensor.value + sensed_offset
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
  # What a path leaves unexplained, beside a scale for that and the covariance of the noise that must explain it.
  motion_misfit: >-
    hcat(linearisation_path - select(step, select(dt > 0, motion.value, last_path), x0),
    deviations(gains.covariance.Pp), select(step, gains.covariance.noise, P0)) if on_path else 0
  sensor_misfit: >-
    hcat(wrap(innovation, periods), deviations(gains.covariance.Se),
    (R + sensor.residual) / sqrt(sensor_weights * sensor_weights.T)) if on_path else 0
