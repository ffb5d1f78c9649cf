format: 1
time_step: 0.01
blocks:
  t: {type: time}
  r: t >= 1
  y: {type: continuous_filter, in: r, b: [5], a: [2, 6]}
outputs: {y: y}
