format: 1
params: {c: 0.995 * cos(0.8), s: 0.995 * sin(0.8)}
inputs: {u: 2}
blocks:
  y: {type: sum, in: [u, a]}
  z: {type: delay, in: y}
  a: {type: gain, in: z, gain: [[1.89, -0.9], [1, 0]]}
outputs: {y: y}
