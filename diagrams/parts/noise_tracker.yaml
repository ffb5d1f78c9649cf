# Noise covariances from the whitened innovations w = V e, which have unit covariance when the model is right.
#
#   R(k+1) = R + g L (w w' - I) L'      with L L' the part of R that the measurements of this row show
#
# That is a sum of covariances for any gain g below one, and rests only where the innovations have the size that the
# filter expects. Their size cannot tell Q from R, but their correlation can. So the logarithm of the factor on Q takes
# a Gauss-Newton step on the likelihood at each row, from the filter's derivatives by it.
format: 1
title: Noise tracker
shares: model
params:
  forgetting: 0.98
  d: columns(x0) - 1               # the unknowns of a huge or diffuse prior, as in estimator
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

  d_prediction: transition @ d_estimate
  d_Pp: symmetric(transition @ d_P @ transition.T + noise) * (step > 0)
  U: V @ sensing
  rest: eye(n) - K @ sensing
  d_estimate: {type: delay, in: rest @ (d_prediction + d_Pp @ (U.T @ w)), initial: zeros(n)}
  d_P: {type: delay, in: symmetric(rest @ d_Pp @ rest.T), initial: "zeros(n, n)"}
  d_expected: U @ d_prediction
  d_Se: U @ d_Pp @ U.T
  slope: w.T @ d_expected + (w.T @ d_Se @ w - total(diagonal(d_Se))) / 2
  # A correlation takes more rows to measure than a size, so this memory is four times as long.
  learnt: forgetting**0.25 * information + d_expected.T @ d_expected + total(d_Se**2) / 2
  information: {type: delay, in: "select(usable, learnt, information)", initial: trust / 2}
  # A wild row must not throw the factor far. A tighter limit would bias it, since the slope is skewed.
  change: select(usable * learnt, min(max(slope / learnt, -1), 1), 0)
  # From much further down, the filter would be too slow to notice that the state moves again.
  exponent: {type: delay, in: "min(max(exponent + change, log(1e-4)), log(1e12))", initial: zeros(1)}
outputs: {sensor_noise: sensor_noise, factor: exp(exponent)}
