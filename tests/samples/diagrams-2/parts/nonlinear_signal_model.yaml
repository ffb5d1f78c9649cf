# A nonlinear model driven by seeded noise, at a fixed interval.
#
#   x(k+1) = f(x(k), u(k)) + G w(k)      z(k) = h(x(k), u(k)) + v(k)
#
# For rates, the noise of an interval is Gaussian, with the covariance that it has along the path without noise.
format: 1
title: Nonlinear signal model
shares: model
params:
  seed: 0
  q: formula_noises
  spread: deviations(P0) if f_is_rate else zeros(0)
  at_row: vcat(1, step * dt, dt, step, formula_values) if has_formulas else 1
  leading_in: vcat(step > 0, (step - 1) * dt, dt, step - 1, formula_values, spread) if has_formulas else step > 0
inputs: {u: r}
blocks:
  previous: {type: delay, in: x, initial: x0}
  last_u: {type: delay, in: u, initial: u, only_if: r}
  moved: {type: formula, value: "call(transition_function, n, 1, previous, last_u if r else u, leading_in)", label: f}
  w: {type: noise, cov: noise, seed: seed}
  deviation: {type: noise, cov: P0, seed: seed}
  x: select(step, moved + w, x0 + deviation)
  signal: {type: formula, value: "call(sensing_function, m, 1, x, u, at_row)", label: h}
  v: {type: noise, cov: R, seed: seed}
  measurement: {type: sum, in: [signal, v]}
gains:
  driven: {type: delay, in: G @ Q @ G.T, initial: G @ Q @ G.T}
  written:
    type: diagram
    use: formula_noise
    only_if: q
    in: {x: previous, u: last_u if r else u}
    with: {context: leading_in}
  noise: driven[0, 0] * written.noise if q else driven
  checks:
    type: diagram
    use: $formula_checks
    only_if: has_formulas
    in: {f: moved, h: signal, Q: written.Q if q else Q, G: written.G if q else G, noise: noise}
outputs: {x: x, z: measurement}
