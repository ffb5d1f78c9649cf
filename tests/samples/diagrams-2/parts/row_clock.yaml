# The time of this row and of the one before, and the interval between them.
#
# A fixed interval counts from zero. If dt varies, its first value is the time of the first row.
format: 1
title: Row clock
shares: model
gains:
  earlier: {type: delay, in: earlier + dt, initial: 0, only_if: not constant(dt)}
outputs:
  time: step * dt if constant(dt) else earlier + dt
  before: (step - 1) * dt if constant(dt) else earlier
  interval: dt if constant(dt) else select(step, dt, 0)
