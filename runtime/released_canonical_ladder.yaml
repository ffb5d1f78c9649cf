# canonical_ladder as the second release had it. It is never run: see runtime/migrations.py.
format: 1
shares: model
params:
  reach: krylov(A, G)
  t: solve(reach.T, eye(n)[:, -1])
  T: krylov(A.T, t).T
requires:
  - that: p == 1
    otherwise: canonical_ladder needs a model with one noise input (G with one column). Use innovation_ladder
  - that: constant(A, G)
    otherwise: canonical_ladder needs a constant A and G for its change of coordinates. Use innovation_ladder
  - that: rank(reach) == n
    otherwise: >-
      canonical_ladder needs a noise input that reaches every state, or there is no companion form.
      Use innovation_ladder
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
  companion: {type: gain, in: filter.x, gain: T}
  first: {type: gain, in: filter.previous, gain: t.T}
  ladder:
    type: repeat
    count: lag
    index: i
    start: 1
    chain:
      older: {first: first, next: delayed}
      register: {first: companion, next: shifted}
      cross: {first: filter.cross @ t, next: stage.next_cross}
    blocks:
      update: {type: gain, in: filter.innovation, gain: stage.K}
      improved: {type: sum, in: [older, update]}
      delayed: {type: delay, in: improved}
      shifted: {type: stack, in: [improved, "register[:-1]"]}
    gains:
      stage: {type: diagram, use: stage_gains, connect: filter, in: {cross: cross, spread: 0}}
  known:
    type: repeat
    count: min(lag, n - 1) if r else 0
    index: i
    start: 1
    chain:
      partial: {first: ladder.register, next: added}
    blocks:
      late: {type: delay, in: T @ B @ u, steps: lag - i + 1}
      added: {type: sum, in: [partial, "-vcat(0 * late[:i], late[:n - i])"]}
  smoothed: {type: gain, in: known.partial, gain: inverse(T)}
gains:
  at_lag: {type: diagram, use: lag_gains, connect: filter}
outputs: {x: smoothed, P: at_lag.P, loglik: filter.loglik}
