# A ladder with one signal for each noise input.
#
# With one input, the state in companion coordinates is T x(k) = [s(k), s(k+1), ..., s(k+n-1)]', where s = t' x. So the
# smoothed values of s alone, shifted into the filtered state, hold all of x(k-N|k). With several, s has an entry for
# each, and T x follows each entry for as many steps as its controllability index. A control input adds a known sum.
format: 1
title: Canonical ladder
description: A ladder as wide as the process noise smooths every state
citation: Moore 1973, section 6
shares: model
params:
  reach: krylov(A, G)
  indices: controllability_indices(A, G)
  width: rows(indices)             # of s, which is the rank of G
  T: companion_basis(A, G)
  t: T[:width].T
  shift: companion_shift(indices)
  even: indices[0] - indices[-1] <= 1      # then a shift drops just the last entries
requires:
  - that: constant(A, G)
    otherwise: canonical_ladder needs a constant A and G for its change of coordinates. Use innovation_ladder
  - that: total(indices) == n
    otherwise: >-
      canonical_ladder needs process noise that reaches every state, or there is no companion form.
      Use innovation_ladder
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
  companion: {type: gain, in: filter.x, gain: T, boxed: true, at: [4, 4]}
  first: {type: gain, in: filter.previous, gain: t.T, label: "t′", boxed: true, at: [4, 2]}
  ladder:
    type: repeat
    at: [5, 0]
    count: lag
    index: i
    start: 1
    chain:
      older: {first: first, next: delayed}
      register: {first: companion, next: shifted}
      cross: {first: filter.cross @ t, next: stage.next_cross}
    blocks:
      update: {type: gain, in: filter.innovation, gain: stage.K, label: "k_{$i}", at: [0, 1]}
      improved: {type: sum, in: [older, update], label: "ŝ(k−$i|k)", at: [0, 2]}
      delayed: {type: delay, in: improved, at: [2, 2]}
      shifted:
        {type: stack, in: [improved, "register[:-width] if even else shift[width:] @ register"], label: shift in,
          at: [1, 4]}
    gains:
      stage: {type: diagram, use: stage_gains, connect: filter, in: {cross: cross, spread: 0}}
  known:
    type: repeat
    at: [6, 4]
    count: min(lag, indices[0] - 1) if r else 0
    index: i
    start: 1
    chain:
      partial: {first: ladder.register, next: added}
      shifts: {first: shift, next: shift @ shifts}
    blocks:
      late: {type: delay, in: T @ B @ u, steps: lag - i + 1, at: [0, 1]}
      added: {type: sum, in: [partial, -(shifts @ late)], at: [0, 0]}
  smoothed: {type: gain, in: known.partial, gain: inverse(T), label: "T^{-1}", boxed: true, at: [7, 4]}
gains:
  at_lag: {type: diagram, use: lag_gains, connect: filter}
outputs: {x: smoothed, P: at_lag.P, loglik: filter.loglik}
wires: {companion: T x̂(k|k)}
terminals: {z: {label: z(k)}, u: {label: u(k)}, x: {label: x̂(k−$lag|k)}}
