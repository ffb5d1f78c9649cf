# The usual realization of the continuous fixed-lag smoother. Exact on paper, but unstable:
# the integrator's poles are those of the filter, mirrored, and its growth cancels only in the output.
#
#   dI/dt = -Ff' I + H' R^-1 e      x(t-L|t) = Kb I(t) + [xf - P I](t-L)
format: 1
title: Unstable continuous smoother
description: The usual continuous-time form; exact on paper, but unstable
citation: Tam and Moore 1974, Fig. 1
shares: continuous_model
time_step: dt
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: bucy_filter, in: {z: z, u: u}}
  weighted: {type: gain, in: filter.innovation, gain: filter.sensing, label: "H′R^{-1}", at: [4, 0]}
  rate: {type: sum, in: [weighted, -feedback], at: [5, 0]}
  integral: {type: integrator, in: rate, at: [6, 0]}
  feedback: {type: gain, in: integral, gain: filter.loop.T, label: "F_f′", at: [6, -1]}
  scaled: {type: gain, in: integral, gain: filter.P, label: P, at: [7, 1]}
  remainder: {type: sum, in: [filter.x, -scaled], at: [7, 2]}
  delayed: {type: transport_delay, in: remainder, duration: L, at: [8, 2], label: "e^{-Ls}"}
  update: {type: gain, in: integral, gain: window.Kb, label: K_b, at: [9, 1]}
  smoothed: {type: sum, in: [delayed, update], at: [9, 2]}
gains:
  window: {type: diagram, use: window_gains, connect: filter}
outputs: {x: smoothed if lag else filter.x, P: window.P if lag else filter.P}
terminals: {z: {label: z(t)}, u: {label: u(t)}, x: {label: x̂(t−L|t)}}
