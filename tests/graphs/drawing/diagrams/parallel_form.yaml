format: 1
title: Parallel form
inputs: {x: 1}
blocks:
  direct: {type: gain, in: x, gain: 0.5}
  first: {type: filter, in: x, b: [1], a: [1, -0.5]}
  second: {type: filter, in: x, b: [1, 0.2], a: [1, -1, 0.5]}
  third: {type: filter, in: x, sos: [[1, 2, 1, 1, -1, 0.3], [1, 2, 1, 1, -1.2, 0.6]]}
  y: {type: sum, in: [direct, first, second, third]}
outputs: {y: y}
