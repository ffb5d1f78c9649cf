# The model's seeded noises, jointly Gaussian, and its initial state.
format: 1
title: Noises
shares: model
params: {seed: 0}
blocks:
  both: {type: noise, cov: "vcat(hcat(Q, S), hcat(S.T, R))", seed: seed, label: "w, v", at: [0, 0]}
  deviation: {type: noise, cov: P0, seed: seed, label: x(0), at: [3, -1], direction: down}
outputs:
  w: both[:p]
  v: both[p:]
  initial: x0 + deviation
