# The covariance of the Padé smoother's error against the true x(t-L), for any model.
#
# With the extended state s = [x; d], its output y, and the smoother's estimate of that, ys:
#
#   cov(x(t-L) - ys) = cov x(t-L) + (cov y - own) - M - M'      M = cov(ys, x(t-L)) = [Dd Cd] (U - V)
#
# U is the covariance of s with x(t-L), and V that of the extended filter's error. Each starts afresh at every step and
# is read L later, so a copy for each step of the lag runs side by side. Nothing is integrated backwards.
#
# If the model grows, so do these terms, and their sum must cancel. So the covariance of s takes each step by the same
# transition as U does, I + change, and not by its own differential equation, whose error of integration is another.
# Only rounding is then left. Once that is no longer small beside the sum, the variance is given as infinite.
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
  first_spread: vcat(eye(n), rest) @ P0 @ vcat(eye(n), rest).T
  largest: 1e11                    # how many times the sum its terms may be; at 3e11 it erred by 0.1%
  ceiling: 1e100                   # where they stop growing, so that they do not overflow
time_step: dt
inputs: {P: [n, n], loop: [n, n], information: [n, n], cross: null, own: [n, n]}
gains:
  extended: vcat(F @ first.T, hcat(Bd, Ad))
  corrected: vcat(loop @ first.T, hcat(Bd - cross @ information, Ad))
  change: {type: integrator, in: extended + extended @ change, reset: 1, initial: "zeros(size, size)"}
  half: extended @ recent + first @ process_noise @ first.T / 2
  recent: {type: integrator, in: half + half.T, reset: 1, initial: "zeros(size, size)"}      # from this step's noise
  previous: {type: delay, in: spread, initial: "zeros(size, size)"}
  has_room: all(diagonal(previous) < ceiling)
  moved: change.before @ previous @ (eye(size) + change.before.T / 2) * has_room
  spread:
    {type: integrator, in: half + half.T, reset: 1,
      initial: "first_spread if step == 0 else spread.before + (moved + moved.T)"}
  late: {type: transport_delay, in: "spread[:n, :n]", duration: L}
  U: {type: integrator, in: extended @ U + copies, reset: 1, initial: "hcat(spread @ first, U.before[:, :-n])"}
  V: {type: integrator, in: corrected @ V + copies, reset: 1, initial: "hcat(vcat(P, cross), V.before[:, :-n])"}
  M: output @ (U.before[:, -n:] - V.before[:, -n:])
  total: symmetric(late + output @ spread @ output.T - own - M - M.T)
  known: has_room * (diagonal(late) <= largest * abs(diagonal(total)))
outputs: {out: "select(known * known.T, total, inf)"}
