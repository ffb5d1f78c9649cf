# The innovation ladder, with noise covariances that follow the innovations.
#
#   x(k-i|k) = x(k-i|k-1) + K_i(k) e(k)      with the gains of R(k) and Q(k), which come from e(0..k-1)
format: 1
title: Adaptive smoother
description: The innovation ladder, tracking the noise covariances while it runs
citation: Moore 1973, section 7
shares: model
params:
  forgetting: 0.98                 # the weight of a row falls by this factor at each step
  track_R: true
  # By a factor on each independent part of the model's Q. Checkpoints tell this default from a given true.
  track_Q: 1
  correlated: any(S) if constant(S) else true
requires:
  - that: forgetting > 0 and forgetting <= 1
    otherwise: forgetting must be above 0 and at most 1, as in 0.98 for a memory of about 50 rows
  - that: not stationary
    otherwise: adaptive changes its gains as it runs, so they cannot be stationary
  - that: constant(R) or not track_R
    otherwise: R is given for each row, so it cannot be tracked. Set track_R to false to track Q alone
inputs: {z: m, u: r}
blocks:
  filter:
    type: diagram
    use: $filter_diagram
    in: {z: z, u: u}
    with: {R: tracked_R, Q: tracked_Q, S: tracked_S if correlated else S}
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
gains:
  tracker: {type: diagram, use: noise_tracker, connect: filter, with: {forgetting: forgetting, track_Q: track_Q}}
  tracked_R: tracker.sensor_noise if track_R else R
  factor: tracker.factor if track_Q else 1
  tracked_Q: factor * Q
  tracked_S: sqrt(factor) * S @ whiten(R).T @ cholesky(tracked_R).T      # the noises keep their correlation
outputs:
  x: ladder[lag].improved if lag else filter.x
  P: ladder[lag].stage.P if lag else filter.P
  loglik: filter.loglik
  R: tracked_R                     # the covariances that this step used
  Q: tracked_Q
terminals: {z: {label: z(k)}, u: {label: u(k)}, x: {label: x̂(k−$lag|k)}}
