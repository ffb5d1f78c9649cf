# The search behind robust smoothing. A *reading* of the rows says which values were wild and where the state jumped.
#
# The likeliest few readings are kept, each with its own filter. At each row every reading branches, the likeliest
# branches become the new readings, and any that a better one has made needless is dropped. This is a beam search, which
# trackers know as multiple hypothesis tracking (Reid 1979). A score is the logarithm of the chance of a reading and the
# data together, less that of the best reading.
format: 1
title: Search for the likeliest reading
shares: model
params:
  remembers: false
  width: 12                        # with 8, two wild values among the first three were often kept
  reluctance: 0                    # taken off the score of each run of wild values, jump and manoeuvre
  steppers: ones(n)                # see branches
  witnesses: zeros(m, m)           # row i has ones at the other sensors that would show a change in what sensor i reads
  D: zeros(n, 0)                   # the directions in which nothing is known of the first state
  d: columns(D)
  # The search rests by keeping no reading that is far behind. These margins lose 3 in 100 generated records, mostly in
  # mild manoeuvres, for half the time.
  hopeless: -20
  idle_margin: -11                 # while no run of wild values awaits its end
  empty: -1e99                     # the score of a place that holds no reading
inputs: {z: m, u: r}
gains:
  places: ranking(zeros(width), width) + 1
  # Each has a row for each reading. For what they hold, see update.
  scores: {type: delay, in: "select(rivals.is_kept, new_scores, empty)", initial: "vcat(0, empty * ones(width - 1))"}
  means: {type: delay, in: new_means, initial: "zeros(width, n)"}
  covariances: {type: delay, in: "reshape(children.child.P, width, n * n)", initial: "zeros(width, n * n)"}
  unknowns: {type: delay, in: "reshape(children.child.L, width, n * d)", initial: "zeros(width, n * d)", only_if: d}
  drifts: {type: delay, in: "reshape(children.child.drift, width, n * n)", initial: "zeros(width, n * n)"}
  runs:
    type: delay
    in: reshape(children.child.run, width, 8 * m)
    initial: reshape(ones(width * m) @ [[0, 0, nan, 0, 0, 0, 0, 0]], width, 8 * m)
  manoeuvres: {type: delay, in: children.is_manoeuvre, initial: zeros(width)}
  empty_rows: {type: delay, in: "select(any(observed(z)), 0, empty_rows + 1)"}

  live: largest((scores > empty) * places)
  filters:
    type: repeat
    count: width
    active: live
    index: i
    gains:
      filter:
        type: diagram
        use: $filter_diagram
        in: {z: z, u: u}
        with: {given_x: "means[i].T", given_P: "reshape(covariances[i], n, n)", within_data: "scores[i] > empty"}
  parents:
    type: repeat
    count: width
    active: live
    index: i
    gains:
      parent:
        type: diagram
        use: robust_search/branches
        with: {n: n, m: m, periods: periods, reluctance: reluctance, steppers: steppers, D: D}
        in:
          z: z
          prediction: filters[i].filter.prediction
          Pp: filters[i].filter.Pp
          transition: filters[i].filter.transition
          noise: filters[i].filter.noise
          innovation: filters[i].filter.innovation
          sensing: filters[i].filter.sensing
          sensor_noise: filters[i].filter.gains.weighted_R
          last_L: reshape(unknowns[i], n, d) if d else D
          last_drift: reshape(drifts[i], n, n)
          was_manoeuvre: manoeuvres[i]
          run: reshape(runs[i], m, 8)
      # A reading that has left a nonlinear model's domain scores NaN, and so ends here.
      totals: scores[i] + select(parent.scores > empty, parent.scores, empty)
      is_there: ones(rows(totals))
  totals: select(parents.is_there, parents.totals, empty)
  best: largest(totals)
  count: clip(total((totals - best > hopeless) * (totals > empty / 2)), 1, width)
  chosen: ranking(totals, width, count)
  children:
    type: repeat
    count: width
    active: count
    index: j
    gains:
      place: chosen[j]
      score: totals[place] - best
      origin: place // (rows(totals) // width)
      branch: place % (rows(totals) // width) - 1
      # A row whose values are all wild leaves a manoeuvre as it is.
      option: select(branch < 0, manoeuvres[origin], branch // (2 * m - 1))
      is_manoeuvre: option == 1
      motion: parents[origin].parent.motions[option] * any(observed(z))
      used: parents[origin].parent.subsets[branch].T * (branch >= 0)
      # While the start is unknown, deviations say too little of a reading for it to be compared with another.
      singular: parents[origin].parent.is_starting * (j + 1)
      child:
        type: diagram
        use: robust_search/update
        with: {n: n, m: m, witnesses: witnesses}
        in:
          forecast: parents[origin].parent.forecast
          sensors: parents[origin].parent.sensors
          motion: motion
          used: used
          seen: observed(z)
          run: reshape(runs[origin], m, 8)
          run_if_wild: parents[origin].parent.run_if_wild
          run_if_good: parents[origin].parent.run_if_good

  # A reading is needless beside a better one with the same runs and manoeuvre, if it is further behind than it could
  # yet gain. What it can expect to gain is the divergence of Kullback and Leibler, which is taken state by state.
  new_scores: select(places <= count, children.score, empty)
  new_means: reshape(children.child.x, width, n)
  spreads: reshape(children.child.spread, width, n)
  lengths: reshape(children.child.run[:, 0], width, m)
  is_busy: row_sums(lengths) + children.singular > 0
  habits: hcat(lengths, children.is_manoeuvre, children.singular)
  rivals:
    type: repeat
    count: width
    active: count
    index: k
    gains:
      own: ones(width) @ spreads[k]
      squares: (new_means - ones(width) @ new_means[k])**2 + 2 * (spreads - own)**2
      divergences: row_sums(squares / max(spreads * min(spreads, own), 1e-290)) / 2
      leads: new_scores - new_scores[k]
      is_beaten: (places <= k) * (row_sums(habits != habits[k]) == 0) * (divergences <= 1 / 8 + leads / 2)
      is_kept: not any(is_beaten) and (new_scores[k] > idle_margin or is_busy[0] or is_busy[k])
      joins_best: is_beaten[0]
outputs:
  # A row for each reading, the best first.
  x: new_means
  spread: spreads
  parent: children.origin          # its place at the row before
  score: new_scores
  joins_best: rivals.joins_best
  is_starting: children.singular
  motion: children.motion
  run: lengths                     # for each sensor, how many values running have been wild
  span: empty_rows + 1             # the rows since the last one that had a value
  loglik: best
