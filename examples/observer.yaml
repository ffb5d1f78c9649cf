format: 1
title: Steady-state observer
params: {A: [[0.9]], H: [[1]], K: [[0.4]]}
inputs: {z: 1}
blocks:
  innovation: {type: sum, in: [z, -expected]}
  correction: {type: gain, in: innovation, gain: K}
  estimate:   {type: sum, in: [prediction, correction]}
  previous:   {type: delay, in: estimate}
  prediction: {type: gain, in: previous, gain: A}
  expected:   {type: gain, in: prediction, gain: H}
  averaged:   {type: filter, in: estimate, b: [0.5, 0.5], a: [1]}
outputs: {x: estimate, x_averaged: averaged}
