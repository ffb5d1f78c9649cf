# The signal model, driven by seeded noise.
#
#   x(k+1) = A x(k) + B u(k) + G w(k)      z(k) = H x(k) + D u(k) + v(k)
format: 1
title: Signal model
description: The model itself, with seeded noise
citation: Moore 1973, Fig. 1a
shares: model
params: {seed: 0, feedthrough: "zeros(m, r)"}
inputs: {u: r}
blocks:
  noises: {type: diagram, use: noises, with: {seed: seed}}
  plant: {type: diagram, use: plant, connect: noises, in: {u: u}, at: [1, 0]}
  signal: {type: gain, in: plant.x, gain: H, boxed: true, at: [4, 0]}
  direct: {type: gain, in: u, gain: feedthrough, label: D, boxed: true, at: [4, -2]}
  measurement: {type: sum, in: [signal, noises.v, direct], at: [5, 0]}
outputs: {x: plant.x, z: measurement, w: noises.w, v: noises.v}
terminals: {u: {label: u(k)}, x: {label: x(k), at: [6, 1]}, z: {label: z(k)}, w: {hidden: true}, v: {hidden: true}}
