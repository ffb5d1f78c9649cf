# Two copies of the unstable smoother. Every L, one of the two integrators is reset in
# turn. The output comes from the older, whose delay has by then filled with what it gathered since its reset.
#
#   dI/dt = -Ff' I + H' R^-1 e      x(t-L|t) = Kb I(t) + [xf - P I](t-L)
format: 1
title: Switched pair
description: Two copies of the unstable continuous smoother, reset in turn
citation: Tam and Moore 1974, Fig. 2a
shares: continuous_model
time_step: dt
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: bucy_filter, in: {z: z, u: u}}
  clock: {type: clock, period: 2 * L, at: [5.5, -1]}      # one while the first integrator is the younger
  weighted: {type: gain, in: filter.innovation, gain: filter.sensing, label: "H′R^{-1}", at: [4, 0]}

  first_rate: {type: sum, in: [weighted, -first_feedback], at: [5, -2]}
  first: {type: integrator, in: first_rate, reset: clock.rise, at: [6, -2]}
  first_feedback: {type: gain, in: first, gain: filter.loop.T, label: "F_f′", at: [6, -3]}
  first_scaled: {type: gain, in: first, gain: filter.P, label: P, at: [7, -3]}
  first_remainder: {type: sum, in: [filter.x, -first_scaled], at: [7, -4]}
  first_delayed: {type: transport_delay, in: first_remainder, duration: L, at: [8, -4], label: "e^{-Ls}"}
  first_update: {type: gain, in: first, gain: window.Kb, label: K_b, at: [9, -3]}
  first_smoothed: {type: sum, in: [first_delayed, first_update], at: [9, -4]}

  second_rate: {type: sum, in: [weighted, -second_feedback], at: [5, 0]}
  second: {type: integrator, in: second_rate, reset: clock.fall, at: [6, 0]}
  second_feedback: {type: gain, in: second, gain: filter.loop.T, label: "F_f′", at: [6, 1]}
  second_scaled: {type: gain, in: second, gain: filter.P, label: P, at: [7, 1]}
  second_remainder: {type: sum, in: [filter.x, -second_scaled], at: [7, 2]}
  second_delayed: {type: transport_delay, in: second_remainder, duration: L, at: [8, 2], label: "e^{-Ls}"}
  second_update: {type: gain, in: second, gain: window.Kb, label: K_b, at: [9, 1]}
  second_smoothed: {type: sum, in: [second_delayed, second_update], at: [9, 2]}

  smoothed: {type: switch, in: [first_smoothed, second_smoothed], control: clock, at: [10, -1]}
gains:
  window: {type: diagram, use: window_gains, connect: filter}
outputs: {x: smoothed if lag else filter.x, P: window.P if lag else filter.P}
terminals: {z: {label: z(t)}, u: {label: u(t)}, x: {label: x̂(t−L|t)}}
