# The ways in which one reading can go on through a row. Each is a choice of the motion and of the values to use.
#
# The motion is ordinary, a manoeuvre or a jump. In a *manoeuvre* the process noise is ten times larger for a while. A
# *jump* is a single event: a burst of the process noise, a step in states that the sensors read, or a kick to the other
# states, which shows a row later. It may have any size, so only the size that suits the row is tried.
#
# A motion is one row: the multiple of the process noise that it adds, and the variances of its step and its kick.
format: 1
title: Branches of a reading
params:
  n: 1
  m: 1
  periods: zeros(m)
  reluctance: 0
  steppers: ones(n)                # a column for each kind of step, with ones at the states that may take part
  D: zeros(n, 0)
  d: columns(D)
  vague: 1e10                      # the variance of an unknown start. More would cost digits with several sensors
  jump_chance: 0.0005
  onset_doubt: 2.5                 # a manoeuvre is tried only once a squared innovation exceeds this
  jump_doubt: 6                    # and a jump once one exceeds this
  least_jump: 16                   # in variances of the innovation
  manoeuvre_chance: 0.002
  lasting_chance: 0.9              # that a manoeuvre goes on into the next row
  manoeuvre_boost: 100
inputs:
  z: m
  prediction: n                    # this and the next six are from the reading's filter
  Pp: [n, n]
  transition: [n, n]
  noise: [n, n]
  innovation: m
  sensing: [m, n]
  sensor_noise: [m, m]
  last_L: null
  last_drift: [n, n]
  was_manoeuvre: 1
  run: [m, 8]
gains:
  seen: observed(z)
  # Even an exact sensor differs from its forecast by rounding. An angle that has lost its digits is simply far off.
  R: sensor_noise + diag((2**-46 * abs(sensing) @ abs(prediction))**2)
  Se: sensing @ Pp @ sensing.T + R
  error: clip(select(periods * (abs(z) > 2**40 * periods), z, wrap(innovation, periods)), -1e100, 1e100)
  variances: max(diagonal(Se), 1e-290)
  # A burst may have come at any time since the last row with a value, so it multiplies all the noise since then.
  drift: (transition @ last_drift @ transition.T + noise) * (step > 0)

  # The prediction's covariance is Pp + L L', where L holds the directions that are still unknown. These have no centre,
  # so the prediction moves along them to the values at no cost.
  L: select(step, transition @ last_L, sqrt(vague) * D)
  unknown: sensing @ L
  is_unforeseen: seen * (row_sums(unknown**2) > 100 * variances)
  is_starting: any(is_unforeseen)
  shift: >-
    L @ (unknown.T @ (precision(seen * (Se + unknown @ unknown.T) * seen.T) @ error)) if d else zeros(n)
  centred: error - sensing @ shift

  chances:
    type: diagram
    use: robust_search/wild_value
    with: {periods: periods, reluctance: reluctance}
    in:
      z: z
      error: error
      run: run
      variances: variances
      own: diagonal(R)
      fresh: row_sums((sensing @ noise) * sensing)
      is_unforeseen: is_unforeseen

  sizes: diagonal(Pp)
  steps: steppers * (abs(sensing.T) @ seen > 0) * sizes
  kick: (row_sums(abs(sensing.T)) == 0) * sizes
  kinds: >-
    vcat(hcat(1, zeros(1, 2 * n)), hcat(zeros(1, n + 1), kick.T),
    hcat(zeros(columns(steppers)), steps.T, zeros(columns(steppers), n)))
  kicked: sensing @ transition
  sensed_drift: sensing @ drift @ sensing.T
  sensed: kinds @ (hcat(diagonal(sensed_drift), sensing**2, kicked**2).T @ (seen / variances))
  squares: seen * centred**2 / variances
  surprise: clip(total(squares), least_jump, 1e30)
  is_in_doubt: largest(squares) > onset_doubt and not is_starting
  is_jolted: largest(squares) > jump_doubt and not is_starting
  may_jump: (sensed > 1e-20) * is_jolted
  motions: >-
    vcat(zeros(1, 2 * n + 1), hcat(manoeuvre_boost - 1, zeros(1, 2 * n)),
    kinds * select(may_jump, surprise / sensed, 0))
  onset: select(is_in_doubt, log(manoeuvre_chance) - reluctance, -inf)
  priors: >-
    vcat(select(was_manoeuvre, [log(1 - lasting_chance), log(lasting_chance)], [0, onset]),
    select(may_jump, log(jump_chance) - reluctance, -inf))

  options:
    type: repeat
    count: 4 + columns(steppers)
    active: select(is_jolted, inf, 1 + (was_manoeuvre or is_in_doubt))
    index: option
    gains:
      motion: motions[option]
      added: >-
        motion[:, 0] * sensed_drift + (sensing * motion[:, 1:n + 1]) @ sensing.T
        + (kicked * motion[:, n + 1:]) @ kicked.T
      subsets:
        type: diagram
        use: robust_search/data_snooping
        connect: chances
        with: {m: m, vague: vague}
        in: {error: centred, Se: Se + added, unknown: unknown, seen: seen}
      scores: subsets.scores + priors[option]
      is_there: ones(2 * m - 1)
outputs:
  # Using no value comes first, and then each motion with each of its subsets.
  scores: vcat(total(chances.wild), select(options.is_there, options.scores, -inf))
  motions: motions
  subsets: options.subsets.used if m > 1 else 1
  is_starting: is_starting
  forecast: hcat(prediction, shift, Pp, drift, transition, L)      # for update
  sensors: hcat(centred, R, sensing)
  run_if_wild: chances.run_if_wild
  run_if_good: chances.run_if_good
