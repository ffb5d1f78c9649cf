# What one row adds to the triangle of a split prior's unknowns, and what that does to its likelihood.
#
# The whitened innovation has a column for each series, and then one for each of the d unknowns.
format: 1
title: Evidence of a row
params: {d: 0, series: 1, units: ones(d), is_float: false}      # for is_float, see fold
inputs: {known: null, white: null, log_scale: null}
gains:
  row: hcat(white[:, series:], white[:, :series])
  # What rounding may leave where an unknown is not seen. A float has no room for one bound that suits every column.
  noise: max(2**-15 * ones(1, d + rows(row)) @ abs(vcat(known, row)), 2**-21) if is_float else 2**-36
  absorbed: absorb(known, row, noise)
  triangle: absorbed[:d]
  left: absorbed[d:, d:]
  surprise: left.T @ left if series == 1 else ones(1, rows(left)) @ left**2
  pivots: hcat(diagonal(triangle[:, :d]), diagonal(known[:, :d]))
outputs:
  triangle: triangle
  surprise: surprise
  determined: total((pivots > 0) @ [1, -1])      # unknowns that this row is the first to see
  loglik: log_scale - surprise / 2 - total(log(select(pivots, pivots / units, 1)) @ [1, -1])
