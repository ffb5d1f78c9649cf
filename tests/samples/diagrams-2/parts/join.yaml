# Two backward steps as one. A step [J, L, e, g] says that the earlier state is g + J x plus an error of covariance L,
# where x is the later state. The column e bounds the relative rounding error of J.
format: 1
title: Join of backward steps
params: {n: 1}
inputs: {earlier: n, later: n}
gains:
  J: earlier[:, :n]
  moved: J @ later
  added: hcat(moved[:, n:2 * n] @ J.T, later[:, 2 * n], moved[:, 2 * n + 1:])
  joined: hcat(moved[:, :n], earlier[:, n:] + added)
outputs:
  out: select(abs(joined) < inf, joined, 1e100)      # It overflows only where e rules its result out anyway.
