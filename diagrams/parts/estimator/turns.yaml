# Brings the states that are angles into their ranges, for exported C. smooth does so after its run.
#
# Inside the structure an angle goes on counting turns, and a float soon has no digits left for it. So `unwinding` is a
# further control input, which takes the whole turns of each measurement's forecast out of the state that it shows.
format: 1
title: Whole turns
params:
  periods: 0                       # of the measurements
  low: 0                           # the range of each state; both ends are 0 for one that is no angle
  high: 0
inputs: {x: null, forecast: null, variances: null}
gains:
  moved: x - (high - low) * floor((x - low) / select(high - low, high - low, inf))
  is_rounded_out: (high > low) * ((moved < low) + (moved >= high))
outputs:
  x: select(is_rounded_out, low, moved)
  unwinding: select(variances < inf, wrap(forecast, periods) - forecast, 0)
