# The reading that one branch makes: Kalman's update, with the branch's motion and the values that it uses.
#
# The covariance is P + L L', where L holds the directions that are still unknown. Joseph's form is applied to each
# part, so that no digits are lost to the size of L.
format: 1
title: Update of a reading
params: {n: 1, m: 1, witnesses: "zeros(m, m)"}
inputs: {forecast: null, sensors: null, motion: null, used: m, seen: m, run: null, run_if_wild: null, run_if_good: null}
gains:
  prediction: forecast[:, 0]
  shift: forecast[:, 1]
  ordinary_Pp: forecast[:, 2:n + 2]
  drift: forecast[:, n + 2:2 * n + 2]
  A: forecast[:, 2 * n + 2:3 * n + 2]
  L: forecast[:, 3 * n + 2:]
  error: sensors[:, 0]
  R: sensors[:, 1:m + 1]
  H: sensors[:, m + 1:]

  Pp: ordinary_Pp + motion[:, 0] * drift + diag(motion[:, 1:n + 1].T) + (A * motion[:, n + 1:]) @ A.T
  sensed: H @ Pp
  unknown: H @ L
  V: whiten(used * (sensed @ H.T + R + unknown @ unknown.T) * used.T)
  K: (V.T @ (V @ (sensed + unknown @ L.T))).T
  rough: Pp - K @ sensed
  P: symmetric(rough - (rough @ H.T - K @ R) @ K.T)
  left: L - K @ unknown
  still_unknown: left * (abs(left) > 1e-7 * row_sums(abs(L)))      # less than that adds nothing to P
  # See wild_value. A run does not age while a sensor that would show a real change shows none.
  next_run: select(seen, select(used, run_if_good, run_if_wild), run)
  age: next_run[:, 1] * (witnesses @ used == 0)
outputs:
  x: prediction + select(any(used), shift + K @ (used * error), 0)
  P: P
  L: still_unknown
  spread: sqrt(abs(diagonal(P)) + row_sums(still_unknown**2))
  drift: select(any(seen), 0, drift)                               # the process noise since the last row with a value
  run: hcat(next_run[:, 0], age, next_run[:, 2:])
