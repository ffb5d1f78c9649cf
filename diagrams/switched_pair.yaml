# Two copies of the unstable smoother (Tam and Moore 1974, Fig. 2a). Every L, one of the two integrators is reset in
# turn. The output comes from the older, whose delay has by then filled with what it gathered since its reset.
#
#   dI/dt = -Ff' I + H' R^-1 e      x(t-L|t) = Kb I(t) + [xf - P I](t-L)
format: 1
title: Switched pair
description: Two copies of the unstable continuous smoother, reset in turn
shares: continuous_model
time_step: dt
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: bucy_filter, in: {z: z, u: u}}
  clock: {type: clock, period: 2 * L}      # one while the first integrator is the younger
  weighted: {type: gain, in: filter.innovation, gain: filter.sensing, label: "H′R⁻¹"}

  first_rate: {type: sum, in: [weighted, -first_feedback]}
  first: {type: integrator, in: first_rate, reset: clock.rise}
  first_feedback: {type: gain, in: first, gain: filter.loop.T, label: "F_f′"}
  first_scaled: {type: gain, in: first, gain: filter.P, label: P}
  first_remainder: {type: sum, in: [filter.x, -first_scaled]}
  first_delayed: {type: transport_delay, in: first_remainder, duration: L}
  first_update: {type: gain, in: first, gain: window.Kb, label: K_b}
  first_smoothed: {type: sum, in: [first_delayed, first_update]}

  second_rate: {type: sum, in: [weighted, -second_feedback]}
  second: {type: integrator, in: second_rate, reset: clock.fall}
  second_feedback: {type: gain, in: second, gain: filter.loop.T, label: "F_f′"}
  second_scaled: {type: gain, in: second, gain: filter.P, label: P}
  second_remainder: {type: sum, in: [filter.x, -second_scaled]}
  second_delayed: {type: transport_delay, in: second_remainder, duration: L}
  second_update: {type: gain, in: second, gain: window.Kb, label: K_b}
  second_smoothed: {type: sum, in: [second_delayed, second_update]}

  smoothed: {type: switch, in: [first_smoothed, second_smoothed], control: clock}
gains:
  window: {type: diagram, use: window_gains, connect: filter}
outputs: {x: smoothed if lag else filter.x, P: window.P if lag else filter.P}
