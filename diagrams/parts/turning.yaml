# How far a function's angles turn from x to each of the points x + moves, whole turns included.
#
# The nearest change is right if the tangent at x agrees with it. If not, the angle is followed outwards in stages, each
# on the turn nearest to the line through the one before. The first stage is where the tangent has made a quarter turn.
# That is exact for a straight line of any slope, and for a bearing while each stage at most doubles the distance.
format: 1
title: Turning of angles
shares: model
params:
  function: 0
  turns: 0
  context: 1
  size: rows(turns)
  points: 2 * n + 1
  across: ones(1, points)
  close: 2**-26                    # the share of a move that shows the tangent
  stages: 4
inputs: {x: n, u: r, moves: [n, points], nearest: [size, points]}
gains:
  turn: turns @ across
  beside: call(function, size, points, x @ across + close * moves, u, context)
  centre: beside[:, 0] @ across
  tangent: wrap(beside - centre, turn) / close
  in_doubt: any(turn * (abs(tangent - nearest) > turn / 4))
  quarters: ones(1, size) @ select(turn, 4 * abs(tangent) / turn, 0)
  ratio: max(quarters**(1 / stages), 2)
  outwards:
    type: repeat
    count: stages
    index: i
    chain: {line: {first: "zeros(size, points)", next: extended}}
    gains:
      # The function is not evaluated while there is no doubt.
      reached: call(function, size, points, x @ across + moves * ratio**(i - stages), u, context * in_doubt)
      extended: ratio * (line + wrap(reached - centre - line, turn))
outputs:
  changes: nearest + select(in_doubt * turn, turn * round((outwards.line - nearest) / turn), 0)
