# What forecast runs: the filter's state above the measurement that it expects, for rows that have none.
format: 1
title: Forecaster
shares: model
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
outputs:
  x: vcat(filter.prediction, filter.expected)
  P: vcat(hcat(filter.Pp, zeros(n, m)), hcat(zeros(m, n), filter.Se))
