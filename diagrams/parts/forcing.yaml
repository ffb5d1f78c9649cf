# What is known of the way into this step: B u(k-1), and with correlated noise the part of w(k-1) that z(k-1) reveals.
format: 1
title: Known inputs
shares: model
inputs: {u: r, z: m, coupling: [n, m]}
blocks:
  last_u: {type: delay, in: u}
  controlled: {type: gain, in: last_u, gain: control, label: B}
  revealed: {type: gain, in: z, gain: coupling}
  last_revealed: {type: delay, in: revealed}
  known: {type: sum, in: [controlled, last_revealed]}
gains:
  control: {type: delay, in: B, steps: 0 if arriving else 1, initial: B}
outputs: {out: known}
