# How the log-likelihood changes with each of the model's matrices at each row, from one pass each way
# (Koopman and Shephard 1992). It inverts no covariance but the innovation's, so Q and R may be singular.
#
# In the terms of adjoint:
#
#   to R       (v v' - M) / 2      to H   v x(k|T)' - K' (I - W P)
#   to G Q G'  (r r' - N) / 2      to A   r x(k-1|T)' - N A P(k-1)      to B u   r
#
# The second row is for what leads into step k. At step 0 that is P0 and x0.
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
  back:
    type: diagram
    use: adjoint
    connect: filter
    in: {unknowns: belief.unknowns if d else 0, root: belief.root if d else 0}
    with: {n: n, d: d}
outputs:
  to_R: (back.v @ back.v.T - back.M) / 2 / sqrt(sensor_weights * sensor_weights.T)
  to_H: back.v @ (filter.x @ back.mix + filter.P @ back.a).T - filter.K.T @ (eye(n) - back.W @ filter.P)
  to_noise: (back.pull @ back.pull.T - back.N) / 2 / sqrt(process_weights * process_weights.T)
  to_A: back.pull @ (filter.previous @ back.mix + filter.cross.T @ back.pull).T - back.N @ filter.cross
  to_forcing: back.pull[:, 0]
