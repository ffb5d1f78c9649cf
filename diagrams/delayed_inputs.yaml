# Smooth the process noise, and drive a copy of the model with it. With j = k - N,
#
#   w(k-i|k) = w(k-i|k-1) + M_i(k) e(k)      x(j|k) = A x(j-1|k-1) + B u(j-1) + G w(j-1|k-1) + K_N(k) e(k)
#
# Until step N the copy holds x(0|k). Its loop holds A with no feedback around it, so this structure is stable only
# if the model is.
format: 1
title: Delayed inputs
description: A ladder on the process noise and a copy of the model; stable only if the model is
citation: Moore 1973, Fig. 7b
shares: model
params: {late: "max(lag - 1, 0)"}
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
  ladder:
    type: repeat
    at: [4, 0]
    count: max(lag, 1)
    index: i
    start: 1
    chain:
      older: {first: "zeros(p, n) @ filter.x", next: delayed}
      cross: {first: filter.noise_cross * (step > 0 or stationary), next: stage.next_cross}
    blocks:
      update: {type: gain, in: filter.innovation, gain: stage.K, label: "M_{$i}", at: [0, 1]}
      improved: {type: sum, in: [older, update], at: [0, 2]}
      delayed: {type: delay, in: improved, at: [1, 2]}
    gains:
      stage: {type: diagram, use: stage_gains, connect: filter, in: {cross: cross, spread: "zeros(p, p)"}}
  noise: {type: gain, in: "ladder[late + 1].improved", gain: late_G * (step >= lag), label: G, boxed: true, at: [5, 2]}
  known: {type: delay, in: filter.forcing, steps: late, at: [5, 4]}
  following: {type: sum, in: [noise, propagated, known], at: [6, 2]}
  held: {type: delay, in: following, initial: x0, at: [7, 2]}
  update: {type: gain, in: filter.innovation, gain: at_lag.K, label: "K_{$lag}", at: [8, 1]}
  smoothed: {type: sum, in: [held, update], at: [8, 2]}
  propagated: {type: gain, in: smoothed, gain: onward, label: A, boxed: true, at: [7, 3]}
gains:
  late_A: {type: delay, in: filter.transition, steps: late * tick, initial: filter.transition}
  late_G: {type: delay, in: filter.noise_gain, steps: late * tick, initial: filter.noise_gain}
  onward: select(step < lag, eye(n), late_A) * (lag > 0)     # lag 0 is the filter, and needs no copy
  at_lag: {type: diagram, use: lag_gains, connect: filter}
outputs: {x: smoothed if lag else filter.x, P: at_lag.P, loglik: filter.loglik}
terminals: {z: {label: z(k)}, u: {label: u(k)}, x: {label: x̂(k−$lag|k)}}
