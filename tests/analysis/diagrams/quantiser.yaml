format: 1
time_step: 0.01
inputs: {r: 1}
blocks:
  e: {type: sum, in: [r, -y]}
  c: {type: quantiser, in: 20 * e, interval: 0.001}
  y: {type: continuous_filter, in: c, b: [1], a: [1, 3, 3, 1]}
outputs: {y: y}
