format: 1
title: Biquad, direct form I
params: {b0: 0.2, b1: 0.4, b2: 0.2, a1: -0.4, a2: 0.2}
inputs: {x: 1}
blocks:
  x1: {type: delay, in: x}
  x2: {type: delay, in: x1}
  y1: {type: delay, in: y}
  y2: {type: delay, in: y1}
  g0: {type: gain, in: x, gain: b0}
  g1: {type: gain, in: x1, gain: b1}
  g2: {type: gain, in: x2, gain: b2}
  f1: {type: gain, in: y1, gain: -a1}
  f2: {type: gain, in: y2, gain: -a2}
  ff: {type: sum, in: [g1, g2]}
  fb: {type: sum, in: [f1, f2]}
  v: {type: sum, in: [g0, ff]}
  y: {type: sum, in: [v, fb]}
outputs: {y: y}
