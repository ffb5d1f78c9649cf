format: 1
inputs: {u: 1}
blocks:
  y: {type: filter, in: u, b: [0.00001], a: [1, -0.99999]}
outputs: {y: y}
