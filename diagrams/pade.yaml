# The filter of the model extended with a Padé approximation of the delay. Stable, suboptimal.
#
#   The network:    dd/dt = Ad d + Bd x          y = Cd d + Dd x, close to x(t-L)
#   Its estimate:   dd/dt = Ad d + Bd xf + Kd e      Kd = cov(d, x) H' R^-1
#
# The extended filter's own covariance describes y and can fall below the optimum. P is that of the error against the
# true x(t-L). Where the excess settles it is a constant. Elsewhere it is zero, and parts/pade_error.yaml follows it.
format: 1
title: Padé smoother
description: A rational approximation in place of the delay; stable, but suboptimal
citation: Moore 1973, section 7
shares: continuous_model
params:
  settles: constant(F, H, Q, G, R_density, S)
  order: pade_order(F, H, process_noise, R_density, G @ S, L, dt) if lag and settles else 4
  network: pade(order, L if lag else 100 * order * dt, n)     # with no lag it is unused, and any slow one will do
  Ad: network[:-n, :-n]
  Bd: network[:-n, -n:]
  Cd: network[-n:, :-n]
  Dd: network[-n:, -n:]
  rest: -solve(Ad, Bd)             # the network starts as if x had always been x(0)
  start: pade_start(Ad, Bd, F, L) if lag and constant(F) else rest      # but x0, which may be large, had kept its speed
  steady_loop: F - coupling @ H - steady_P @ H.T @ precision(R_density) @ H
  steady_cross: sylvester(Ad, steady_loop.T, -Bd @ steady_P)
  steady_drive: Bd @ steady_cross.T - steady_cross @ H.T @ precision(R_density) @ H @ steady_cross.T / 2
  excess: pade_excess(F, H, process_noise, R_density, order, L, G @ S) if settles else 0
requires:
  - that: dt * fastest_pole(Ad) < 1.3
    otherwise: the step dt is too long for the fastest pole of the Padé network. Lower its order, or raise the lag
  # A high order is far from normal. With independent noises the variances were right at 10.7, and 3 times off at 12.6.
  - that: not lag or dt * pade_norm(order, L) < (10 if constant(S) and not any(S) else 2.7)
    otherwise: the step dt is too long to integrate a Padé network of this order. Lower the order, or shorten the step
time_step: dt
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: bucy_filter, in: {z: z, u: u}}
  driven: {type: gain, in: filter.x, gain: Bd, label: B_d, at: [4, 2]}
  update: {type: gain, in: filter.innovation, gain: cross @ filter.sensing, label: K_d, at: [5, 1]}
  rate: {type: sum, in: [driven, update, feedback], at: [5, 2]}
  state: {type: integrator, in: rate, initial: start @ x0, at: [6, 2]}
  feedback: {type: gain, in: state, gain: Ad, label: A_d, at: [6, 3]}
  delayed: {type: gain, in: state, gain: Cd, label: C_d, at: [7, 2]}
  direct: {type: gain, in: filter.x, gain: Dd, label: D_d, at: [7, 4]}
  smoothed: {type: sum, in: [delayed, direct], at: [8, 2]}
gains:
  varying:
    type: integrator
    in: Ad @ varying + Bd @ filter.P + varying @ filter.loop.T
    initial: rest @ P0
    only_if: not stationary
  cross: steady_cross if stationary else varying
  half: Ad @ spread + Bd @ cross.T - filter.weight / 2 * (cross @ filter.information @ cross.T)
  spread:
    type: integrator
    in: half + half.T
    initial: sylvester(Ad, Ad.T, -steady_drive - steady_drive.T) if stationary else rest @ P0 @ rest.T
  mixed: Cd @ cross @ Dd.T
  own: symmetric(Cd @ spread @ Cd.T + mixed + mixed.T + Dd @ filter.P @ Dd.T)
  truth:
    type: diagram
    use: pade_error
    in: {P: filter.P, loop: filter.loop, information: filter.information, cross: cross, own: own}
    with: {Ad: Ad, Bd: Bd, Cd: Cd, Dd: Dd, rest: rest}
    only_if: lag and not any(excess)
outputs:
  x: smoothed if lag else filter.x
  P: (own + excess if any(excess) else truth) if lag else filter.P
  own_P: own if lag else filter.P
terminals: {z: {label: z(t)}, u: {label: u(t)}, x: {label: x̂(t−L|t)}}
