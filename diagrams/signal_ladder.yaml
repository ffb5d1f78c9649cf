# The ladder multiplied through by M, so that it estimates the signal y = M x alone.
#
#   y(k-i|k) = y(k-i|k-1) + M K_i(k) e(k)
format: 1
title: Signal ladder
description: Smooths only M x, by default H x, with a narrower ladder
citation: Moore 1973, Fig. 5
shares: model
params: {M: H}
estimates: {signal: M}
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
  signal: {type: gain, in: filter.previous, gain: last_M, label: M, boxed: true, at: [4, 2]}
  ladder:
    type: repeat
    at: [5, 0]
    count: lag
    index: i
    start: 1
    chain:
      older: {first: signal, next: delayed}
      cross: {first: filter.cross @ last_M.T, next: stage.next_cross}
      spread: {first: last_M @ filter.previous_P @ last_M.T, next: stage.next_spread}
    blocks:
      update: {type: gain, in: filter.innovation, gain: stage.K, label: "MK_{$i}", at: [0, 1]}
      improved: {type: sum, in: [older, update], label: "ŷ(k−$i|k)", at: [0, 2]}
      delayed: {type: delay, in: improved, at: [1, 2]}
    gains:
      stage: {type: diagram, use: stage_gains, connect: filter, in: {cross: cross, spread: spread}}
gains:
  last_M: {type: delay, in: M, initial: M}
outputs:
  x: ladder[lag].improved if lag else M @ filter.x
  P: ladder[lag].stage.P if lag else symmetric(M @ filter.P @ M.T)
  loglik: filter.loglik
terminals: {z: {label: z(k)}, u: {label: u(k)}, x: {label: ŷ(k−$lag|k)}}
