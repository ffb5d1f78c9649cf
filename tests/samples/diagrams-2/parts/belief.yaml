# What the measurements so far say of the d unknowns in a huge or diffuse prior.
#
# The triangle is [U, b], with U' U their information and -U^-1 b their estimate. An empty row of U is a direction
# that nothing has determined yet.
format: 1
title: Estimate of the prior's unknowns
params: {flat: true}
inputs: {triangle: null}
gains:
  U: triangle[:, :-1]
  root: back_substitute(U)
  free: (eye(rows(U)) - root @ U) * (diagonal(U) == 0).T * flat
outputs:
  unknowns: -(root @ triangle[:, -1])
  root: root
  free: free / sqrt(max(ones(1, rows(U)) @ free**2, 1))
