# The filter's gain and covariances, from the Riccati recursion.
#
#   Pp = A P(k-1) A' + G Q G'      Se = H Pp H' + R      K = Pp H' Se^-1      P = (I - K H) Pp (I - K H)' + K R K'
#
# Se^-1 is V' V. A missing measurement, or one that the others determine, gets a row and a column of zeros in V.
format: 1
title: Riccati recursion
shares: model
params:
  # Many sensors with independent noises are taken one at a time, which gives the same K, V and P for less work.
  in_turn: m >= 8 and m > n and not stationary and not noise_free and (has_diagonal_R or is_diagonal(R))
requires:
  - that: stationary or all(P0 < inf) or step < 0
    otherwise: >-
      a diagram on its own needs a finite P0. A diffuse start is run by smooth, Smoother and fixed_point
inputs: {seen: m}
gains:
  used: ones(m) if stationary else seen
  dynamics: {type: diagram, use: dynamics, in: used}

  held: {type: delay, in: "settle(filtered, held)", initial: "zeros(n, n)"}
  before: filtered if stationary else held if remembers else given_P
  cross: dynamics.transition @ before
  spread: symmetric(cross @ dynamics.transition.T + dynamics.noise)
  # Where a sensor has no noise, what rounding leaves of a variance that should be zero must not pass for information.
  cleaned: prune(spread, 2**-36 * (abs(dynamics.transition) @ deviations(before))**2) if noise_free else spread
  predicted: riccati(dynamics.leaving, H, dynamics.noise, weighted_R) if stationary else select(step == 0, P0, cleaned)

  sensed: H @ predicted
  Se: sensed @ H.T + weighted_R
  terms: (abs(H) @ deviations(predicted))**2 + diagonal(weighted_R) if noise_free else diagonal(Se)
  V: >-
    sequential_whitening(predicted, H, diagonal(weighted_R), used) if in_turn else whiten(used * Se * used.T, terms)
  K: sequential_gain(predicted, H, diagonal(weighted_R), used) if in_turn else (V.T @ (V @ sensed)).T

  # Joseph's form, arranged to cost n²m. Its second line cancels the rounding error of its first.
  rough: predicted - K @ sensed
  joseph: symmetric(rough - (rough @ H.T - K @ weighted_R) @ K.T)
  updated: sequential_covariance(predicted, H, diagonal(weighted_R), used) if in_turn else joseph
  exact: 1 if constant(weighted_R) else 1 - definite(used * weighted_R * used.T + diag(1 - used))
  filtered: prune(updated, 2**-36 * diagonal(predicted) * exact) if noise_free else updated
outputs:
  K: K
  V: V
  Se: Se
  P: filtered
  Pp: predicted
  previous_P: before
  cross: cross
  transition: dynamics.transition
  leaving: dynamics.leaving
  noise: dynamics.noise
  noise_gain: dynamics.noise_gain
  noise_cross: dynamics.noise_cross
  coupling: dynamics.coupling
