# What is known of the way into this step: B u(k-1), and with correlated noise the part of w(k-1) that z(k-1) reveals.
format: 1
title: Known inputs
shares: model
inputs: {u: r, z: m, coupling: [n, m]}
blocks:
  last_u: {type: delay, in: u, at: [0, 0]}
  controlled: {type: gain, in: last_u, gain: control, label: B, boxed: true, at: [1, 0]}
  revealed: {type: gain, in: z, gain: coupling, label: GT, at: [0, -1]}
  last_revealed: {type: delay, in: revealed, at: [1, -1]}
  known: {type: sum, in: [controlled, last_revealed], at: [2, 0]}
gains:
  control: {type: delay, in: B, steps: 0 if arriving else 1, initial: B}
outputs: {out: known}
