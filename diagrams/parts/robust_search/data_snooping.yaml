# The scores of a row with all its values used, then without the worst, without the two worst, and so on.
#
# The worst value is the one that the others and the forecast explain least (Baarda 1968). Leaving it out changes the
# inverse W of the innovations' covariance by a term of rank one. Of the last two either may be the wild one, so each
# value is also tried alone.
#
# Every reading must once pay for the vagueness of each unknown direction of the start. That is refunded, or a reading
# would gain by putting it off.
format: 1
title: Data snooping
params: {m: 1, vague: 1}
inputs: {error: m, Se: [m, m], unknown: null, seen: m, good: m, wild: m}
gains:
  whole: Se + unknown @ unknown.T
  variances: max(diagonal(whole), 1e-290)
  # Even exact sensors may disagree, which must cost much and not be passed over.
  V: whiten(seen * (whole + diag(2**-42 * variances)) * seen.T)
  subsets:
    type: repeat
    count: m - 1
    chain:
      used: {first: seen, next: used * (1 - worst)}
      W: {first: V.T @ V, next: W - column @ column.T / pivot}
      log_scale: {first: "total(log(select(seen, diagonal(V), 1)))", next: log_scale - log(pivot) / 2}
    gains:
      weighted: W @ (used * error)
      density: log_scale - total(used * error * weighted) / 2 - total(used) * log(2 * pi) / 2
      refund: total(used * unknown * (W @ (used * unknown))) * log(vague) / 2
      score: select(total(used) > 1, density + refund + total(select(used, good, wild)), -inf)
      gains_if_wild: weighted**2 / diagonal(W) / 2 - log(diagonal(W)) / 2 + wild - good
      worst: eye(m)[ranking(select(used, gains_if_wild, nan), 1)].T
      column: W @ worst
      pivot: worst.T @ column
      flags: used.T
  densities: -(log(2 * pi * variances) + (error**2 - row_sums(unknown**2) * log(vague)) / variances) / 2
  alone: select(seen, densities + good + (1 - eye(m)) @ wild, -inf)
outputs:
  scores: vcat(subsets.score, alone) if m > 1 else alone
  used: vcat(subsets.flags, eye(m)) if m > 1 else 1
