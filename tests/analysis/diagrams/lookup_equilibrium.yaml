format: 1
time_step: 0.01
inputs: {r: 1}
blocks:
  e: {type: sum, in: [r, -y]}
  c: {type: pid, in: e, kp: 1, ki: 0.5}
  v: {type: lookup, in: c, x: [-1, 1, 2], y: [-1, 1, 11]}
  y: {type: continuous_filter, in: v, b: [1], a: [1, 3, 3, 1]}
outputs: {y: y}
