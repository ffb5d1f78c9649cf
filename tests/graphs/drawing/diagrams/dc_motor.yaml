format: 1
title: Cascade control of a motor
time_step: 0.001
params: {Kp: 5, L: 0.01, R: 1, Kt: 0.1, Ke: 0.1, J: 0.01, b: 0.001}
inputs: {r: 1, load: 1}
blocks:
  angle_error: {type: sum, in: [r, -theta]}
  demand: {type: gain, in: angle_error, gain: Kp}
  speed_error: {type: sum, in: [demand, -omega]}
  speed_loop: {type: pid, in: speed_error, kp: 1, ki: 2}
  drive: {type: saturation, in: speed_loop, low: -24, high: 24}
  across: {type: sum, in: [drive, -emf]}
  current: {type: continuous_filter, in: across, b: [1], a: [L, R]}
  torque: {type: gain, in: current, gain: Kt}
  net: {type: sum, in: [torque, -load]}
  omega: {type: continuous_filter, in: net, b: [1], a: [J, b]}
  emf: {type: gain, in: omega, gain: Ke}
  theta: {type: integrator, in: omega}
outputs: {theta: theta}
