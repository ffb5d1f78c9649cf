# The entries of a row that the others contradict, although the forecast from earlier rows is too vague to.
#
# With W = Se^-1, entry i lies (W e)_i / sqrt(W_ii) standard deviations from what the forecast and the other entries
# say of it. A wild entry also pulls on the rest, so only the worst is taken out at a time.
format: 1
title: Outvoted measurements
params: {gate: 5, m: 3, d: 0, is_float: false}      # for is_float, see fold
inputs: {innovation: m, Se: [m, m], loose: null, used: m}
gains:
  e: select(used, innovation, 0)
  whole: precision(used * Se * used.T)
  # Along a direction that nothing has determined, any innovation is as likely as any other.
  pulled: whole @ loose
  W: whole - pulled @ precision(loose.T @ pulled) @ pulled.T if d else whole
  least: (2**-12 if is_float else 2**-30) * diagonal(whole)
  numbers: {type: repeat, count: m, index: i, start: 1, gains: {number: i}}
  rounds:
    type: repeat
    count: min((m - 1) // 2, 5)
    chain: {left: {first: W, next: next_left}, out: {first: zeros(m), next: next_out}}
    gains:
      squares: select(diagonal(left) > least, (left @ e)**2 / diagonal(left), 0)
      tied: (squares == largest(squares)) * numbers.number
      worst: tied == largest(tied)
      column: left @ worst
      without: left - column @ select(any(squares), column.T / (worst.T @ column), 0)
      remaining: select(diagonal(without) > least, (without @ e)**2 / diagonal(without), 0)
      # If taking out another entry would explain the row as well, nothing shows which of the two is wrong.
      rival: any((1 - worst) * (squares > largest(squares) - 4) * (remaining <= gate**2))
      wild: (largest(squares) > gate**2) * (1 - rival)
      next_left: select(wild, without, left)
      next_out: out + wild * worst
outputs: {out: rounds.out}
