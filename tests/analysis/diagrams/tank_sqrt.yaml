format: 1
time_step: 0.1
inputs: {q: 1}
blocks:
  h: {type: integrator, in: "q - sqrt(h)", initial: 1}
outputs: {y: h}
