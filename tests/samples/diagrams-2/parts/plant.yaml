# x(k+1) = A x(k) + B u(k) + G w(k), starting from x(0) = initial.
format: 1
title: State equation
shares: model
requires:
  - that: not arriving
    otherwise: a continuous model is simulated at a fixed interval, so give dt
inputs: {w: p, u: r, initial: n}
blocks:
  noise: {type: gain, in: w, gain: G, boxed: true, at: [0, 0]}
  control: {type: gain, in: u, gain: B, boxed: true, at: [1, -1]}
  following: {type: sum, in: [noise, control, propagated], at: [1, 0]}
  x: {type: delay, in: following, initial: initial, at: [2, 0]}
  propagated: {type: gain, in: x, gain: A, boxed: true, at: [2, 1]}
outputs: {x: x}
