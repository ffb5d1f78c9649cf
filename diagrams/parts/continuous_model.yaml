# The params that the continuous-time diagrams share. A ContinuousModel sets its matrices; any may vary from row to row.
#
#   dx/dt = F x + B u + G w      z = H x + v      w and v are white, with the densities Q, R_density and, between them, S
format: 1
title: Continuous-time model
params:
  F: [[0, 1], [-1, -0.4]]
  G: [[0], [1]]
  H: [[1, 0]]
  Q: [[1]]
  R_density: [[0.1]]
  B: zeros(n, 0)
  S: zeros(p, m)
  x0: zeros(n)
  P0: eye(n)
  n: rows(F)
  m: rows(H)
  p: columns(G)
  r: columns(B)

  dt: 0.01
  lag: 200                         # in steps
  L: max(lag, 1) * dt              # the same in time; with no lag, the smoothers give the filter's estimate
  stationary: false                # use the converged gains from the start
  solved_exactly: false            # whether gains are to suit the exact solution, which verify takes, and not a run
  gain_delay: 0 if stationary else L
  process_noise: G @ Q @ G.T
  coupling: G @ S @ precision(R_density)      # the part of the process noise that the sensor's noise reveals
  steady_P: continuous_riccati(F - coupling @ H, H, symmetric(process_noise - coupling @ S.T @ G.T), R_density)
  R: zeros(0, 0)                   # only a model with a sampled sensor sets this
requires:
  - that: rows(R) == 0
    otherwise: >-
      a continuous-time diagram needs a ContinuousModel with a continuous sensor: give R_density instead of R.
      For a sampled sensor use a discrete structure, such as innovation_ladder
  - that: lag >= 0 and lag == floor(lag)
    otherwise: lag must be a whole number of steps, zero or more
  - that: not stationary or constant(F, H, Q, R_density, G, S)
    otherwise: stationary gains need a constant model, but this one varies in time
