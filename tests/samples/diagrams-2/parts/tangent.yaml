# A function's value and slope at the estimate, for the extended filter. The function takes points as columns.
#
# Without a Jacobian the slope is a central difference. Its step balances the rounding of x against a curvature on the
# scale of the standard deviation, so it suits any units and any origin.
format: 1
title: Tangent
shares: model
params: {function: 0, jacobian: 0, exact: false, turns: 0, size: rows(turns), context: 1}
inputs: {x: n, P: [n, n], u: r}
gains:
  reach: max(abs(x), deviations(P))
  offset: max(deviations(P)**(2 / 3) * (2**-52 * reach)**(1 / 3), 2**-40 * reach)
  span: (x + offset) - (x - offset)
  moves: hcat(zeros(n), diag(offset), -diag(offset))
  around: call(function, size, 2 * n + 1, x @ ones(1, 2 * n + 1) + moves, u, context)
  rise: wrap(around[:, 1:n + 1] - around[:, n + 1:], turns)
  centre: {type: formula, value: "call(function, size, 1, x, u, context)", only_if: exact}
outputs:
  value: centre if exact else around[:, 0]
  slope: call(jacobian, size, n, x, u, context) if exact else select(span.T, rise / span.T, 0)
  residual: zeros(size, size)
