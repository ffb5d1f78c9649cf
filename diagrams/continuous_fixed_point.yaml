# The continuous-time fixed-point smoother, for the state at the time s = at dt.
#
#   x(s|t) = xf(s) + the integral over r from s to t of C(r) H' R^-1 e(r)      C(r) = P(s) Phi(r, s)'
#
# Until that time its integrators are held at the filter's own values.
format: 1
title: Continuous fixed-point smoother
description: Keeps improving the estimate of one chosen state, in continuous time
citation: Anderson 1969, Fig. 2
shares: continuous_model
params: {at: 0}
estimates: {row: at}
time_step: dt
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: bucy_filter, in: {z: z, u: u}}
  update: {type: gain, in: filter.innovation, gain: cross @ filter.sensing, label: "A(t)", at: [4, 0]}
  smoothed: {type: integrator, in: update, initial: filter.x, reset: waiting, at: [5, 0]}
gains:
  waiting: step <= at
  cross: {type: integrator, in: cross @ filter.loop.T, initial: filter.P, reset: waiting}
  learnt: filter.weight * (cross @ filter.information @ cross.T)
  spread: {type: integrator, in: -learnt, initial: filter.P, reset: waiting}
outputs: {x: smoothed, P: symmetric(spread)}
terminals: {z: {label: z(t)}, u: {label: u(t)}, x: {label: x̂(s|t)}}
wires: {filter.estimate: x̂(t|t), smoothed.initial: x̂(s|s)}
