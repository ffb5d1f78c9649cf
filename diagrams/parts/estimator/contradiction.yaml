# With an exact sensor, the part of the innovation that the model allows no variance must be zero, but for rounding.
format: 1
title: Contradiction of the model
inputs: {screened: null, innovation: null, Se: null, V: null, white: null, sensing: null, prediction: null}
gains:
  error: innovation[:, 0]
  explained: Se @ (V.T @ white[:, 0])
  unexplained: observed(screened) * (error - explained)
  terms: abs(sensing) @ abs(prediction[:, 0]) + abs(error)      # the sizes that its rounding is in proportion to
outputs: {out: "any(abs(unexplained) > 1e-6 * terms + 1e-4 * deviations(Se))"}
