format: 1
time_step: 0.01
blocks:
  v: {type: integrator, in: -10000 * y + 0.5 * v}
  y: {type: integrator, in: v, initial: 1}
outputs: {y: y}
