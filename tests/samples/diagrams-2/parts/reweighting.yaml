# The next weights of a robust smoother. Student's t is a Gaussian whose covariance is divided by a random weight.
#
#   weight = (dof + g) / (dof + s)
#
# Here s is the squared size of the smoothed noise in the model's own standard deviations, and g is how many of its
# numbers the data determine. This has the fixed point of variational Bayes, and reaches it in fewer passes
# (MacKay 1992). Each measurement has a weight. States whose noises are linked share one.
format: 1
title: Reweighting
shares: model
params:
  dof: 4
  linked: ones(n, n)
  fall: 16                         # the most that one pass divides a process weight by
inputs: {noise: n, v: m, M: m, pull: n, N: n}
gains:
  variances: select(diagonal(weighted_R), diagonal(weighted_R), inf)
  errors: (weighted_R @ v)**2 / variances
  sensor_share: row_sums((weighted_R @ M) * weighted_R) / variances - row_sums(errors[:, 1:])
  sensor: max((dof + max(sensor_share, 0)) / (dof + errors[:, 0] / sensor_weights), 1e-140)

  pushes: pull * (noise @ pull)
  process_share: linked @ (row_sums(noise * N) - row_sums(pushes[:, 1:]))
  fitting: (dof + max(process_share, 0)) / (dof + max(linked @ pushes[:, 0], 0) / process_weights)
  process: select(step, max(fitting, max(process_weights / fall, 1e-12)), 1)
outputs:
  sensor: sensor
  process: process
  change: >-
    vcat(largest(abs(sensor - sensor_weights) / max(sensor, sensor_weights)),
    largest(abs(process - process_weights) / max(process, process_weights)))
