format: 1
title: State feedback from an observer
params: {A: [[1, 0.1], [0, 1]], B: [[0], [0.1]], C: [[1, 0]], L: [[0.5], [0.6]], K: [[2, 3]]}
inputs: {r: 1}
blocks:
  u: {type: sum, in: [r, -Kx]}
  plant: {type: filter, in: u, A: A, B: B, C: C}
  error: {type: sum, in: [plant, -Cx]}
  Le: {type: gain, in: error, gain: L}
  Bu: {type: gain, in: u, gain: B}
  next: {type: sum, in: [Bu, Le, Ax]}
  x: {type: delay, in: next}
  Ax: {type: gain, in: x, gain: A}
  Cx: {type: gain, in: x, gain: C}
  Kx: {type: gain, in: x, gain: K}
outputs: {y: plant}
