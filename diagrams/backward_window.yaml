# At every step, N backward steps from the newest estimate.
#
#   x(k-i|k) = xf(k-i) + J(k-i) (x(k-i+1|k) - xp(k-i+1))      for i = 1..N
format: 1
title: Backward window
description: N backward steps from the newest estimate, at every step
citation: After Rauch, Tung and Striebel
shares: model
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: $filter_diagram, in: {z: z, u: u}}
  window:
    type: repeat
    at: [4, 0]
    count: lag
    index: i
    start: 1
    chain:
      later: {first: filter.x, next: smoothed}
      predicted: {first: filter.prediction, next: older_prediction}
      filtered: {first: filter.previous, next: older_estimate}
      J: {first: back.J, next: older_J}
      drop: {first: filter.weight * (filter.Pp - filter.P), next: older_drop}
      gained: {first: 0, next: passed}
    blocks:
      difference: {type: sum, in: [later, -predicted], at: [0, 4]}
      update: {type: gain, in: difference, gain: J, label: "J_{$i}", at: [1, 4]}
      smoothed: {type: sum, in: [filtered, update], at: [2, 4]}
      older_prediction: {type: delay, in: predicted, at: [1, 5]}
      older_estimate: {type: delay, in: filtered, at: [3, 2]}
    gains:
      passed: J @ (gained + drop) @ J.T
      older_J: {type: delay, in: J, steps: tick}
      older_drop: {type: delay, in: drop}
gains:
  back: {type: diagram, use: backward_gain, connect: filter}
  late_P: {type: delay, in: filter.P, steps: lag * tick}
outputs: {x: window.later, P: symmetric(late_P - window.gained), loglik: filter.loglik}
terminals: {z: {label: z(k)}, u: {label: u(k)}, x: {label: x̂(k−$lag|k)}}
