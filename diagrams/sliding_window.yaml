# The exact lag-N smoother at a cost that does not depend on N.
#
# Step k has the triple (F, r, W) = ((I - K H) A, A' H' Se^-1 e, A' H' Se^-1 H A). An earlier triple a and a later b
# join to (Fb Fa, ra + Fa' rb, Wa + Fa' Wb Fa). With the join of steps j+1..k,
#
#   x(j|k) = xf(j) + P(j) r      P(j|k) = P(j) - P(j) W P(j)
#
# Time is cut into frames of N/2 steps, so the window is the tail of one frame, all of the next, and the head of the
# current one. Heads are joined as they come. Tails are joined while a frame is played backwards, and then reversed
# again. No term is ever taken out of a sum, and every step does the same work.
format: 1
title: Sliding window
description: Exact, at a cost that does not grow with the lag
citation: Our own
shares: model
params: {frame: "max(lag // 2, 1)", odd: lag % 2}
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
  head:
    {type: diagram, use: accumulator, in: {white: filter.white, F: loop, U: U, fresh: fresh}, with: {n: n}, at: [5, 0]}
  middle: {type: formula, value: "select(fresh, head.held, held_middle)", label: hold, at: [8, 1]}
  held_middle: {type: delay, in: middle, at: [9, 2]}
  through_middle: {type: gain, in: head.r, gain: middle_F.T, label: "F′", at: [8, 0]}
  recent: {type: sum, in: [middle, through_middle], at: [11, 0]}

  backwards: {type: reverse, in: filter.white, frame: frame, at: [4, -3]}
  tail:
    type: diagram
    at: [5, -3]
    use: accumulator
    in: {white: backwards, F: backwards_F, U: backwards_U, fresh: fresh}
    with: {n: n, earlier: true}
  oldest: {type: reverse, in: tail.r if odd else tail.kept_r, frame: frame, at: [11, -3]}
  through_oldest: {type: gain, in: recent, gain: oldest_F.T, label: "F′", at: [12, 0]}
  window: {type: sum, in: [oldest, through_oldest], at: [13, 0]}

  filtered: {type: delay, in: filter.x, steps: lag, at: [4, 1]}
  update: {type: gain, in: window if lag > 1 else head.r * lag, gain: late_P, label: P, at: [14, 0]}
  smoothed: {type: sum, in: [filtered, update], at: [15, 0]}
gains:
  fresh: step % frame == 0
  sensed: filter.sensing @ filter.transition
  U: filter.weight * (filter.V @ sensed)
  loop: filter.transition - filter.K @ sensed

  middle_F: select(fresh, head.held_F, held_middle_F)
  middle_W: select(fresh, head.held_W, held_middle_W)
  held_middle_F: {type: delay, in: middle_F}
  held_middle_W: {type: delay, in: middle_W}
  recent_W: symmetric(middle_W + middle_F.T @ (head.W @ middle_F))

  backwards_F: {type: reverse, in: loop, frame: frame}
  backwards_U: {type: reverse, in: U, frame: frame}
  oldest_F: {type: reverse, in: tail.F if odd else tail.kept_F, frame: frame}
  oldest_W: {type: reverse, in: tail.W if odd else tail.kept_W, frame: frame}
  W: symmetric(oldest_W + oldest_F.T @ (recent_W @ oldest_F)) if lag > 1 else head.W * lag

  late_P: {type: delay, in: filter.P, steps: lag * tick}
outputs: {x: smoothed, P: symmetric(late_P - late_P @ (W @ late_P)), loglik: filter.loglik}
terminals: {z: {label: z(k)}, u: {label: u(k)}, x: {label: x̂(k−$lag|k)}}
