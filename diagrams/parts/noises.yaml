# The model's seeded noises, jointly Gaussian, and its initial state.
format: 1
title: Noises
shares: model
params: {seed: 0}
blocks:
  both: {type: noise, cov: "vcat(hcat(Q, S), hcat(S.T, R))", seed: seed}
  deviation: {type: noise, cov: P0, seed: seed}
outputs:
  w: both[:p]
  v: both[p:]
  initial: x0 + deviation
