format: 1
title: State space, with feedthrough
time_step: 0.01
params: {A: -1, B: 1, C: 2, D: 0.5}
inputs: {u: 1}
blocks:
  Bu: {type: gain, in: u, gain: B}
  rate: {type: sum, in: [Bu, Ax]}
  x: {type: integrator, in: rate}
  Ax: {type: gain, in: x, gain: A}
  Cx: {type: gain, in: x, gain: C}
  Du: {type: gain, in: u, gain: D}
  y: {type: sum, in: [Cx, Du]}
outputs: {y: y}
wires: {x: x(t), rate: ẋ(t)}
