# The signal model and a copy of it that is fed the process noise N steps late.
#
#   x(j+1) = A x(j) + B u(j) + G w(j)      with j = k - N; the copy holds x(0) until step N
format: 1
title: Model with a delayed copy
description: A second copy of the model, fed the delayed process noise
citation: Moore 1973, Fig. 7a
shares: model
params: {seed: 0}
inputs: {u: r}
blocks:
  model: {type: diagram, use: signal_model, in: {u: u}, with: {seed: seed}}
  late_noise: {type: delay, in: model.w, steps: lag, at: [0.5, 3]}
  late_control: {type: delay, in: u, steps: lag, at: [0.5, 2]}
  copy:
    type: diagram
    at: [1, 3]
    use: plant
    in: {w: late_noise, u: late_control, initial: model.noises.initial}
    with: {A: "select(step < lag, eye(n), late_A)", B: late_B, G: late_G, n: n, p: p, r: r, stationary: false}
gains:
  late_A: {type: delay, in: A, steps: lag, initial: A}
  late_B: {type: delay, in: B, steps: lag, initial: B}
  late_G: {type: delay, in: G, steps: lag, initial: G}
outputs: {x: model.x, z: model.z, lagged: copy.x}
terminals: {u: {label: u(k)}, x: {hidden: true}, z: {label: z(k)}, lagged: {label: x(k−$lag)}}
