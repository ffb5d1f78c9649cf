# The usual realization of the continuous fixed-lag smoother (Tam and Moore 1974, Fig. 1). Exact on paper, but unstable:
# the integrator's poles are those of the filter, mirrored, and its growth cancels only in the output.
#
#   dI/dt = -Ff' I + H' R^-1 e      x(t-L|t) = Kb I(t) + [xf - P I](t-L)
format: 1
title: Unstable continuous smoother
description: The usual continuous-time form; exact on paper, but unstable
shares: continuous_model
time_step: dt
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: bucy_filter, in: {z: z, u: u}}
  weighted: {type: gain, in: filter.innovation, gain: filter.sensing, label: "H′R⁻¹"}
  rate: {type: sum, in: [weighted, -feedback]}
  integral: {type: integrator, in: rate}
  feedback: {type: gain, in: integral, gain: filter.loop.T, label: "F_f′"}
  scaled: {type: gain, in: integral, gain: filter.P, label: P}
  remainder: {type: sum, in: [filter.x, -scaled]}
  delayed: {type: transport_delay, in: remainder, duration: L}
  update: {type: gain, in: integral, gain: window.Kb, label: K_b}
  smoothed: {type: sum, in: [delayed, update]}
gains:
  window: {type: diagram, use: window_gains, connect: filter}
outputs: {x: smoothed if lag else filter.x, P: window.P if lag else filter.P}
