# All that a filter and the smoothers on top of it take from the gain computation.
format: 1
title: Gain computation
shares: model
inputs: {z: m, innovation: m}
gains:
  seen: observed(z)
  covariance: {type: diagram, use: $gain_diagram, in: seen}
  # Stationary gains ignore gaps, but a row with nothing in it must not count as having reduced a covariance.
  weight: any(seen) if stationary else 1
  pivots: diagonal(covariance.V) * seen
  white: {type: formula, value: "covariance.V @ present(innovation)", label: V, at: [3, 0]}
  log_scale: total(log(select(pivots, pivots, 1))) - total(pivots > 0) * (log(2 * pi) / 2)
outputs:
  seen: seen
  weight: weight
  white: white
  freedom: total(pivots > 0)
  log_scale: log_scale
  loglik: log_scale - white[:, 0].T @ white[:, 0] / 2
