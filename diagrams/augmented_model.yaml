# The signal model followed by N delays of its state. Its Kalman filter is the ladder.
format: 1
title: Augmented model
description: The model followed by a line of state delays
citation: Moore 1973, Fig. 2a
shares: model
params: {seed: 0}
inputs: {u: r}
blocks:
  model: {type: diagram, use: signal_model, in: {u: u}, with: {seed: seed}}
  line:
    type: repeat
    at: [5.5, 2]
    count: lag
    index: i
    start: 1
    chain:
      state: {first: model.x, next: older}
    blocks:
      older: {type: delay, in: state, at: [0, 0]}
outputs: {x: model.x, z: model.z, lagged: line.state}
terminals: {u: {label: u(k)}, x: {hidden: true}, z: {label: z(k)}, lagged: {label: x(k−$lag)}}
