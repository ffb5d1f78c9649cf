format: 1
title: FIR filter, transposed form
params: {h: [0.1, 0.2, 0.4, 0.2, 0.1]}
inputs: {x: 1}
blocks:
  line:
    type: repeat
    count: rows(h)
    index: i
    chain: {partial: {first: 0, next: held}}
    blocks:
      tap: {type: gain, in: x, gain: "h[4 - i]"}
      added: {type: sum, in: [partial, tap]}
      held: {type: delay, in: added}
outputs: {y: "line[4].added"}
