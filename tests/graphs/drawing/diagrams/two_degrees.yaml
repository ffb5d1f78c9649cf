format: 1
title: Feedforward and feedback, with an actuator's limits
time_step: 0.01
blocks:
  r: {type: step, when: 1}
  forward: {type: lookup, in: r, x: [0, 1, 2, 4], y: [0, 2, 3, 3.5]}
  e: {type: sum, in: [r, -measured]}
  control: {type: pid, in: e, kp: 2, ki: 1, kd: 0.1, tf: 0.05, sample_time: 0.05}
  u: {type: sum, in: [control, forward]}
  slewed: {type: rate_limit, in: u, rise: 10}
  valve: {type: dead_zone, in: slewed, low: -0.1, high: 0.1}
  y: {type: continuous_filter, in: valve, b: [4], a: [1, 1.2, 4]}
  n: {type: noise, density: 1.0e-06}
  noisy: {type: sum, in: [y, n]}
  measured: {type: continuous_filter, in: noisy, b: [1], a: [0.05, 1]}
outputs: {y: y}
