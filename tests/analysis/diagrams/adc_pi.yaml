format: 1
time_step: 0.01
inputs: {r: 1}
blocks:
  adc: {type: quantiser, in: y, interval: 1 / 4096}
  e: {type: sum, in: [r, -adc]}
  c: {type: pid, in: e, kp: 2, ki: 1, sample_time: 0.1}
  y: {type: continuous_filter, in: c, b: [1], a: [1, 3, 3, 1]}
outputs: {y: y}
