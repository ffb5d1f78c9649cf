# Put the prior's unknowns into an estimate. Its first column holds for unknowns of zero, and the others say how it
# depends on each. Nothing is subtracted from a covariance here, which is why a prior of any size is safe.
format: 1
title: Fold in the prior
params:
  wide: true
  is_float: false                  # whether it runs in float, whose rounding errors are larger
  rounding: 2**-12 if is_float else 2**-30
inputs: {x: null, P: null, unknowns: null, root: null, free: null}
gains:
  slopes: x[:, 1:]
  shift: slopes @ unknowns
  spread: slopes @ root
  sizes: deviations(P)
  # The unknowns are scaled so that no slope exceeds a standard deviation, which gives rounding error its measure.
  loose: slopes @ free
  kept: loose * (abs(loose) > rounding * sizes) * (sizes > 0)
  endless: kept @ kept.T
  lengths: deviations(endless)
  extra: select(abs(endless) > rounding * lengths * lengths.T, endless * inf, spread @ spread.T)
  reach: abs(slopes) @ (abs(unknowns) + row_sums(abs(root)))
outputs:
  x: x[:, 0] + shift
  P: symmetric(prune(P) + extra) if wide else prune(P)
  finite: P + spread @ spread.T    # without the directions that nothing has determined, which are the columns of loose
  loose: kept
  shift: shift
  extra: extra
  share: largest(select(sizes, reach / sizes, 0)) + any(free)
