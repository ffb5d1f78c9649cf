format: 1
title: Smith predictor
time_step: 0.1
params: {tau: 5, L: 2}
inputs: {r: 1, d: 1}
blocks:
  e: {type: sum, in: [r, -corrected]}
  u: {type: pid, in: e, kp: 2, ki: 0.4}
  plant: {type: continuous_filter, in: u, b: [1], a: [tau, 1]}
  late: {type: transport_delay, in: plant, duration: L}
  y: {type: sum, in: [late, d]}
  model: {type: continuous_filter, in: u, b: [1], a: [tau, 1]}
  model_late: {type: transport_delay, in: model, duration: L}
  mismatch: {type: sum, in: [y, -model_late]}
  corrected: {type: sum, in: [model, mismatch]}
outputs: {y: y}
