# The R for the filter, which follows the estimated one only as fast as the filter's own covariance can.
#
# A filter that has run on too small an R trusts its state too much. Given the right R at once, it would stop listening
# and drift away. So R is scaled to keep each sensor's gain near the scout's. If Q is wrong and not tracked, that lasts.
format: 1
title: Pacing of R
shares: model
params:
  slack: 1.5                       # the factor between the gains that is left alone, since the scout's levels wander
inputs:
  seen: m
  sensing: [m, n]
  transition: [n, n]
  noise: [n, n]
  first_gain: [n, m]
  scout_P: [n, n]
  sensor_noise: [m, m]
gains:
  paced: scale * sensor_noise * scale.T
  # The filter's own covariance leaves out the unknowns of its prior, and this one has them in.
  Pp: select(step, transition @ last_P @ transition.T + noise, P0)
  V: whiten(seen * (sensing @ Pp @ sensing.T + paced) * seen.T)
  K: first_gain + Pp @ (V @ sensing).T @ V @ (eye(m) - seen * sensing @ first_gain)
  rest: eye(n) - K @ sensing
  P: symmetric(rest @ Pp @ rest.T + K @ paced @ K.T)
  last_P: {type: delay, in: P, initial: P0}
  claimed: row_sums(sensing @ P * sensing)
  warranted: row_sums(sensing @ scout_P * sensing)
  ratio: select(min(claimed, warranted) > 0, clip(claimed / warranted, 2**-40, 2**40), 1)
  scale: {type: delay, in: "sqrt(ratio / clip(ratio, 1 / slack, slack))", initial: ones(m)}
outputs: {sensor_noise: paced}
