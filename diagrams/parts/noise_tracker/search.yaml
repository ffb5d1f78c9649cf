# The change in the logarithms of the noise levels after a row: a Gauss-Newton step, and a leap for one that is far off.
#
# The steps are those of a Kalman filter for levels that drift slowly. They would never leave a level so low that it
# hardly shows in the likelihood. But a score in its own standard deviations does not depend on how much it shows, so
# those are summed. When that score test fails, the level leaps, and is uncertain again.
#
# The numbers were chosen by the errors on the records of tests/reference/wrong_noise.py.
format: 1
title: Search for the noise levels
params:
  q: 1                             # the levels of Q, which those of the m sensors follow
  m: 1
  forgetting: 0.98
  trust: 5
  drift: 2 * (1 - forgetting)**2   # a row has the information 1/2, so this makes a memory of 1 / (1 - forgetting) rows
  doubt: 1                         # the variance of a logarithm that has failed the test, and the most that drift gives
  alarm: 3.5                       # standard deviations
  windows: hcat(forgetting, forgetting**0.1)         # a short sum for sudden changes, and a long one for faint ones
  fall: 3                          # of a logarithm. Too low a level soon shows, and too high a one does not
  least_rise: 3                    # as factors
  most_rise: 30
  ordinary: 0.5                    # a sensor's level that swells an innovation's variance by more takes Q with it
inputs:
  score: q + m
  information: [q + m, q + m]
  usable: q + m
  shown: [q + m, m]                # the share of each level in the variance of each innovation
gains:
  deviation: sqrt(diagonal(information))
  counts: usable * (deviation > 0)
  fading: windows**counts
  sums: fading * last_sums + select(counts, score / deviation, 0) @ ones(1, 2)
  variances: fading**2 * last_variances + counts @ ones(1, 2)
  tests: sums / sqrt(variances)
  is_sudden: abs(tests[:, 0]) > abs(tests[:, 1])
  test: select(is_sudden, tests[:, 0], tests[:, 1])
  is_off: abs(test) > alarm
  last_sums: {type: delay, in: "select(is_off, 0, sums)", initial: "zeros(q + m, 2)"}
  last_variances: {type: delay, in: "select(is_off, trust, variances)", initial: "trust * ones(q + m, 2)"}

  room: max(doubt - diagonal(last_covariance), 0)
  widened: last_covariance + diag(select(is_off, room, min(usable * drift, room)))
  covariance: precision(precision(widened) + information)
  last_covariance: {type: delay, in: covariance, initial: 2 / trust * eye(q + m)}

  # The mean score is linear in a level, so it tells how far to rise even from one that hardly shows.
  mean: select(is_sudden, sums[:, 0] / variances[:, 0], sums[:, 1] / variances[:, 1])
  leap: select(test > 0, log(clip(mean / deviation, least_rise, most_rise)), -fall)
  # One wrong level upsets the scores of the others, so only the plainest leaps.
  stride: clip(covariance @ score, -1, 1) + select(is_off * (abs(test) >= largest(abs(test))), leap, 0)
  # Large innovations do not say at first which noise has grown. Too small a gain costs far more than too large a one,
  # so Q rises with the sensors that show it, and comes down again if the evidence says so.
  swelling: max(log(1 + shown[q:].T @ (exp(stride[q:]) - 1)) - ordinary, 0)
  along: select(row_sums(shown[:q]), shown[:q] @ swelling / row_sums(shown[:q]), 0)
outputs:
  change: stride + vcat(along, zeros(m))
