# Folds a split prior into the estimate of each lag, from 0 to lag, and stacks them.
format: 1
title: Every lag
params: {n: 1, d: 0, lag: 0}
inputs: {lags: null, lag_covariances: null, unknowns: null, root: null, free: null}
gains:
  stages:
    type: repeat
    count: lag + 1
    index: i
    gains:
      stage:
        type: diagram
        use: fold
        with: {wide: d}
        in:
          x: reshape(reshape(lags, lag + 1, n * (d + 1))[i], n, d + 1)
          P: reshape(reshape(lag_covariances, lag + 1, n * n)[i], n, n)
          unknowns: unknowns
          root: root
          free: free
outputs: {x: stages.stage.x, P: stages.stage.P}
