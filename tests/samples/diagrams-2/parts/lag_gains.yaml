# The covariance P(k-N|k) and the last gain of the ladder, for the structures that do not need the other gains.
format: 1
title: Gain and covariance at the lag
shares: model
inputs:
  {cross: n, previous_P: n, P: n, transition: [n, n], sensing: [m, n], K: [n, m], V: [m, m], weight: 1}
gains:
  stages:
    type: repeat
    count: lag
    start: 1
    chain:
      link: {first: cross, next: stage.next_cross}
      spread: {first: previous_P, next: stage.next_spread}
    gains:
      stage:
        type: diagram
        use: stage_gains
        in: {cross: link, spread: spread, transition: transition, sensing: sensing, K: K, V: V, weight: weight}
outputs:
  P: stages[lag].stage.P if lag else P
  # Until step N the oldest state is x(0), whose gain is that of stage k.
  K: select(step == 0, K, stages[min(step, lag)].stage.K) if lag else K
