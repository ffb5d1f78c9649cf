# The Kalman filter. Its blocks are in parts/linear_filter.yaml, which the smoothers share.
#
#   xp(k) = A xf(k-1) + B u(k-1)      e(k) = z(k) - H xp(k)      xf(k) = xp(k) + K(k) e(k)
format: 1
title: Kalman filter
description: The filter, from sum, gain and delay blocks
citation: Moore 1973, Fig. 1b
shares: model
params:
  lag: 0
  shifted_by_lag: false   # set by smooth, which lines the output up with the rows
requires:
  - that: lag == 0 or not shifted_by_lag
    otherwise: kalman_filter gives only lag 0. Use innovation_ladder or sliding_window for a longer lag
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
outputs: {x: filter.x, P: filter.P, loglik: filter.loglik, innovation: filter.innovation}
terminals: {z: {label: z(k)}, u: {label: u(k)}, x: {label: x̂(k|k), at: [4, 1]}, innovation: {hidden: true}}
