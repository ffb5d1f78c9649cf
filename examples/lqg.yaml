# An LQG loop: a Kalman filter estimates the state of a double integrator, and the gain L feeds that estimate back.
# A fixed-lag smoother taps the loop. Its output at step k estimates x(k - lag), too late for control but more exactly.
#
#   lagflow run examples/lqg.yaml --steps 200 --probe u --plot lqg.png -o lqg.csv
format: 1
title: LQG loop with a fixed-lag smoother
params:
  T: 0.1
  A: [[1, T], [0, 1]]
  B: [[T**2 / 2], [T]]
  H: [[1, 0]]
  Q: [[0.0001, 0], [0, 0.001]]
  R: 0.01
  P0: eye(2)
  lag: 3
  # The regulator that minimises the sum of x'x + rho u^2. Its Riccati equation is the dual of the filter's.
  rho: 0.1
  S: riccati(A.T, B.T, eye(2), rho)
  L: solve(rho + B.T @ S @ B, B.T @ S @ A)
blocks:
  w:        {type: noise, cov: Q}
  v:        {type: noise, cov: R}
  Bu:       {type: gain, in: u, gain: B}
  next:     {type: sum, in: [Bu, Ax, w]}
  x:        {type: delay, in: next, initial: [1, 0]}
  Ax:       {type: gain, in: x, gain: A}
  Hx:       {type: gain, in: x, gain: H}
  z:        {type: sum, in: [Hx, v]}
  filter:
    {type: diagram, use: kalman_filter, in: {z: z, u: u}, with: {A: A, B: B, H: H, Q: Q, R: R, x0: [0, 0], P0: P0}}
  u:        {type: gain, in: filter.x, gain: -L}
  smoother:
    type: diagram
    use: innovation_ladder
    in: {z: z, u: u}
    with: {A: A, B: B, H: H, Q: Q, R: R, x0: [0, 0], P0: P0, lag: lag}
outputs: {x: x, filtered: filter.x, smoothed: smoother.x}
wires: {z: z, u: u}
