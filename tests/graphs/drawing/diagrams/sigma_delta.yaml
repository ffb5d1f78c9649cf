format: 1
title: Second-order sigma-delta modulator
blocks:
  x: {type: sine, frequency: 0.001, amplitude: 0.5}
  e1: {type: sum, in: [x, -y]}
  i1: {type: sum, in: [e1, z1]}
  z1: {type: delay, in: i1}
  e2: {type: sum, in: [i1, -y]}
  i2: {type: sum, in: [e2, z2]}
  z2: {type: delay, in: i2}
  y: {type: quantiser, in: z2, interval: 1}
outputs: {y: y}
