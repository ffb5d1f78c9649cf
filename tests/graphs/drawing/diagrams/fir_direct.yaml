format: 1
title: FIR filter, direct form
params: {h0: 0.1, h1: 0.4, h2: 0.4, h3: 0.1}
inputs: {x: 1}
blocks:
  x1: {type: delay, in: x}
  x2: {type: delay, in: x1}
  x3: {type: delay, in: x2}
  t0: {type: gain, in: x, gain: h0}
  t1: {type: gain, in: x1, gain: h1}
  t2: {type: gain, in: x2, gain: h2}
  t3: {type: gain, in: x3, gain: h3}
  s1: {type: sum, in: [t0, t1]}
  s2: {type: sum, in: [s1, t2]}
  s3: {type: sum, in: [s2, t3]}
outputs: {y: s3}
