# How the log-likelihood changes with each of the model's matrices at each row, from one pass each way
# (Koopman and Shephard 1992). It inverts no covariance but the innovation's, so Q and R may be singular.
#
# With a and W as in bryson_frazier, v = Se^-1 e - K' a,  r = a + H' v  and  N = (I - K H)' W (I - K H) + H' Se^-1 H:
#
#   to R       (v v' - Se^-1 - K' W K) / 2      to H   v x(k|T)' - K' (I - W P)
#   to G Q G'  (r r' - N) / 2                   to A   r x(k-1|T)' - N A P(k-1)      to B u   r
#
# The second row is for what leads into step k. At step 0 that is P0 and x0. The unknowns of a split prior (see
# estimator) take extra columns, mixed so that each product of signals is its mean over what all the rows say of them.
format: 1
title: Score
shares: model
params:
  D: zeros(n, 0)
  d: columns(D)
  information: zeros(d, d + 1)
  units: ones(d)
  flat: false
inputs: {z: m, u: r}
blocks:
  filter:
    type: diagram
    use: linear_filter
    in: {z: "hcat(z, zeros(m, d))", u: "hcat(u, zeros(r, d))"}
    with: {x0: "hcat(x0, D)"}
gains:
  known: {type: delay, in: evidence.triangle, initial: information}
  evidence: {type: diagram, use: evidence, connect: filter, in: {known: known}, with: {d: d, units: units}}
  final: {type: advance, in: final, final: evidence.triangle, only_if: d}
  belief: {type: diagram, use: belief, in: final, with: {flat: flat}, only_if: d}
  mix: vcat(hcat(1, zeros(1, d)), hcat(belief.unknowns, belief.root)) if d else eye(1)

  a: {type: advance, in: filter.transition.T @ pull, final: "zeros(n, d + 1)"}
  W: {type: advance, in: symmetric(filter.transition.T @ N @ filter.transition), final: "zeros(n, n)"}
  v: filter.V.T @ (filter.white @ mix) - filter.K.T @ a
  pull: a + H.T @ v
  rest: eye(n) - filter.K @ H
  U: filter.V @ H
  N: rest.T @ W @ rest + U.T @ U
outputs:
  to_R: (v @ v.T - filter.V.T @ filter.V - filter.K.T @ W @ filter.K) / 2
  to_H: v @ (filter.x @ mix + filter.P @ a).T - filter.K.T @ (eye(n) - W @ filter.P)
  to_noise: (pull @ pull.T - N) / 2
  to_A: pull @ (filter.previous @ mix + filter.cross.T @ pull).T - N @ filter.cross
  to_forcing: pull[:, 0]
