format: 1
time_step: 0.01
inputs: {u: 1}
blocks:
  x: {type: integrator, in: x - x**3 + u, initial: 0.4}
outputs: {y: x}
