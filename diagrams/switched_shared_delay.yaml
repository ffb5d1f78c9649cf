# The switched pair with one delay (Tam and Moore 1974, Fig. 2b). The integrator that is the younger now will be the
# older when its signal leaves the delay.
#
#   dI/dt = -Ff' I + H' R^-1 e      x(t-L|t) = Kb I_older(t) + [xf - P I_younger](t-L)
format: 1
title: Switched smoother with a shared delay
description: Two integrators, reset in turn, and one delay as wide as the state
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
  second_rate: {type: sum, in: [weighted, -second_feedback]}
  second: {type: integrator, in: second_rate, reset: clock.fall}
  second_feedback: {type: gain, in: second, gain: filter.loop.T, label: "F_f′"}

  younger: {type: switch, in: [second, first], control: clock}
  scaled: {type: gain, in: younger, gain: filter.P, label: P}
  remainder: {type: sum, in: [filter.x, -scaled]}
  delayed: {type: transport_delay, in: remainder, duration: L}
  older: {type: switch, in: [first, second], control: clock}
  update: {type: gain, in: older, gain: window.Kb, label: K_b}
  smoothed: {type: sum, in: [delayed, update]}
gains:
  window: {type: diagram, use: window_gains, connect: filter}
outputs: {x: smoothed if lag else filter.x, P: window.P if lag else filter.P}
