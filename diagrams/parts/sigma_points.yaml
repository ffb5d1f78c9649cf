# The line that best fits a function over the sigma points of an estimate, for the unscented filter.
#
#   y = value + slope (x - mean) + an error of covariance residual
#
# A Kalman filter on these is the unscented filter of Julier and Uhlmann, and a smoother on them the unscented smoother.
format: 1
title: Sigma points
shares: model
params:
  function: 0
  jacobian: 0
  exact: false
  turns: 0
  context: 1
  size: rows(turns)
  across: ones(1, 2 * n + 1)
  alpha: sigma_scaling[0]
  squared: alpha**2 * (n + sigma_scaling[2])         # the points' distance, in standard deviations, squared
  centre_weight: 2 - n / squared - alpha**2 + sigma_scaling[1]
inputs: {x: n, P: [n, n], u: r}
gains:
  offsets: sqrt(squared) * cholesky(P)
  around: call(function, size, 2 * n + 1, x @ across + hcat(zeros(n), offsets, -offsets), u, context)
  nearest: wrap(around - around[:, 0] @ across, turns @ across)
  turning:
    type: diagram
    use: turning
    only_if: any(turns)
    in: {x: x, u: u, moves: "hcat(zeros(n), offsets, -offsets)", nearest: nearest}
    with: {function: function, turns: turns, context: context}
  changes: turning.changes if any(turns) else nearest
  ahead: changes[:, 1:n + 1]
  behind: changes[:, n + 1:]
  bias: row_sums(ahead + behind) / (2 * squared)
  bends: (ahead + behind) / 2 - bias @ ones(1, n)
outputs:
  value: around[:, 0] + bias
  slope: (ahead - behind) @ whiten(P) / (2 * sqrt(squared))
  residual: symmetric(bends @ bends.T / squared + centre_weight * bias @ bias.T)
