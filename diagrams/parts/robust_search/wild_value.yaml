# For each value of a row, the logarithm of its chance as a wild value, and of the chance that it is a good one.
#
# A wild value is as likely to be about 10 off as about 10,000. So its density in the innovation e is 1 / (18 |e|),
# whatever the sensor's noise; 18 is twice the logarithm of the ratio of the largest size to the smallest. After a wild
# value another is far more likely. That one may also be off by the same amount, or stuck at the same value. This is
# likely for 12 values and unlikely from then on, so a jump better explains a longer run that agrees with itself.
format: 1
title: Chance of a wild value
params:
  periods: 0
  reluctance: 0
  first_chance: 0.03
  start_chance: 0.2                # for a value that has no forecast, since sensors often start badly
  recovery_chance: 0.15            # that a wild value is followed by a good one
  next_chance: 0.35                # by a wild one of any size
  repeat_chance: 0.5               # by one with the same offset
  longest: 12
  late_factor: 0.04                # on the chance of a repeat after that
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
  age: run[:, 1]                   # the part of the length since another sensor last spoke against the run
  last_good: run[:, 2]             # NaN until there is one
  last_value: run[:, 3]
  last_error: run[:, 4]
  last_spread: run[:, 5]
  first_spread: run[:, 6]
  widest: run[:, 7]                # the largest miss that the run has been charged for
  spread: sqrt(variances)
  usual: sqrt(own + fresh)
  distance: select(is_unforeseen, inf, abs(error) / usual)
  is_stuck: length * (z == last_value)
  change: select(is_stuck, 0, wrap(error - last_error, periods))

  # A miss counts from the forecast or from the wild value before, and its density is flat within three deviations.
  # Until the start is known, a value can only be held against the sensor's earlier ones. A good one that is far from
  # those is then as surprising as a wild one.
  is_anchored: observed(last_good)
  from_earlier: abs(wrap(select(is_anchored, z - last_good, (length > 0) * (z - last_value)), periods))
  miss: max(select(is_unforeseen, from_earlier, select(length, min(abs(error), abs(change)), abs(error))), 3 * spread)
  steepness: select(is_unforeseen, select(is_anchored, miss / (3 * spread), select(length > 1, miss / widest, 1)), 1)
  chance: select(length, next_chance, select(is_unforeseen, start_chance, first_chance))
  unrelated: log(chance / (18 * miss)) - select(length, 0, reluctance)

  # Two offsets differ by the sensor's noise, and by how far the forecast has drifted between them. The very same value
  # again is as likely from a stuck sensor as from a sound one, and a fault that another sensor bears out just goes on.
  drift: select(is_stuck, first_spread**2, first_spread**2 + own + (spread - last_spread)**2)
  persistence: select(is_stuck + (age < min(length, longest)), 1, repeat_chance) * select(age < longest, 1, late_factor)
  repeated: log(persistence / sqrt(2 * pi * drift)) - change**2 / (2 * drift)
  is_repeat: length * (repeated > unrelated) * (1 - is_unforeseen * is_anchored)
  # Under a vague forecast, only the next good value shows how far off a wild one was.
  hindsight: max(3 * first_spread / max(abs(change), 3 * usual + 1e-150), 1)
outputs:
  wild: select(seen, select(distance > nearest, select(is_repeat, repeated, unrelated), -1e100), 0)
  good: select(seen, log(select(length, recovery_chance * hindsight, 1) / max(steepness, 1)), 0)
  run_if_wild: >-
    hcat(min(length + 1, longest + 1), min(age + 1, longest), last_good, z, error, spread,
    select(length, first_spread, spread), max(widest, miss))
  run_if_good: hcat(zeros(rows(z), 2), z, zeros(rows(z), 5))
