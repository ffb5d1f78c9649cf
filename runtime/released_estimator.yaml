# The estimator as the second release had it. It is never run: a Simulation's checkpoint holds a digest of these
# equations, and runtime/migrations.py works that digest out again.
format: 1
title: Estimator
shares: model
params:
  structure_diagram: innovation_ladder
  D: zeros(n, 0)
  d: columns(D)
  information: zeros(d, d + 1)
  units: ones(d)
  flat: false
  interval: false
  every_lag: false
  diverges: false
  watch_shrinkage: false
  mend: false
  by_rotations: false
  at: -1
  gate: 0
  patience: 5
  robust: 0
  looks_back: false
  linked: ones(n, n)
  periods: zeros(m)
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
  last_angle: {type: delay, in: "select(observed(screened), screened, last_angle)", initial: "zeros(m)"}
  any_angle: {type: delay, in: "max(observed(screened), any_angle)", initial: "zeros(m)"}
  anchor: select(variances < inf, forecast.x, select(any_angle, last_angle, z))
  unwrapped: z - periods * floor((z - anchor) / select(periods, periods, inf) + 0.5) if any(periods) else z
  banned: abs(z) >= 1e300 if gate else 0
  distance: select(foreseen * observed(z) * (1 - banned), (unwrapped - forecast.x) / sqrt(variances), 0)
  is_far: abs(distance) > gate
  outvoted:
    type: diagram
    use: outvoting
    only_if: gate and m > 2
    with: {gate: gate, m: m, d: d}
    in:
      innovation: unwrapped - forecast.x
      Se: forecast.finite
      loose: forecast.loose
      used: observed(z) * (1 - is_far) * (1 - banned)
  outside: max(is_far, outvoted) if gate and m > 2 else is_far
  streak: {type: delay, in: "select(observed(z), (streak + 1) * outside, streak)", initial: "zeros(m)"}
  rejected: max(outside * (streak < patience), banned) if gate else zeros(m)
  screened: select(rejected, nan, unwrapped) if gate else unwrapped
  flags: {type: delay, in: rejected, steps: lag}
  weighed_down: (sensor_weights < 0.1) * observed(z)
  counted: foreseen * observed(screened) * (1 - weighed_down)
  kept: select(counted, distance, 0)
  last_kept: {type: delay, in: "select(counted, kept, last_kept)", initial: "zeros(m)"}
  spread: {type: delay, in: "select(counted, spread + (abs(kept) - spread) / 16, spread)", initial: "0.8 * ones(m)"}
  kept_variances:
    type: delay
    in: select(observed(screened), min(variances, 1e300), kept_variances)
    initial: zeros(m)
  vague: select(kept_variances > 2 * variances, 8, max(last_vague - observed(z), 0))
  last_vague: {type: delay, in: vague, initial: zeros(m)}
  disputed: select(rejected * (1 - banned) * vague, 8, max(last_disputed - observed(z), 0))
  last_disputed: {type: delay, in: disputed, initial: zeros(m)}
  newest_variances: diagonal(structure.filter.P)
  late_variances: {type: delay, in: newest_variances, steps: lag}
  point_variances: {type: delay, in: filtered, initial: zeros(n)}
  filtered: >-
    newest_variances if interval
    else select(step == at, newest_variances, point_variances) if at >= 0 else late_variances
  shrinkage: >-
    largest(select(filtered, filtered / max(diagonal(structure.P), 1e-30 * filtered), 1))
    if watch_shrinkage and rows(structure.P) == n else 1
  steps:
    type: diagram
    use: backward_steps
    only_if: mend
    connect: structure.filter
    with: {d: d, interval: interval, at: at, by_rotations: by_rotations}
  summed_shrinkage: largest(select(filtered, filtered / max(diagonal(steps.P), 1e-30 * filtered), 1)) if mend else 1
  loss: min(2**-42 * max(shrinkage, summed_shrinkage), 1e-6 if noise_free else inf)
  mended: (shrinkage > 100) * (steps.error < loss) if mend else 0
  best_x: select(mended, steps.x, structure.x) if mend else structure.x
  best_P: select(mended, steps.P, structure.P) if mend else structure.P
  error: structure.filter.innovation[:, 0]
  explained: structure.filter.Se @ (structure.filter.V.T @ structure.filter.white[:, 0]) if noise_free else error
  unexplained: observed(screened) * (error - explained)
  terms: abs(structure.filter.sensing) @ abs(structure.filter.prediction[:, 0]) + abs(error) if noise_free else 0
  evidence: {type: diagram, use: evidence, connect: structure.filter, in: {known: known}, with: {d: d, units: units}}
  triangle: evidence.triangle
  final: {type: advance, in: final, final: triangle, only_if: interval and d}
  after: {type: diagram, use: belief, in: final if interval and d else triangle, with: {flat: flat}}
  result: {type: diagram, use: fold, connect: after, in: {x: best_x, P: best_P}, with: {wide: d}}
  forgotten: newest.share < 2**-27 and step > 2 * lag
  newest:
    {type: diagram, use: fold, connect: before, in: {x: structure.filter.prediction, P: structure.filter.Pp}}
  back:
    type: diagram
    use: adjoint
    only_if: (robust or looks_back) and interval
    connect: structure.filter
    in: {unknowns: after.unknowns, root: after.root}
    with: {n: n, d: d}
  reweighted:
    type: diagram
    use: reweighting
    only_if: robust and interval
    connect: back
    in: {noise: structure.filter.noise}
    with: {dof: robust, linked: linked}
  lag_one:
    type: diagram
    use: lag_one
    only_if: looks_back and interval
    connect: structure.filter
    in: {mix: back.mix, a: back.a, pull: back.pull, N: back.N}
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
  P: lags.stage.P if every_lag else select(forgotten, prune(best_P), result.P) if diverges else result.P
  loglik: evidence.loglik
  surprise: evidence.surprise
  freedom: structure.filter.freedom - evidence.determined
  innovations: select(foreseen * observed(z) * (1 - banned), distance, nan)
  rejected: rejected
  flags: flags
  tally: >-
    hcat(observed(z), rejected + weighed_down, counted, kept**2, kept * last_kept, abs(kept), abs(kept) > 6,
    counted * spread, counted * spread**2, abs(kept) * spread)
  screened: screened
  shrinkage: shrinkage
  update_shrinkage: >-
    largest(select(newest_variances, diagonal(structure.filter.Pp) /
    max(newest_variances, 1e-30 * diagonal(structure.filter.Pp)), 1))
  doubt: select(mended, steps.error, 2**-42 * shrinkage) if mend else 0
  contradiction: any(abs(unexplained) > 1e-6 * terms + 1e-4 * deviations(structure.filter.Se))
  review: (disputed > 0) * observed(z)
  motion_misfit: 0 if constant(linearisation_path) else structure.filter.motion_misfit
  sensor_misfit: 0 if constant(linearisation_path) else structure.filter.sensor_misfit
  next_sensor_weights: reweighted.sensor if robust and interval else 1
  next_process_weights: reweighted.process if robust and interval else 1
  weight_change: reweighted.change if robust and interval else 0
  transition: structure.filter.transition if looks_back else 0
  noise: structure.filter.noise if looks_back else 0
  sensing: structure.filter.sensing if looks_back else 0
  sensor_noise: structure.filter.gains.weighted_R if looks_back else 0
  K: structure.filter.K if looks_back else 0
  v: back.v if looks_back and interval else 0
  M: back.M if looks_back and interval else 0
  pull: back.pull if looks_back and interval else 0
  N: back.N if looks_back and interval else 0
  lag_one_P: lag_one if looks_back and interval else 0
  shift: result.shift
  extra: result.extra
  share: max(result.share, newest.share) if not interval else 1
