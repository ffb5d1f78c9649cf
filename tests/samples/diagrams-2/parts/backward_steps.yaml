# The smoothed estimate in a form that subtracts no covariances, from the steps of Rauch, Tung and Striebel:
#
#   x(k-1) = g + J x(k) + an error of covariance L       J = P A' Pp^-1      L = (I - J A) P (I - J A)' + J G Q G' J'
#
# Steps join associatively (see join), so a window of them is kept in frames, as sliding_window keeps its triples.
# It needs Pp^-1, so it loses digits where a mode without noise dies away. The estimator takes the better of the two.
format: 1
title: Backward steps
shares: model
params:
  d: 0                             # the extra columns of a split prior
  interval: false
  at: -1                           # the row of a fixed point, if not negative
  by_rotations: false              # find J from square roots, which halves the digits that it loses
  frame: max(lag // 2, 1)
inputs: {x: n, P: n, previous: n, previous_P: n, prediction: n, Pp: n, cross: n, transition: n, noise: n}
gains:
  V: whiten(Pp)
  root: cholesky(previous_P).T
  array: absorb(hcat(cholesky(noise).T, zeros(n, n)), hcat(root @ transition.T, root))
  J: (back_substitute(array[:n, :n]) @ array[:n, n:]).T if by_rotations else (V @ cross).T @ V
  rest: eye(n) - J @ transition
  L: array[n:, n:].T @ array[n:, n:] if by_rotations else rest @ previous_P @ rest.T + J @ noise @ J.T
  # How far each predicted deviation exceeds what the states before it leave of it: the condition of the inverse.
  pivots: diagonal(array[:n, :n]) if by_rotations else select(diagonal(V), 1 / diagonal(V), 0)
  ratios: select(deviations(Pp), deviations(Pp) / max(pivots, 2**-52 * deviations(Pp)), 0) * (step > 0)
  error: 2**-52 * ratios if by_rotations else min(2**-52 * ratios**2, 2**-6)
  newest: hcat(J, L, error, previous - J @ prediction)
  none: hcat(eye(n), zeros(n, n + d + 2))
  filtered: hcat(zeros(n, n), P, zeros(n), x)

  fresh: step % frame == 0
  head: {type: diagram, use: join, with: {n: n}, in: {earlier: "select(fresh, none, held_head)", later: newest}}
  held_head: {type: delay, in: head, initial: none}
  middle: select(fresh, held_head, held_middle)
  held_middle: {type: delay, in: middle, initial: none}
  backwards: {type: reverse, in: newest, frame: frame}
  kept_tail: select(fresh, none, held_tail)
  tail: {type: diagram, use: join, with: {n: n}, in: {earlier: backwards, later: kept_tail}}
  held_tail: {type: delay, in: tail, initial: none}
  oldest: {type: reverse, in: tail if lag % 2 else kept_tail, frame: frame}
  from_head: {type: diagram, use: join, with: {n: n}, in: {earlier: head if lag else none, later: filtered}}
  from_middle: {type: diagram, use: join, with: {n: n}, in: {earlier: middle, later: from_head}}
  from_oldest: {type: diagram, use: join, with: {n: n}, in: {earlier: oldest, later: from_middle}}

  since: {type: diagram, use: join, with: {n: n}, in: {earlier: held_since, later: "select(step > at, newest, none)"}}
  held_since: {type: delay, in: since, initial: none}
  from_point: {type: diagram, use: join, with: {n: n}, in: {earlier: since, later: filtered}}

  before: {type: diagram, use: join, with: {n: n}, in: {earlier: newest, later: whole}, only_if: interval}
  whole: {type: advance, in: before, final: filtered, only_if: interval}

  smoothed: whole if interval else from_point if at >= 0 else from_oldest if lag > 1 else from_head
outputs:
  x: smoothed[:, 2 * n + 1:]
  P: symmetric(smoothed[:, n:2 * n])
  error: largest(smoothed[:, 2 * n])
