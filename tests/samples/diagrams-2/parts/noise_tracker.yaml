# Noise covariances from the whitened innovations w = V e, which have unit covariance when the model is right.
#
#   R(k+1) = R + g L (w w' - I) L'      with L L' the part of R that the measurements of this row show
#
# That is a sum of covariances for any gain g below one, and rests only where the innovations have the size that the
# filter expects. Their size cannot tell Q from R, but their correlation can. So each independent part of Q has a
# factor, whose logarithm takes a Gauss-Newton step at each row, from the filter's derivatives by it.
format: 1
title: Noise tracker
shares: model
params:
  forgetting: 0.98
  d: columns(x0) - 1               # the unknowns of a huge or diffuse prior, as in estimator
  q: rows(Q)
  trust: 5                         # the model's own covariances count as this many rows
inputs: {white: m, V: [m, m], K: [n, m], sensing: [m, n], transition: [n, n], noise: [n, n]}
gains:
  # Only what the prior's unknowns leave of an innovation is news, and there is none until they are determined.
  known: {type: delay, in: "absorb(known, hcat(white[:, 1:], white[:, 0]), 2**-36)[:d]", initial: "zeros(d, d + 1)"}
  prior: {type: diagram, use: belief, in: known}
  news: {type: diagram, use: fold, connect: prior, in: {x: white, P: eye(m)}, with: {wide: d}}
  seen: diagonal(V) > 0
  usable: any(seen) and all(news.P < inf)
  w: select(usable, whiten(news.P) @ news.x, 0) if d else white

  count: {type: delay, in: "select(usable, forgetting * count + 1, count)", initial: trust}
  g: usable / (forgetting * count + 1)
  L: sensor_noise @ whiten(seen * sensor_noise * seen.T).T
  shown: L @ w
  # A hint of the model's R keeps data without any noise from driving the estimate to underflow.
  sensor_noise:
    {type: delay, in: "symmetric(sensor_noise + g * (shown @ shown.T - L @ L.T + 2**-40 * R))", initial: R}

  # Noises that Q links, directly or through others, share a factor: row i of linked marks those of noise i.
  closure:
    type: repeat
    count: floor(log(q) / log(2))
    chain: {reach: {first: abs(Q) > 0, next: further}}
    gains: {further: reach @ reach > 0}
  linked: closure.reach
  factor: exp(linked @ exponent / max(row_sums(linked), 1))
  U: V @ sensing
  rest: eye(n) - K @ sensing
  d_prediction: transition @ d_estimate
  each:
    type: repeat
    count: q
    index: i
    gains:
      before: reshape(reshape(d_P, q, n * n)[i], n, n)
      own_noise: noise if q == 1 else G @ (linked[i].T * factor * Q) @ G.T
      d_Pp: symmetric(transition @ before @ transition.T + own_noise) * (step > 0)
      moved: d_Pp @ (U.T @ w)
      # A tracked R follows every change of Q so that Se stays as it is, which leaves only the correlation to go by.
      taken: K @ (sensing @ d_Pp)
      next_estimate: (rest @ d_prediction[:, i] + moved if track_R else rest @ (d_prediction[:, i] + moved)).T
      next_P: symmetric(d_Pp - taken - taken.T if track_R else rest @ d_Pp @ rest.T)
      d_Se: reshape(U @ d_Pp @ U.T * (1 - track_R), 1, m * m)
  d_estimate: {type: delay, in: each.next_estimate.T, initial: "zeros(n, q)"}
  d_P: {type: delay, in: each.next_P, initial: "zeros(q * n, n)"}
  d_expected: U @ d_prediction
  slope: d_expected.T @ w + each.d_Se @ reshape(w @ w.T - eye(m), m * m, 1) / 2
  # A correlation takes more rows to measure than a size, so this memory is four times as long.
  learnt: forgetting**0.25 * information + d_expected.T @ d_expected + each.d_Se @ each.d_Se.T / 2
  information: {type: delay, in: "select(usable, learnt, information)", initial: trust / 2 * eye(q)}
  # A wild row must not throw a factor far. A tighter limit would bias it, since the slope is skewed.
  change: usable * min(max(linked @ (precision(learnt) @ slope), -1), 1)
  # From much further down, the filter would be too slow to notice that the state moves again.
  exponent: {type: delay, in: "min(max(exponent + change, log(1e-4)), log(1e12))", initial: zeros(q)}
outputs: {sensor_noise: sensor_noise, factor: factor}
