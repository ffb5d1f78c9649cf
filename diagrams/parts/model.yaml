# The params that the discrete-time diagrams share. A Model sets its matrices; any of them may vary in time.
#
#   x(k+1) = A x(k) + B u(k) + G w(k)      cov w = Q, cov v = R, S = E[w v']
#   z(k)   = H x(k) + v(k)                 x0 and P0 describe x(0) before z(0) is seen
format: 1
title: Discrete-time model
params:
  A: [[0.9]]
  H: [[1]]
  Q: [[0.19]]
  R: [[1]]
  G: eye(n)
  B: zeros(n, 0)
  S: zeros(p, m)
  x0: zeros(n)
  P0: eye(n)
  n: rows(A)
  m: rows(H)
  p: columns(G)
  r: columns(B)

  lag: 3
  stationary: false                # use the converged gains from the first step
  tick: 0 if stationary else 1     # the length of a delay that holds a gain
  forced: r > 0 or any(S) if constant(S) else true
  noise_free: false                # whether R is singular, so that a variance can become exactly zero
  has_diagonal_R: false            # whether R is diagonal, though it varies in time
  moving: 1                        # as a signal, 0 holds the state still in the empty rows that flush a smoother
  filter_diagram: linear_filter
  gain_diagram: riccati            # or square_root
  track_R: true                    # whether an adaptive structure follows R, which its tracker of Q must know
  periods: zeros(m)                # of the measurements that are angles

  # The variances of each row's noises are divided by these weights. A robust run gives the last two as signals.
  sensor_weights: 1                # one for each measurement
  process_weights: 1               # one for each state, for the noise that leads into the row
  jump_variances: zeros(n)         # added to that noise
  weighted_R: R / sqrt(sensor_weights * sensor_weights.T)

  # A filter that does not remember is given its estimate and covariance of the row before (see robust_search/beam).
  remembers: true
  given_x: 0
  given_P: 0

  # A NonlinearModel has functions in place of A, B and H, and chooses nonlinear_filter.
  linearisation_diagram: tangent   # or sigma_points
  motion_diagram: $linearisation_diagram
  sensor_diagram: $linearisation_diagram
  transition_function: 0
  sensing_function: 0
  transition_jacobian: 0
  sensing_jacobian: 0
  has_jacobians: [0, 0]
  sigma_scaling: [1, 2, 0]         # alpha, beta and kappa
  within_data: 1                   # as a signal, 0 in the empty rows that flush a smoother, which no function may see
  formula_diagram: 0               # a diagram with the outputs f, h, Q and G, as far as those are written as formulas
  formula_checks: 0                # a diagram whose requirements name the formula that has left its domain
  formula_values: zeros(0)         # the numbers in the formulas' params
  has_formulas: false
  formula_noises: 0                # if the formulas give G and Q, the number of noises. The param Q then scales them
  f_is_rate: false                 # whether f is a rate of change, and Q a density
  linearisation_path: 0            # as a signal, the states to linearise about, in place of the filter's own
  linearisation_P: 0               # and their covariances

  # A continuous model sampled at any times writes A, B and Q in terms of these. The interval dt is known only when
  # it ends, so the matrices given at a step then lead into that step instead of out of it.
  arriving: false
  F: zeros(1, 1)
  noise_density: zeros(1, 1)
  control_rate: zeros(1, 0)
  dt: 1
requires:
  - that: lag >= 0 and lag == floor(lag)
    otherwise: lag must be a whole number of rows, zero or more
  - that: not stationary or constant(A, H, Q, R, G, S)
    otherwise: stationary gains need a constant model, but this one varies in time (for a continuous one, give dt)
