# The smoother as a tapped line of filtered estimates. With j = k - N,
#
#   x(j|k) = M_N xf(k) + sum over i = 0..N-1 of M_i (I - J(j+i) A(j+i)) xf(j+i)      M_i = J(j) ... J(j+i-1)
#
# In the steady state the taps are J^N and J^i - J^(i+1) A. Known inputs are taken off through a line of their own.
format: 1
title: Tapped line of estimates
description: A finite impulse response filter on the filtered estimates
citation: Moore 1973, Fig. 4b
shares: model
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
  newest: {type: gain, in: filter.x, gain: taps.product, label: "T_{0}", at: [2.5, 1]}
  line:
    type: repeat
    at: [4, 0]
    count: lag
    index: i
    start: 1
    chain:
      older: {first: filter.previous, next: delayed}
      partial: {first: newest, next: added}
    blocks:
      tap: {type: gain, in: older, gain: "taps[lag - i].tap", label: "T_{$i}", at: [0, 1]}
      added: {type: sum, in: [partial, tap], at: [0, 0]}
      delayed: {type: delay, in: older, at: [1, 2]}
  known:
    type: repeat
    at: [5, 0]
    count: lag if forced else 0
    index: i
    start: 1
    chain:
      older: {first: filter.forcing, next: delayed}
      partial: {first: line.partial, next: added}
    blocks:
      tap:
        {type: gain, in: older, gain: "taps[lag - i].longer", label: "M_{$(lag - i + 1)}", at: [0, -1], direction: down}
      added: {type: sum, in: [partial, -tap], at: [0, 0]}
      delayed: {type: delay, in: older, at: [1, -2]}
gains:
  back: {type: diagram, use: backward_gain, connect: filter}
  history:                           # stage i holds J(k-i) and I - J(k-i) A(k-i)
    type: repeat
    count: lag
    start: 1
    chain:
      J: {first: back.J, next: older_J}
      rest: {first: eye(n) - back.J @ filter.transition, next: older_rest}
    gains:
      older_J: {type: delay, in: J, steps: tick}
      older_rest: {type: delay, in: rest, steps: tick}
  taps:
    type: repeat
    count: lag
    index: i
    chain:
      product: {first: eye(n), next: longer}
    gains:
      tap: product @ history[lag - i].rest
      longer: product @ history[lag - i].J
  at_lag: {type: diagram, use: lag_gains, connect: filter}
outputs: {x: known.partial, P: at_lag.P, loglik: filter.loglik}
terminals: {z: {label: z(k)}, u: {label: u(k)}, x: {label: x̂(k−$lag|k)}}
