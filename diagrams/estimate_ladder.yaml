# The ladder driven by the filtered estimates alone.
#
#   x(k-i|k) = x(k-i|k-1) + M_i(k) (xf(k) - A xf(k-1) - B u(k-1))      M_i = Cp_i Pp^-1
format: 1
title: Estimate ladder
description: The ladder, driven by the change in the filtered estimate
citation: Moore 1973, Fig. 4a
shares: model
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
  propagated: {type: gain, in: filter.previous, gain: filter.transition, label: A, boxed: true, at: [4, 1]}
  change: {type: sum, in: [filter.x, -propagated, -filter.forcing], at: [4, 0]}
  ladder:
    type: repeat
    at: [5, 0]
    count: lag
    index: i
    start: 1
    chain:
      older: {first: filter.previous, next: delayed}
      cross: {first: filter.cross, next: stage.next_cross}
      spread: {first: filter.previous_P, next: stage.next_spread}
    blocks:
      update: {type: gain, in: change, gain: M, label: "M_{$i}", at: [0, 1]}
      improved: {type: sum, in: [older, update], label: "x̂(k−$i|k)", at: [0, 2]}
      delayed: {type: delay, in: improved, at: [1, 2]}
    gains:
      stage: {type: diagram, use: stage_gains, connect: filter, in: {cross: cross, spread: spread}}
      M: (back.whitening @ cross).T @ back.whitening
gains:
  back: {type: diagram, use: backward_gain, connect: filter}
outputs:
  x: ladder[lag].improved if lag else filter.x
  P: ladder[lag].stage.P if lag else filter.P
  loglik: filter.loglik
  lags: vcat(filter.x, ladder.improved)              # every lag from 0 to N, the newest on top
  lag_covariances: vcat(filter.P, ladder.stage.P)
terminals:
  {z: {label: z(k)}, u: {label: u(k)}, x: {label: x̂(k−$lag|k)}, lags: {hidden: true}, lag_covariances: {hidden: true}}
