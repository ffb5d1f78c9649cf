# The fixed-lag smoother as a ladder on the innovations.
#
#   x(k-i|k) = x(k-i|k-1) + K_i(k) e(k)      for i = 1..N
format: 1
title: Innovation ladder
description: Each stage corrects a delayed estimate with the newest innovation
citation: Moore 1973, Fig. 2b
shares: model
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
  ladder:
    type: repeat
    at: [4, 0]
    count: lag
    index: i
    start: 1
    chain:
      older: {first: filter.previous, next: delayed}
      cross: {first: filter.cross, next: stage.next_cross}
      spread: {first: filter.previous_P, next: stage.next_spread}
    blocks:
      update: {type: gain, in: filter.innovation, gain: stage.K, label: "K_{$i}", at: [0, 1]}
      improved: {type: sum, in: [older, update], label: "x̂(k−$i|k)", at: [0, 2]}
      delayed: {type: delay, in: improved, at: [1, 2]}
    gains:
      stage: {type: diagram, use: stage_gains, connect: filter, in: {cross: cross, spread: spread}}
outputs:
  x: ladder[lag].improved if lag else filter.x
  P: ladder[lag].stage.P if lag else filter.P
  loglik: filter.loglik
  lags: vcat(filter.x, ladder.improved)              # every lag from 0 to N, the newest on top
  lag_covariances: vcat(filter.P, ladder.stage.P)
terminals:
  {z: {label: z(k)}, u: {label: u(k)}, x: {label: x̂(k−$lag|k)}, lags: {hidden: true}, lag_covariances: {hidden: true}}
