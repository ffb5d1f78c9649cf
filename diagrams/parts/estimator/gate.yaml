# Rejects an entry that lies too far from its forecast, that the other sensors outvote, or that the mask bans.
#
# After a real jump every entry is far. So a long streak of rejections opens the gate, until the forecast fits again.
format: 1
title: Gate
params: {m: 1, d: 0, lag: 0, gate: 5, patience: 5, is_float: false}
inputs: {z: m, innovation: m, variances: m, finite: m, loose: null, banned: null}      # for finite and loose, see fold
gains:
  barred: banned * observed(z) if gate else 0
  foreseen: (variances > 0) * (variances < inf)
  judged: foreseen * observed(z) * (1 - barred)
  distance: select(judged, innovation / sqrt(variances), 0)
  is_far: abs(distance) > gate
  outvoted:
    type: diagram
    use: outvoting
    only_if: gate and m > 2
    with: {gate: gate, m: m, d: d, is_float: is_float}
    in: {innovation: innovation, Se: finite, loose: loose, used: observed(z) * (1 - is_far) * (1 - barred)}
  outside: max(is_far, outvoted) if gate and m > 2 else is_far
  streak: {type: delay, in: "select(observed(z), (streak + 1) * outside, streak)", initial: "zeros(m)"}
  rejected: max(outside * (streak < patience), barred) if gate else zeros(m)
  flags: {type: delay, in: rejected, steps: lag}
outputs:
  rejected: rejected
  flags: flags                     # the same, for the row whose estimate is leaving
  missed: rejected * (1 - barred)  # rejected on the gate's own judgement
  foreseen: foreseen
  distance: distance               # in standard deviations, and 0 where there is nothing to judge
  innovations: select(judged, distance, nan)
