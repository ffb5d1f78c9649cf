# An origin that follows the model without noise, and jumps to the filtered estimate once in every lag L. Measured from
# it, the state of switched_min_delay is as small as what the noise does in that time, however far it lies from zero.
#
#   dc/dt = F c + B u      relative = xf - c
#
# The smoother of that difference lacks c(t-L), which a second copy of the model gives. It also lacks the last jump j of
# c, at the time a, which adds P(t-L) Phi(a, t-L)' P(a)^-1 j. The input back is the first two factors of that.
format: 1
title: Moving origin
shares: continuous_model
time_step: dt
inputs: {x: n, u: r, inverse_P: [n, n], back: [n, n]}
blocks:
  frame: {type: clock, period: L}
  origin: {type: integrator, in: F @ origin + B @ u, initial: x, reset: frame.rise}
  relative: {type: sum, in: [x, -origin]}
  start: {type: integrator, in: 0 * x, initial: x, reset: frame.rise}
  late_u: {type: transport_delay, in: u, duration: L}
  late_origin: {type: integrator, in: late_F @ late_origin + late_B @ late_u, initial: start.before, reset: frame.rise}
  jump: {type: sample_hold, in: inverse_P @ (x - origin.before), period: L}
  late: {type: sum, in: [late_origin, back @ jump]}
gains:
  late_F: {type: transport_delay, in: F, duration: 0 if constant(F) else L}
  late_B: {type: transport_delay, in: B, duration: 0 if constant(B) else L}
outputs: {relative: relative, late: late}
