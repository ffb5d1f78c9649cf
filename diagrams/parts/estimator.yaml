# What smooth and Smoother run: a structure, with the screening of measurements before it and the prior after it.
#
# A huge or diffuse prior is split as x(0) = x0 + D y + (a part of moderate covariance P0). The structure's signals
# get a column for each unknown in y, and what is learnt about y gathers in a triangle (see belief and fold).
format: 1
title: Estimator
shares: model
params:
  structure_diagram: innovation_ladder
  D: zeros(n, 0)
  d: columns(D)
  information: zeros(d, d + 1)     # the triangle before any measurement
  units: ones(d)                   # the size of each unknown, which the likelihood of a diffuse start must not see
  flat: false                      # whether some unknown has no prior at all
  interval: false                  # whether the structure runs backwards, so that every row gets the final triangle
  every_lag: false
  watch_shrinkage: false           # whether to report the largest factor by which later rows shrink a variance
  gate: 0                          # reject an entry this many standard deviations from its forecast; 0 never does
  patience: 5                      # after this many rejections in a row, the gate is open until the forecast fits again
  periods: zeros(m)                # of the measurements that are angles
inputs: {z: m, u: r}
blocks:
  structure:
    type: diagram
    use: $structure_diagram
    in: {z: "hcat(screened, zeros(m, d))", u: "hcat(u, zeros(r, d))"}
    with: {x0: "hcat(x0, D)"}
gains:
  known: {type: delay, in: triangle, initial: information}
  before: {type: diagram, use: belief, in: known, with: {flat: flat}}
  forecast: {type: diagram, use: fold, connect: before, in: {x: structure.filter.expected, P: structure.filter.Se}}
  variances: diagonal(forecast.P)
  foreseen: (variances > 0) * (variances < inf)

  # An angle is taken on the turn nearest to its forecast or, while there is none, to the angle before it.
  last_angle: {type: delay, in: "select(observed(screened), screened, last_angle)", initial: "zeros(m)"}
  any_angle: {type: delay, in: "max(observed(screened), any_angle)", initial: "zeros(m)"}
  anchor: select(variances < inf, forecast.x, select(any_angle, last_angle, z))
  unwrapped: z - periods * floor((z - anchor) / select(periods, periods, inf) + 0.5) if any(periods) else z
  distance: select(foreseen * observed(z), (unwrapped - forecast.x) / sqrt(variances), 0)
  outside: abs(distance) > gate
  streak: {type: delay, in: "select(observed(z), (streak + 1) * outside, streak)", initial: "zeros(m)"}
  rejected: outside * (streak < patience) if gate else zeros(m)
  screened: select(rejected, nan, unwrapped) if gate else unwrapped
  flags: {type: delay, in: rejected, steps: lag}
  counted: foreseen * observed(screened)
  kept: select(counted, distance, 0)
  last_kept: {type: delay, in: "select(counted, kept, last_kept)", initial: "zeros(m)"}

  evidence: {type: diagram, use: evidence, connect: structure.filter, in: {known: known}, with: {d: d, units: units}}
  triangle: evidence.triangle
  final: {type: advance, in: final, final: triangle, only_if: interval and d}
  after: {type: diagram, use: belief, in: final if interval and d else triangle, with: {flat: flat}}
  result: {type: diagram, use: fold, connect: after, in: {x: structure.x, P: structure.P}, with: {wide: d}}
  filtered: diagonal(structure.filter.P)
  newest:
    {type: diagram, use: fold, connect: before, in: {x: structure.filter.prediction, P: structure.filter.Pp}}
  lags:
    type: repeat
    count: lag + 1 if every_lag else 0
    index: i
    gains:
      stage:
        type: diagram
        use: fold
        connect: after
        with: {wide: d}
        in:
          x: reshape(reshape(structure.lags, lag + 1, n * (d + 1))[i], n, d + 1)
          P: reshape(reshape(structure.lag_covariances, lag + 1, n * n)[i], n, n)
outputs:
  x: lags.stage.x if every_lag else result.x
  P: lags.stage.P if every_lag else result.P
  loglik: evidence.loglik
  surprise: evidence.surprise      # the squared normalised innovation
  freedom: structure.filter.freedom - evidence.determined
  innovations: select(foreseen * observed(z), distance, nan)
  rejected: rejected
  flags: flags                     # the same, for the row whose estimate is leaving
  tally: hcat(observed(z), rejected, counted, kept**2, kept * last_kept)
  screened: screened
  shrinkage: largest(select(filtered, filtered / max(diagonal(structure.P), 0), 1)) if watch_shrinkage else 1
  shift: result.shift
  extra: result.extra
  share: max(result.share, newest.share) if not interval else 1
