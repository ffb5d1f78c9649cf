# An angle is taken on the turn nearest to its forecast or, while there is none, to the angle before it.
format: 1
title: Unwrapped angles
params:
  m: 1
  periods: zeros(m)                # 0 for a measurement that is no angle
inputs: {z: m, screened: m, forecast: m, variances: m}
gains:
  last_angle: {type: delay, in: "select(observed(screened), screened, last_angle)", initial: "zeros(m)"}
  any_angle: {type: delay, in: "max(observed(screened), any_angle)", initial: "zeros(m)"}
  anchor: select(variances < inf, forecast, select(any_angle, last_angle, z))
  unwrapped: z - periods * floor((z - anchor) / select(periods, periods, inf) + 0.5) if any(periods) else z
outputs: {out: unwrapped}
