# The gain and the covariance of one stage of a ladder, which estimates some earlier quantity y.
#
# cross is the covariance of x(k) with y, and spread that of y, both before z(k) is seen. Then
#   K_i = cross' H' Se^-1      P = spread - K_i H cross      and, one step on,      cross = A (I - K H) cross
format: 1
title: Stage gain
shares: model
inputs: {cross: n, spread: null, transition: [n, n], sensing: [m, n], K: [n, m], V: [m, m], weight: 1}
gains:
  sensed: sensing @ cross
  whitened: V @ sensed
  gain: whitened.T @ V
  drop: whitened.T @ whitened
  P: symmetric(spread - weight * drop)
  updated: cross - K @ sensed
  held: {type: delay, in: updated, steps: tick}
  next_cross: transition @ held
  next_spread: {type: delay, in: P}
outputs: {K: gain, P: P, next_cross: next_cross, next_spread: next_spread}
