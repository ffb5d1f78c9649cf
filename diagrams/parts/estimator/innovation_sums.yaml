# One row's terms of the sums from which the innovations are judged. estimation/passes/innovation_sums.py names them.
format: 1
title: Terms of the innovation sums
params:
  m: 1
  wild_weight: 0.1                 # a value with less counts as wild
  far: 6                           # in standard deviations
  memory: 16                       # the rows over which the spread is averaged
inputs: {z: m, screened: m, weights: null, rejected: m, foreseen: m, distance: m}
gains:
  weighed_down: (weights < wild_weight) * observed(z)
  counted: foreseen * observed(screened) * (1 - weighed_down)
  kept: select(counted, distance, 0)
  last_kept: {type: delay, in: "select(counted, kept, last_kept)", initial: "zeros(m)"}
  # The running mean of the sizes starts at about that of a standard Gaussian value.
  spread: {type: delay, in: "select(counted, spread + (abs(kept) - spread) / memory, spread)", initial: "0.8 * ones(m)"}
outputs:
  out: >-
    hcat(observed(z), rejected + weighed_down, counted, kept**2, kept * last_kept, abs(kept), abs(kept) > far,
    counted * spread, counted * spread**2, abs(kept) * spread)
