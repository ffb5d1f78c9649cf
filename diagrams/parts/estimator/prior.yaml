# Gathers what the rows say of a split prior's d unknowns in a triangle (see belief), and folds that into the estimate.
#
# The belief before this row serves its forecast. The one after it, or after the last row of an interval, serves x.
format: 1
title: Split prior
params:
  {d: 0, information: "zeros(d, d + 1)", units: ones(d), flat: false, lag: 0, interval: false, diverges: false,
   is_float: false}
inputs: {x: null, P: null, white: null, log_scale: null, prediction: null, Pp: null}
gains:
  known: {type: delay, in: triangle, initial: information}
  before: {type: diagram, use: belief, in: known, with: {flat: flat}}
  evidence:
    type: diagram
    use: evidence
    in: {known: known, white: white, log_scale: log_scale}
    with: {d: d, units: units, is_float: is_float}
  triangle: evidence.triangle
  final: {type: advance, in: final, final: triangle, only_if: interval and d}
  after: {type: diagram, use: belief, in: final if interval and d else triangle, with: {flat: flat}}
  result: {type: diagram, use: fold, connect: after, in: {x: x, P: P}, with: {wide: d, is_float: is_float}}
  newest: {type: diagram, use: fold, connect: before, in: {x: prediction, P: Pp}}
  forgotten: newest.share < 2**-27 and step > 2 * lag      # the unknowns then truly add nothing to a covariance
outputs:
  x: result.x
  P: select(forgotten, prune(P), result.P) if diverges else result.P
  loglik: evidence.loglik
  surprise: evidence.surprise
  determined: evidence.determined
  shift: result.shift
  extra: result.extra
  share: max(result.share, newest.share) if not interval else 1
