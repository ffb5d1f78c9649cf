# Takes the estimate of backward_steps (x, P and its error) where the structure's own (fast_x, fast_P) has lost more.
format: 1
title: Mending lost digits
params:
  noise_free: false
  trusted_bits: 42                 # of a covariance that nothing has shrunk
  harmless: 100                    # a shrinkage of up to this is left alone
inputs: {x: null, P: null, error: 1, fast_x: null, fast_P: null, filtered: null, shrinkage: 1}
gains:
  rounding: 2**-trusted_bits
  summed_shrinkage: largest(select(filtered, filtered / max(diagonal(P), 1e-30 * filtered), 1))
  # With an exact sensor a variance may truly shrink to nothing, which then says nothing of lost digits.
  loss: min(rounding * max(shrinkage, summed_shrinkage), 1e-6 if noise_free else inf)
  mended: (shrinkage > harmless) * (error < loss)
  best_x: select(mended, x, fast_x)
  best_P: select(mended, P, fast_P)
outputs:
  x: best_x
  P: best_P
  doubt: select(mended, error, rounding * shrinkage)      # the relative error that may be left
