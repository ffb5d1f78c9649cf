format: 1
title: All-pole lattice
params: {k1: 0.5, k2: -0.3}
inputs: {x: 1}
blocks:
  f1: {type: sum, in: [x, -up2]}
  f0: {type: sum, in: [f1, -up1]}
  d0: {type: delay, in: f0}
  up1: {type: gain, in: d0, gain: k1}
  down1: {type: gain, in: f0, gain: k1}
  g1: {type: sum, in: [d0, down1]}
  d1: {type: delay, in: g1}
  up2: {type: gain, in: d1, gain: k2}
  down2: {type: gain, in: f1, gain: k2}
  g2: {type: sum, in: [d1, down2]}
outputs: {y: f0, allpass: g2}
