# The Kalman-Bucy filter. Its blocks are in parts/bucy_filter.yaml, which the smoothers share.
#
#   e = z - H xf      dxf/dt = F xf + B u + K e      K = P H' R^-1
format: 1
title: Kalman-Bucy filter
description: The continuous-time filter, with its Riccati equation
citation: Anderson 1969, Fig. 1
shares: continuous_model
params:
  lag: 0
  shifted_by_lag: false   # set by smooth, which lines the output up with the rows
requires:
  - that: lag == 0 or not shifted_by_lag
    otherwise: kalman_bucy gives only lag 0. Use switched_shared_delay for a longer lag
time_step: dt
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: bucy_filter, in: {z: z, u: u}}
outputs: {x: filter.x, P: filter.P, innovation: filter.innovation}
terminals: {z: {label: z(t)}, u: {label: u(t)}, x: {label: x̂(t|t)}, innovation: {hidden: true}}
