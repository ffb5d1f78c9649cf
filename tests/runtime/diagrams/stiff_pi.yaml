format: 1
time_step: 0.01
inputs: {r: 1}
blocks:
  e: {type: sum, in: [r, -y]}
  c: {type: pid, in: e, kp: 30, ki: 30, low: -12, high: 12}
  y: {type: continuous_filter, in: c, b: [1], a: [0.1, 1]}
outputs: {y: y}
