# The covariance of the Padé smoother's error against the true x(t-L), for any model.
#
# With the extended state s = [x; d], its output y, and the smoother's estimate of that, ys:
#
#   cov(x(t-L) - ys) = cov x(t-L) + (cov y - own) - M - M'      M = cov(ys, x(t-L)) = [Dd Cd] (U - V)
#
# U is the covariance of s with x(t-L), and V that of the extended filter's error. Each starts afresh at every step and
# is read L later, so a copy for each step of the lag runs side by side. Nothing is integrated backwards.
format: 1
title: Error of the Padé smoother
shares: continuous_model
params:
  Ad: 0
  Bd: 0
  Cd: 0
  Dd: 0
  rest: 0
  size: n + rows(Ad)
  first: eye(size)[:, :n]
  output: hcat(Dd, Cd)
  copies: zeros(size, n * lag)
time_step: dt
inputs: {P: [n, n], loop: [n, n], information: [n, n], cross: null, own: [n, n]}
gains:
  extended: vcat(F @ first.T, hcat(Bd, Ad))
  corrected: vcat(loop @ first.T, hcat(Bd - cross @ information, Ad))
  half: extended @ spread + first @ process_noise @ first.T / 2
  spread: {type: integrator, in: half + half.T, initial: "vcat(eye(n), rest) @ P0 @ vcat(eye(n), rest).T"}
  late: {type: transport_delay, in: "spread[:n, :n]", duration: L}
  U: {type: integrator, in: extended @ U + copies, reset: 1, initial: "hcat(spread @ first, U.before[:, :-n])"}
  V: {type: integrator, in: corrected @ V + copies, reset: 1, initial: "hcat(vcat(P, cross), V.before[:, :-n])"}
  M: output @ (U.before[:, -n:] - V.before[:, -n:])
outputs: {out: symmetric(late + output @ spread @ output.T - own - M - M.T)}
