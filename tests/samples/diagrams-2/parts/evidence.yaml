# What one row adds to the triangle of a split prior's unknowns, and what that does to its likelihood.
#
# The whitened innovation has a column for each series, and then one for each of the d unknowns.
format: 1
title: Evidence of a row
params: {d: 0, series: 1, units: ones(d)}
inputs: {known: null, white: null, log_scale: null}
gains:
  absorbed: absorb(known, hcat(white[:, series:], white[:, :series]), 2**-36)
  triangle: absorbed[:d]
  left: absorbed[d:, d:]
  surprise: left.T @ left if series == 1 else ones(1, rows(left)) @ left**2
  pivots: hcat(diagonal(triangle[:, :d]), diagonal(known[:, :d]))
outputs:
  triangle: triangle
  surprise: surprise
  determined: total((pivots > 0) @ [1, -1])      # unknowns that this row is the first to see
  loglik: log_scale - surprise / 2 - total(log(select(pivots, pivots / units, 1)) @ [1, -1])
