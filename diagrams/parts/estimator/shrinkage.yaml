# The largest factors by which a variance shrinks. A covariance that is a difference loses as many digits.
format: 1
title: Shrinkage of the variances
params: {n: 1, lag: 0, interval: false, at: -1, watch: true}
inputs: {Pp: n, P: n, smoothed_P: null}
gains:
  newest_variances: diagonal(P)
  late_variances: {type: delay, in: newest_variances, steps: lag}
  point_variances: {type: delay, in: filtered, initial: zeros(n)}
  filtered: >-
    newest_variances if interval
    else select(step == at, newest_variances, point_variances) if at >= 0 else late_variances
  by_later_rows: >-
    largest(select(filtered, filtered / max(diagonal(smoothed_P), 1e-30 * filtered), 1))
    if watch and rows(smoothed_P) == n else 1
outputs:
  filtered: filtered               # the filter's variances, at the row whose estimate is leaving
  by_later_rows: by_later_rows
  by_this_row: largest(select(newest_variances, diagonal(Pp) / max(newest_variances, 1e-30 * diagonal(Pp)), 1))
