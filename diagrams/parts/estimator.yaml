# What smooth and Smoother run: a structure, with the screening of measurements before it and the prior after it.
#
#   z -> angles -> gate -> structure -> mending -> prior -> x, P
#          ^        ^          |                     |
#          '--- forecast <-----'---------------------'
#
# A huge or diffuse prior is split as x(0) = x0 + D y + (a part of moderate covariance P0), and the structure's signals
# get a column for each unknown in y. The parts are in the folder estimator/.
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
  diverges: false                  # whether the structure is unstable, so that rounding swamps the unknowns' columns
  is_float: false                  # whether it is exported in float, where more must count as rounding error
  watch_shrinkage: false           # whether to find the largest factor by which later rows shrink a variance
  watch_bend: false                # whether to find how far a nonlinear sensor's angles are from a straight line
  mend: false                      # whether to take such a row from backward_steps, which subtracts no covariances
  by_rotations: false              # see backward_steps
  at: -1                           # the row of a fixed point, if not negative
  gate: 0                          # reject an entry this many standard deviations from its forecast; 0 never does
  patience: 5                      # after this many rejections in a row, the gate is open until the forecast fits again
  banned: 0                        # as a signal, 1 for each entry that the gate must reject whatever its forecast
  left_out: 0                      # as a signal, 1 for each entry that a robust run has found wild
  remarks: zeros(m, 0)             # as a signal, further terms of the tally
  robust: 0                        # if not 0, the degrees of freedom of reweighting, which smooth does not use
  looks_back: false                # whether to give the smoothed noises' terms, and the lag-one covariance
  linked: ones(n, n)               # see reweighting
  periods: zeros(m)                # of the measurements that are angles
inputs: {z: m, u: r}
blocks:
  structure:
    type: diagram
    use: $structure_diagram
    in: {z: "hcat(screened, zeros(m, d))", u: "hcat(u, zeros(r, d))"}
    with: {x0: "hcat(x0, D)"}
gains:
  # From the measurements to the structure.
  forecast:
    type: diagram
    use: fold
    connect: prior.before
    in: {x: structure.filter.expected, P: structure.filter.Se}
    with: {is_float: is_float}
  variances: diagonal(forecast.P)
  unwrapped:
    type: diagram
    use: estimator/unwrap_angles
    in: {z: z, screened: screened, forecast: forecast.x, variances: variances}
    with: {m: m, periods: periods}
  gating:
    type: diagram
    use: estimator/gate
    connect: forecast
    in: {z: z, innovation: unwrapped - forecast.x, variances: variances, banned: banned}
    with: {m: m, d: d, lag: lag, gate: gate, patience: patience, is_float: is_float}
  screened: select(gating.rejected if gate else left_out, nan, unwrapped)

  # From the structure to the estimate.
  shrinkage:
    type: diagram
    use: estimator/shrinkage
    connect: structure.filter
    in: {smoothed_P: structure.P}
    with: {n: n, lag: lag, interval: interval, at: at, watch: watch_shrinkage}
  steps:
    type: diagram
    use: backward_steps
    only_if: mend
    connect: structure.filter
    with: {d: d, interval: interval, at: at, by_rotations: by_rotations}
  mending:
    type: diagram
    use: estimator/mending
    only_if: mend
    connect: steps
    in: {fast_x: structure.x, fast_P: structure.P, filtered: shrinkage.filtered, shrinkage: shrinkage.by_later_rows}
    with: {noise_free: noise_free}
  prior:
    type: diagram
    use: estimator/prior
    connect: structure.filter
    in: {x: mending.x if mend else structure.x, P: mending.P if mend else structure.P}
    with:
      {d: d, information: information, units: units, flat: flat, lag: lag, interval: interval, diverges: diverges,
       is_float: is_float}
  lags:
    type: diagram
    use: estimator/every_lag
    only_if: every_lag
    connect: prior.after
    in: {lags: structure.lags, lag_covariances: structure.lag_covariances}
    with: {n: n, d: d, lag: lag}

  # What watches the run.
  review:
    type: diagram
    use: estimator/gate_review
    in: {z: z, screened: screened, variances: variances, missed: gating.missed}
    with: {m: m}
  tally:
    type: diagram
    use: estimator/innovation_sums
    connect: gating
    in: {z: z, screened: screened, weights: sensor_weights * (1 - left_out)}
    with: {m: m}
  contradiction:
    type: diagram
    use: estimator/contradiction
    only_if: noise_free
    connect: structure.filter
    in: {screened: screened}

  # The smoothed noises, over the whole interval.
  back:
    type: diagram
    use: adjoint
    only_if: (robust or looks_back) and interval
    connect: structure.filter
    in: {unknowns: prior.after.unknowns, root: prior.after.root}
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
outputs:
  x: lags.x if every_lag else prior.x
  P: lags.P if every_lag else prior.P
  loglik: prior.loglik
  surprise: prior.surprise         # the squared normalised innovation
  freedom: structure.filter.freedom - prior.determined
  innovations: gating.innovations
  rejected: gating.rejected
  flags: gating.flags              # the same, for the row whose estimate is leaving
  tally: hcat(tally, remarks)
  screened: screened
  shrinkage: shrinkage.by_later_rows
  update_shrinkage: shrinkage.by_this_row
  doubt: mending.doubt if mend else 0
  contradiction: contradiction if noise_free else 0
  bend: >-
    largest(select(observed(screened) * periods, deviations(structure.filter.sensor.residual) / periods, 0))
    if watch_bend else 0
  review: review
  motion_misfit: 0 if constant(linearisation_path) else structure.filter.motion_misfit      # for iterated smoothing
  sensor_misfit: 0 if constant(linearisation_path) else structure.filter.sensor_misfit
  next_sensor_weights: reweighted.sensor if robust and interval else 1
  next_process_weights: reweighted.process if robust and interval else 1
  weight_change: reweighted.change if robust and interval else 0
  # The linear model that the filter ran, and the terms of the adjoint recursion.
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
  shift: prior.shift
  extra: prior.extra
  share: prior.share
