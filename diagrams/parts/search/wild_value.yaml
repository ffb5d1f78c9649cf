# For each value of a row, the logarithm of its chance as a wild value, and of the chance that it is a good one.
#
# A wild value is as likely to be about 10 off as about 10,000. So its density in the innovation e is 1 / (18 |e|),
# whatever the sensor's noise; 18 is twice the logarithm of the ratio of the largest size to the smallest. After a wild
# value another is far more likely. That one may also be off by the same amount, or stuck at the same value. This is
# likely for 12 values and unlikely from then on, so a jump better explains a longer run that agrees with itself.
format: 1
title: Chance of a wild value
params:
  reluctance: 0
  first_chance: 0.03
  start_chance: 0.07               # for a value that has no forecast, since sensors often start badly
  recovery_chance: 0.15            # that a wild value is followed by a good one
  next_chance: 0.35                # by an unrelated wild one
  repeat_chance: 0.5               # by one like it
  longest: 12
  late_repeat_chance: 0.02
  # A value within so many deviations does little harm. If it could be wild, such readings would crowd out the jumps.
  nearest: 5
inputs:
  z: null
  error: null
  variances: null                  # of the innovations
  own: null                        # the sensor's part of those
  fresh: null                      # and that of this row's process noise
  is_unforeseen: null
  run: null
gains:
  seen: observed(z)
  length: run[:, 0]
  last_error: run[:, 1]
  last_value: run[:, 2]
  last_spread: run[:, 3]
  first_spread: run[:, 4]
  last_good: run[:, 5]             # NaN until there is one
  has_been_good: observed(last_good)
  spread: sqrt(variances)
  usual: sqrt(own + fresh)
  distance: select(is_unforeseen, inf, abs(error) / usual)

  # Within three of the forecast's deviations the density is flat. Until the start is known, a value can only be held
  # against the sensor's earlier ones, and then a good one that is far from those is as surprising as a wild one.
  miss: select(is_unforeseen, select(has_been_good, z - last_good, (length > 0) * (z - last_value)), error)
  size: max(abs(miss), 3 * spread)
  steepness: select(is_unforeseen * has_been_good, size / (3 * spread), 1)
  chance: select(length, next_chance, select(is_unforeseen, start_chance, first_chance))
  unrelated: log(chance / (18 * size)) - select(length, 0, reluctance)
  # Two offsets differ by the sensor's noise, and by how far the forecast has drifted between them.
  change: (error - last_error) * (z != last_value)
  drift: first_spread**2 + own + (spread - last_spread)**2
  repeated: >-
    log(select(length < longest, repeat_chance, late_repeat_chance) / sqrt(2 * pi * drift)) - change**2 / (2 * drift)
  is_repeat: length * (repeated > unrelated) * (1 - is_unforeseen * has_been_good)
  # Under a vague forecast, only the next good value shows how far off a wild one was.
  hindsight: max(3 * first_spread / max(abs(error - last_error), 3 * usual + 1e-150), 1)
outputs:
  wild: select(seen, select(distance > nearest, select(is_repeat, repeated, unrelated), -1e100), 0)
  good: select(seen, log(select(length, recovery_chance * hindsight, 1) / steepness), 0)
  next_run: >-
    hcat(min(length + 1, longest + 1), error, z, spread, select(length, first_spread, spread), last_good)
