# The fixed-point smoother: one stage of a ladder, fed back on itself, keeps improving the estimate of x(j).
#
#   x(j|k) = x(j|k-1) + J(j) J(j+1) ... J(k-1) K(k) e(k)      for k > j = at
#
# That gain equals Cp H' Se^-1, where Cp is the covariance of x(j) with x(k). It is formed so, without any J.
format: 1
title: Fixed-point smoother
description: Keeps improving the estimate of one chosen state x(at)
citation: The lecture on three smoothers
shares: model
params: {at: 0}
estimates: {row: at}
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
  sampled: {type: gain, in: filter.x, gain: step == at, label: "k = j", boxed: true, at: [4, 1]}
  update: {type: gain, in: filter.innovation, gain: stage.K, label: "K_{k-j}", at: [4, 0]}
  smoothed: {type: sum, in: [sampled, update, held], at: [5, 1]}
  held: {type: delay, in: smoothed, at: [6, 2]}
gains:
  cross: select(step == at + 1, filter.cross, stage.next_cross)
  spread: select(step == at + 1, filter.previous_P, stage.next_spread)
  stage: {type: diagram, use: stage_gains, connect: filter, in: {cross: cross, spread: spread}, with: {tick: 1}}
outputs: {x: smoothed, P: "select(step == at, filter.P, stage.P)", loglik: filter.loglik}
terminals: {z: {label: z(k)}, u: {label: u(k)}, x: {label: x̂(j|k)}}
