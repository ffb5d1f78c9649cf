# The gains and the covariance of a continuous fixed-lag smoother, with Phi the transition matrix of the filter's loop.
#
#   E = Phi(t, t-L)'      Kb = P(t-L) E      P(t-L|t) = P(t-L) - P(t-L) W P(t-L)
#   W = the integral over s from t-L to t of Phi(s, t-L)' H' R^-1 H Phi(s, t-L)
#
# The equation of E on its own is as unstable as the smoother of Fig. 1. So Y = Phi(a, t)' starts afresh at each
# multiple a of L, and the window is pieced together from the end of one such frame and the start of the next. Y takes
# the same Runge-Kutta steps as the smoother's integrators, so E undoes their growth to rounding error.
format: 1
title: Window gains
shares: continuous_model
time_step: dt
inputs: {P: [n, n], loop: [n, n], information: [n, n], weight: 1}
gains:
  frame: {type: clock, period: L}
  Y: {type: integrator, in: -loop.T @ Y, initial: eye(n), reset: frame.rise}
  back: inverse(Y)
  # With stationary gains the whole of W is a constant, and only what gaps take from it is gathered.
  gathered: (weight - 1) * information if stationary else information
  M: {type: integrator, in: back @ gathered @ back.T, initial: "zeros(n, n)", reset: frame.rise}
  whole_Y: {type: sample_hold, in: Y.before, period: L}
  whole_M: {type: sample_hold, in: M.before, period: L}
  late_Y: {type: transport_delay, in: Y, duration: L, initial: eye(n)}
  late_M: {type: transport_delay, in: M, duration: L}
  late_P: {type: transport_delay, in: P, duration: gain_delay}
  to_frame: late_Y @ inverse(whole_Y)
  pieces: late_Y @ (whole_M - late_M) @ late_Y.T + to_frame @ M @ to_frame.T
  W: pieces + sampled_noise(loop.T, information, zeros(n, 0), L) if stationary else pieces
  E: >-
    to_frame @ back if not stationary
    else sampled_transition(loop.T, information, zeros(n, 0), L) if solved_exactly
    else stepped_transition(-loop.T, dt, -lag)
outputs: {E: E, Kb: late_P @ E, late_P: late_P, P: symmetric(late_P - late_P @ W @ late_P)}
