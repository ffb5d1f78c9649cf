# Delay the innovations instead of the estimates. With j = k - N,
#
#   x(j|k) = xf(j) + sum over i = 1..N of K_i(j+i) e(j+i)
#
# A copy of the model regenerates xf(j) from the delayed innovations. It starts where the filter did. Its loop holds
# A with no feedback around it, so this structure is stable only if the model is.
format: 1
title: Delayed innovations
description: A line of innovations and a copy of the model; stable only if the model is
citation: Moore 1973, Fig. 6
shares: model
params: {late: "max(lag - 1, 0)"}
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
  newest: {type: gain, in: filter.innovation, gain: "taps[lag].K if lag else filter.K", label: "K_{$lag}", at: [4, 1]}
  line:
    type: repeat
    at: [5, 0]
    count: late
    index: i
    start: 1
    chain:
      older: {first: filter.innovation, next: delayed}
      partial: {first: newest, next: added}
    blocks:
      delayed: {type: delay, in: older, at: [0, 0]}
      tap: {type: gain, in: delayed, gain: "taps[lag - i].K", label: "K_{$(lag - i)}", at: [1, 1]}
      added: {type: sum, in: [partial, tap], at: [1, 2]}
  correction: {type: gain, in: line.older, gain: late_K, label: K, at: [6, 0]}
  known: {type: delay, in: filter.forcing, steps: late, at: [6, -2]}
  start: {type: impulse, value: x0, when: late, label: "x_{0}δ(k−$late)", at: [7, 1]}
  again: {type: sum, in: [correction, propagated, known, start], at: [7, 0]}
  regenerated: {type: delay, in: again, at: [8, 0]}
  propagated: {type: gain, in: regenerated, gain: late_A * (lag > 0), label: A, boxed: true, at: [8, -1]}
  smoothed: {type: sum, in: [line.partial, regenerated], at: [9, 2]}
gains:
  late_K: {type: delay, in: filter.K, steps: late * tick}
  late_A: {type: delay, in: filter.transition, steps: late * tick, initial: filter.transition}
  late_P: {type: delay, in: filter.previous_P, steps: late * tick}
  sensed: filter.sensing @ filter.transition
  history:                           # stage i holds A' H' Se^-1 and (I - K H) A of step k-i
    type: repeat
    count: lag
    chain:
      entry: {first: (filter.V @ sensed).T @ filter.V, next: older_entry}
      loop: {first: filter.transition - filter.K @ sensed, next: older_loop}
    gains:
      older_entry: {type: delay, in: entry, steps: tick}
      older_loop: {type: delay, in: loop, steps: tick}
  taps:                              # stage i gives K_i(j+i)
    type: repeat
    count: lag
    index: i
    start: 1
    chain:
      cross: {first: late_P, next: onward}
    gains:
      K: cross @ history[lag - i].entry
      onward: cross @ history[lag - i].loop.T
  at_lag: {type: diagram, use: lag_gains, connect: filter}
outputs: {x: smoothed if lag else filter.x, P: at_lag.P, loglik: filter.loglik}
terminals: {z: {label: z(k)}, u: {label: u(k)}, x: {label: x̂(k−$lag|k)}}
