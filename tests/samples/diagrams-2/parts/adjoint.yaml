# The backward recursion from which the smoothed noises follow (de Jong 1988; Koopman 1993). With a and W as in
# bryson_frazier,
#
#   v = Se^-1 e - K' a      M = Se^-1 + K' W K      r = a + H' v      N = (I - K H)' W (I - K H) + H' Se^-1 H
#
# The sensor's noise has the smoothed mean R v and covariance R - R M R. The noise that leads into this step, of
# covariance C, has C r and C - C N C. The unknowns of a split prior (see estimator) take extra columns, mixed so that
# each product of signals is its mean over what all the rows say of them.
format: 1
title: Adjoint recursion
params: {n: 1, d: 0}
inputs: {white: null, V: null, K: n, sensing: null, transition: n, unknowns: null, root: null}
gains:
  mix: vcat(hcat(1, zeros(1, d)), hcat(unknowns, root)) if d else eye(1)
  a: {type: advance, in: transition.T @ pull, final: "zeros(n, d + 1)"}
  W: {type: advance, in: symmetric(transition.T @ N @ transition), final: "zeros(n, n)"}
  v: V.T @ (white @ mix) - K.T @ a
  pull: a + sensing.T @ v
  rest: eye(n) - K @ sensing
  U: V @ sensing
  N: rest.T @ W @ rest + U.T @ U
outputs: {mix: mix, a: a, W: W, v: v, M: V.T @ V + K.T @ W @ K, pull: pull, N: N}
