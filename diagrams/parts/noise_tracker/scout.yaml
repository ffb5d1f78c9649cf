# A second Kalman filter, on the latest noise levels, with the slope of its likelihood by the logarithm of each.
#
# Its covariance is kept as the sum of what each noise has put into it, which is also its derivative by that logarithm.
# When a level grows, so does its term. So the scout revises its trust in the past, which the filter itself cannot.
# Its estimate is kept as its lead over the filter's, which needs neither the measurements nor the control inputs.
format: 1
title: Scout
shares: model
params:
  q: rows(Q)
  levels: q + m
  wild: 4                          # a larger innovation, in standard deviations, counts as this for the levels
inputs:
  innovation: m                    # the filter's, and its correction
  correction: n
  seen: m
  sensing: [m, n]
  transition: [n, n]
  first_gain: [n, m]
  formula_noise: [n, n]
  shares: [q, q]                   # row i is the share of each noise in level i
  factor: q
  sensor_noise: [m, m]
  growth: levels                   # of each level, after this row
gains:
  moves: select(step, transition, eye(n))
  independent: Q - S @ precision(R) @ S.T if (any(S) if constant(S) else true) else Q
  sources: hcat(zeros(m, q), cholesky(sensor_noise))
  parts: vcat(shares, zeros(m, q))
  from_prior: moves @ last_from_prior @ moves.T
  predict:
    type: repeat
    count: levels
    index: i
    chain: {Pp: {first: from_prior, next: summed}}
    gains:
      root: sqrt(parts[i])
      unit: formula_noise * parts[i] if formula_noises else G @ (root.T * independent * root) @ G.T
      arrived: {type: delay, in: unit, steps: 0 if arriving or formula_noises else 1, initial: "zeros(n, n)"}
      before: reshape(reshape(terms, levels, n * n)[i], n, n)
      term: symmetric(moves @ before @ moves.T + parts[i] @ factor * arrived * (step > 0))
      summed: Pp + term

  Se: sensing @ predict.Pp @ sensing.T + sensor_noise
  V: whiten(seen * Se * seen.T)
  U: V @ sensing
  K: first_gain + predict.Pp @ U.T @ V @ (eye(m) - seen * sensing @ first_gain)
  rest: eye(n) - K @ sensing
  predicted_lead: moves @ lead
  own_innovation: innovation - sensing @ predicted_lead
  lead: {type: delay, in: predicted_lead + K @ own_innovation - correction, initial: zeros(n)}
  w: clip(V @ own_innovation, -wild, wild) * (not any(first_gain))

  d_prediction: moves @ d_estimate
  kept_from_prior: symmetric(rest @ from_prior @ rest.T)
  update:
    type: repeat
    count: levels
    index: i
    gains:
      term: reshape(reshape(predict.term, levels, n * n)[i], n, n)
      source: sources.T[i].T
      passed: K @ source
      whitened: V @ source
      d_Se: reshape(U @ term @ U.T + whitened @ whitened.T, 1, m * m)
      shown: select(diagonal(V), (row_sums(sensing @ term * sensing) + source**2) / diagonal(Se), 0).T
      next_estimate: (rest @ (d_prediction[:, i] + term @ (U.T @ w)) - passed @ (whitened.T @ w)).T
      updated: symmetric(rest @ term @ rest.T + passed @ passed.T)
  grown: growth * reshape(update.updated, levels, n * n)
  terms: {type: delay, in: "reshape(grown, levels * n, n)", initial: "zeros(levels * n, n)"}
  last_from_prior: {type: delay, in: kept_from_prior, initial: P0}
  d_estimate: {type: delay, in: update.next_estimate.T, initial: "zeros(n, levels)"}
  d_expected: U @ d_prediction
outputs:
  white: w
  score: d_expected.T @ w + update.d_Se @ reshape(w @ w.T - diag(diagonal(V) > 0), m * m, 1) / 2
  information: d_expected.T @ d_expected + update.d_Se @ update.d_Se.T / 2
  shown: update.shown
  P: kept_from_prior + reshape(ones(1, levels) @ grown, n, n)
