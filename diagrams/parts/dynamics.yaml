# The transition and the process noise that lead into this step, with correlated noise taken out.
#
# With T = S R^-1 over the measurements that are there, w = T v + w' and w' is independent of v, so that
#   x(k+1) = (A - G T H) x(k) + B u(k) + G T z(k) + G w'(k)      cov w' = Q - T S'
format: 1
title: Transition into the step
shares: model
params: {wait: 0 if arriving or stationary else 1}
inputs: {seen: m}
gains:
  T: (S * seen.T) @ precision(seen * R * seen.T) if (any(S) if constant(S) else true) else zeros(p, m)
  coupling: G @ T
  leaving: A - coupling @ H if (any(S) if constant(S) else true) else A
  loading: G @ (Q - T @ S.T)
  transition: {type: delay, in: leaving, steps: wait, initial: A}
  noise: {type: delay, in: loading @ G.T, steps: wait, initial: G @ Q @ G.T}
  noise_cross: {type: delay, in: loading, steps: wait, initial: G @ Q}
  noise_gain: {type: delay, in: G, steps: wait, initial: G}
outputs:
  transition: transition if constant(moving) else select(moving, transition, eye(n))
  leaving: leaving
  noise: noise / sqrt(process_weights * process_weights.T) + diag(jump_variances)
  noise_gain: noise_gain / sqrt(process_weights)
  noise_cross: noise_cross / sqrt(process_weights)
  coupling: coupling
