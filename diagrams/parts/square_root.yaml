# The filter's gain and covariances from their square roots, in place of riccati: set gain_diagram to square_root.
#
# With P = U' U, rotations turn the array on the left into that on the right:
#
#   [ R^½'    0  ]      [ X  Y ]
#   [ Up H'   Up ]  ->  [ 0  U ]      Se = X' X      K = Y' X'^-1      Up' Up = A P(k-1) A' + G Q G'
#
# No covariance is formed on the way, so one with a condition number of 1e20 keeps the digits that one of 1e10 would.
format: 1
title: Square-root recursion
shares: model
requires:
  - that: stationary or all(P0 < inf) or step < 0
    otherwise: >-
      a diagram on its own needs a finite P0. A diffuse start is run by smooth, Smoother and fixed_point
params: {correlated: any(S) if constant(S) else true, rounding: 2**-42}
inputs: {seen: m}
gains:
  used: ones(m) if stationary else seen
  dynamics: {type: diagram, use: dynamics, in: used}
  driving: {type: delay, in: G @ cholesky(Q), steps: dynamics.wait, initial: G @ cholesky(Q)}

  held: {type: delay, in: filtered, initial: "zeros(n, n)"}
  before: filtered if stationary else held
  moved: before @ dynamics.transition.T
  noise_root: >-
    cholesky(dynamics.noise) if correlated or not constant(jump_variances) else driving / sqrt(process_weights)
  spread: triangular(vcat(moved, noise_root.T))
  # Where a sensor has no noise, what rounding leaves of a deviation that should be zero must not pass for information.
  cleaned: spread * (lengths(spread) > rounding * lengths(before) @ abs(dynamics.transition).T) if noise_free else spread
  predicted: >-
    cholesky(riccati(dynamics.leaving, H, dynamics.noise, weighted_R)).T if stationary
    else select(step == 0, cholesky(P0).T, cleaned)

  # Each measurement is put in the unit of the terms that it sums, which gives rounding error its measure.
  sensed: predicted @ H.T
  terms: lengths(predicted) @ abs(H).T + deviations(weighted_R).T
  unit: select(terms, used.T / terms, 0)
  array: >-
    absorb(hcat(cholesky(used * weighted_R * used.T).T * unit, zeros(m, n)), hcat(sensed * unit, predicted), rounding)
  V: back_substitute(array[:m, :m]).T * unit
  left: array[m:, m:]
  filtered: left * (lengths(left) > rounding * lengths(predicted)) if noise_free else left
outputs:
  K: array[:m, m:].T @ V
  V: V
  Se: sensed.T @ sensed + weighted_R
  P: symmetric(filtered.T @ filtered)
  Pp: symmetric(predicted.T @ predicted)
  previous_P: symmetric(before.T @ before)
  cross: moved.T @ before
  transition: dynamics.transition
  leaving: dynamics.leaving
  noise: dynamics.noise
  noise_gain: dynamics.noise_gain
  noise_cross: dynamics.noise_cross
  coupling: dynamics.coupling
