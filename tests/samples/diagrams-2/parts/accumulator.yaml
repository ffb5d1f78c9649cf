# The join of the triples of the current frame so far. See sliding_window for the triples and their join.
#
# Each step brings (F, U' white, U' U). Normally it is later than those joined already; if "earlier", it is before them.
format: 1
title: Running join
params: {earlier: false, n: 1}
inputs: {white: null, F: n, U: null, fresh: 1}
blocks:
  news: {type: gain, in: white, gain: U.T if earlier else seen.T, label: "U′", at: [0, 0]}
  r: {type: sum, in: [news, carried], at: [1, 0]}
  held: {type: delay, in: r, at: [2, 1], direction: right}
  kept: {type: gain, in: held, gain: 1 - fresh, label: keep, boxed: true, at: [2, 2]}
  carried: {type: gain, in: kept, gain: F.T if earlier else 1, label: "F′", at: [1, 1]}
gains:
  held_F: {type: delay, in: joined_F, initial: "zeros(n, n)"}
  held_W: {type: delay, in: joined_W, initial: "zeros(n, n)"}
  kept_F: select(fresh, eye(n), held_F)
  kept_W: select(fresh, 0, held_W)
  seen: U @ kept_F
  joined_F: kept_F @ F if earlier else F @ kept_F
  joined_W: symmetric(F.T @ (kept_W @ F) + U.T @ U if earlier else kept_W + seen.T @ seen)
outputs: {r: r, F: joined_F, W: joined_W, kept_r: kept, kept_F: kept_F, kept_W: kept_W}
