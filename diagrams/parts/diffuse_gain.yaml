# What the rows so far leave unknown of a huge or diffuse prior, and the gain K that takes from a row what it shows.
#
# Followed by any gain J, as K + J (I - H K), it leaves an error that does not depend on the prior's unknowns.
format: 1
title: Diffuse start
shares: model
params: {d: columns(x0) - 1}       # the further columns of x0 are the unknown directions, as in estimator
inputs: {seen: m, sensing: [m, n], transition: [n, n]}
gains:
  unknown: select(step, transition @ last_left @ transition.T, last_left)
  sensed: seen * sensing
  V: whiten(sensed @ unknown @ sensed.T, (abs(sensed) @ deviations(unknown))**2)
  shown: V @ sensed @ unknown
  left: prune(symmetric(unknown - shown.T @ shown), 2**-36 * diagonal(unknown))
  last_left: {type: delay, in: left, initial: "x0[:, 1:] @ x0[:, 1:].T if d else zeros(n, n)"}
outputs:
  K: shown.T @ V if d else zeros(n, m)
  known: diagonal(left) == 0 if d else ones(n)
