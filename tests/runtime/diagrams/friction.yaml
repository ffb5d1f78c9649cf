format: 1
time_step: 0.01
inputs: {u: 1}
blocks:
  v: {type: integrator, in: u - sign(v)}
  y: {type: integrator, in: v}
outputs: {y: y}
