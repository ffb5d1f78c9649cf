# The gain that carries a correction one step back:   J(k-1) = P(k-1) A' Pp(k)^-1
format: 1
title: Backward gain
requires:
  - that: step == 0 or all(diagonal(V))
    otherwise: >-
      this structure inverts the predicted covariance, which is singular for this model. Use innovation_ladder or
      sliding_window for a fixed lag, or bryson_frazier for the whole interval: they need no inverse
inputs: {Pp: null, cross: null}
gains:
  V: whiten(Pp)
  J: (V @ cross).T @ V
outputs: {J: J, whitening: V}
