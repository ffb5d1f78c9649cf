# The ladder on the one-step predictor, with N + 1 stages.
#
#   x(k+1|k) = A x(k|k-1) + L(k) e(k)      x(k-i|k) = x(k-i|k-1) + K_i(k) e(k)      for i = 0..N
format: 1
title: Predictor ladder
description: The one-step form, whose ladder starts from the prediction
citation: CDS 112 notes, section 4
shares: model
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: predictor, in: {z: z, u: u}}
  ladder:
    type: repeat
    at: [4, 0]
    count: lag + 1
    index: i
    chain:
      older: {first: filter.prediction, next: delayed}
      cross: {first: filter.Pp, next: stage.next_cross}
      spread: {first: filter.Pp, next: stage.next_spread}
    blocks:
      update: {type: gain, in: filter.innovation, gain: stage.K, label: "K_{$i}", at: [0, 1]}
      improved: {type: sum, in: [older, update], label: "x̂(k−$i|k)", at: [0, 2]}
      delayed: {type: delay, in: improved, at: [1, 2]}
    gains:
      stage: {type: diagram, use: stage_gains, connect: filter, in: {cross: cross, spread: spread}}
outputs:
  x: ladder[lag].improved
  P: ladder[lag].stage.P
  loglik: filter.loglik
  lags: ladder.improved
  lag_covariances: ladder.stage.P
terminals:
  {z: {label: z(k)}, u: {label: u(k)}, x: {label: x̂(k−$lag|k)}, lags: {hidden: true}, lag_covariances: {hidden: true}}
