format: 1
time_step: 0.01
inputs: {r: 1}
blocks:
  e: {type: sum, in: [r, -y]}
  c: {type: pid, in: e, kp: 2, ki: 1, low: -1, high: 1}
  y: {type: continuous_filter, in: c, b: [1], a: [1, 3, 3, 1]}
outputs: {y: y}
