# Noise covariances by recursive maximum likelihood, from the innovations of a filter that runs on them.
#
#   white -> scout -> score, information -> search -> growth of each level -> Q and R -> pacing -> the filter's R
#
# A level is the factor on an independent part of Q, or the variance of a sensor. The parts are in noise_tracker/.
format: 1
title: Noise tracker
shares: model
params:
  forgetting: 0.98
  track_Q: false                   # whether the filter takes up the factor, which is estimated in any case
  d: columns(x0) - 1               # the unknowns of a huge or diffuse prior, as in estimator
  q: rows(Q)
  trust: 5                         # the model's own levels count as this many rows
  reach: 2**40                     # of a level, up or down. Data without any noise would take it to underflow
inputs: {white: m, V: [m, m], K: [n, m], sensing: [m, n], transition: [n, n], noise: [n, n]}
gains:
  # Noises that Q links, directly or through others, share a factor: row i of linked marks those of noise i.
  closure:
    type: repeat
    count: floor(log(q) / log(2))
    chain: {reach: {first: abs(Q) + eye(q) > 0, next: further}}
    gains: {further: reach @ reach > 0}
  linked: closure.reach
  shares: linked / row_sums(linked)
  factor: exp(shares @ exponent)
  # Formulas give their noise only through the filter, which has put the factor of the row before on it.
  last_factor: {type: delay, in: "factor[0] if track_Q else 1", initial: 1, only_if: formula_noises}

  innovation: back_substitute(V.T).T @ white[:, 0]
  seen: diagonal(V) > 0
  start: {type: diagram, use: diffuse_gain, in: {seen: seen, sensing: sensing, transition: transition}}
  scout:
    type: diagram
    use: noise_tracker/scout
    in:
      innovation: innovation
      correction: K @ innovation
      seen: seen
      sensing: sensing
      transition: transition
      first_gain: start.K
      formula_noise: noise / last_factor if formula_noises else noise
      shares: shares
      factor: factor
      sensor_noise: sensor_noise if track_R else R
      growth: growth
  usable: any(seen) and step > 0 and not any(start.K)
  tracked: usable * vcat(ones(q), seen * track_R)
  search:
    type: diagram
    use: noise_tracker/search
    in:
      score: tracked * scout.score
      information: tracked * scout.information * tracked.T
      usable: tracked
      shown: scout.shown
    with: {q: q, m: m, forgetting: forgetting, trust: trust}

  next_exponent: clip(exponent + shares @ search.change[:q], -log(reach), log(reach))
  exponent: {type: delay, in: next_exponent, initial: zeros(q)}
  variances: diagonal(sensor_noise)
  next_variances: clip(variances * exp(search.change[q:]), diagonal(R) / reach, diagonal(R) * reach)
  growth: vcat(exp(next_exponent - exponent), select(variances, next_variances / variances, 1) if track_R else ones(m))

  # The correlations of R follow those of the whitened innovations w. With L L' the part of R that this row shows,
  # R + g L (w w' - I) L' is a sum of covariances for any g below one.
  L: sensor_noise @ whiten(seen * sensor_noise * seen.T).T
  shown: L @ scout.white
  correlated: sensor_noise + usable * (1 - forgetting) / 4 * (shown @ shown.T - L @ L.T)
  resized: select(variances, sqrt(next_variances / diagonal(correlated)), 1)
  sensor_noise: {type: delay, in: "symmetric(resized * correlated * resized.T)", initial: R}

  pacing:
    type: diagram
    use: noise_tracker/pacing
    in:
      seen: seen
      sensing: sensing
      transition: transition
      noise: noise
      first_gain: start.K
      scout_P: scout.P
      sensor_noise: sensor_noise
outputs: {sensor_noise: pacing.sensor_noise, factor: factor}
