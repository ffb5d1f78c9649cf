# x(k+1) = A x(k) + B u(k) + G w(k), starting from x(0) = initial.
format: 1
title: State equation
shares: model
requires:
  - that: not arriving
    otherwise: a continuous model is simulated at a fixed interval, so give dt
inputs: {w: p, u: r, initial: n}
blocks:
  noise: {type: gain, in: w, gain: G}
  control: {type: gain, in: u, gain: B}
  following: {type: sum, in: [noise, control, propagated]}
  x: {type: delay, in: following, initial: initial}
  propagated: {type: gain, in: x, gain: A}
outputs: {x: x}
