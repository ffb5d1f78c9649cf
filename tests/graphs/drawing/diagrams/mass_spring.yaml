format: 1
title: Mass, spring and damper
time_step: 0.01
params: {m: 1, zeta: 0.2, omega: 3}
inputs: {F: 1}
blocks:
  net: {type: sum, in: [F, -damper, -spring]}
  a: {type: gain, in: net, gain: 1 / m}
  v: {type: integrator, in: a}
  x: {type: integrator, in: v}
  damper: {type: gain, in: v, gain: 2 * zeta * omega}
  spring: {type: gain, in: x, gain: omega**2}
outputs: {x: x}
