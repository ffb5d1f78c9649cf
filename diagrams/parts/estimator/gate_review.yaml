# Calls for the gate's second look (estimation/outliers/gate_review.py).
#
# A value that had a vague forecast, or none, may have been wild. A rejection soon after it disputes it, and the review
# can then ban it in hindsight. Both vague and disputed count down the observed rows for which they still hold.
format: 1
title: Call for a review
params:
  m: 1
  soon: 8                          # in observed rows
  vaguer: 2                        # a forecast was vague if its variance was this many times the present one
  widest: 1e300                    # stands for an infinite variance, which a delay would report as an overflow
inputs: {z: m, screened: m, variances: m, missed: m}
gains:
  kept_variances:
    type: delay
    in: select(observed(screened), min(variances, widest), kept_variances)
    initial: zeros(m)
  vague: select(kept_variances > vaguer * variances, soon, max(last_vague - observed(z), 0))
  last_vague: {type: delay, in: vague, initial: zeros(m)}
  disputed: select(missed * vague, soon, max(last_disputed - observed(z), 0))
  last_disputed: {type: delay, in: disputed, initial: zeros(m)}
outputs: {out: (disputed > 0) * observed(z)}
