# The switched pair with one delay. The integrator that is the younger now will be the
# older when its signal leaves the delay.
#
#   dI/dt = -Ff' I + H' R^-1 e      x(t-L|t) = Kb I_older(t) + [xf - P I_younger](t-L)
format: 1
title: Switched smoother with a shared delay
description: Two integrators, reset in turn, and one delay as wide as the state
citation: Tam and Moore 1974, Fig. 2b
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
  second_rate: {type: sum, in: [weighted, -second_feedback], at: [5, 0]}
  second: {type: integrator, in: second_rate, reset: clock.fall, at: [6, 0]}
  second_feedback: {type: gain, in: second, gain: filter.loop.T, label: "F_f′", at: [6, 1]}

  younger: {type: switch, in: [second, first], control: clock, at: [7, 0]}
  scaled: {type: gain, in: younger, gain: filter.P, label: P, at: [8, 1]}
  remainder: {type: sum, in: [filter.x, -scaled], at: [8, 2]}
  delayed: {type: transport_delay, in: remainder, duration: L, at: [9, 2], label: "e^{-Ls}"}
  older: {type: switch, in: [first, second], control: clock, at: [7, -2]}
  update: {type: gain, in: older, gain: window.Kb, label: K_b, at: [10, 1]}
  smoothed: {type: sum, in: [delayed, update], at: [10, 2]}
gains:
  window: {type: diagram, use: window_gains, connect: filter}
outputs: {x: smoothed if lag else filter.x, P: window.P if lag else filter.P}
terminals: {z: {label: z(t)}, u: {label: u(t)}, x: {label: x̂(t−L|t)}}
