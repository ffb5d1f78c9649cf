# The covariance of the smoothed errors of x(k) and x(k-1), in the terms of adjoint:   (I - Pp N) A P(k-1)
#
# The two also go together through the unknowns of a split prior, whose effects are the extra columns.
format: 1
title: Lag-one covariance
inputs: {x: null, P: null, Pp: null, previous: null, cross: null, mix: null, a: null, pull: null, N: null}
gains:
  later: x @ mix + P @ a
  earlier: previous @ mix + cross.T @ pull
outputs:
  out: cross - Pp @ (N @ cross) + later[:, 1:] @ earlier[:, 1:].T
