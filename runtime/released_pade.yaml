# pade as the second release had it. It is never run: see runtime/migrations.py.
format: 1
shares: continuous_model
params:
  order: 4
  network: pade(order, L if lag else 100 * order * dt, n)
  Ad: network[:-n, :-n]
  Bd: network[:-n, -n:]
  Cd: network[-n:, :-n]
  Dd: network[-n:, -n:]
  rest: -solve(Ad, Bd)
  steady_loop: F - steady_P @ H.T @ precision(R_density) @ H
  steady_cross: sylvester(Ad, steady_loop.T, -Bd @ steady_P)
  steady_drive: Bd @ steady_cross.T - steady_cross @ H.T @ precision(R_density) @ H @ steady_cross.T / 2
  excess: pade_excess(F, H, process_noise, R_density, order, L) if constant(F, H, Q, G, R_density) else 0
requires:
  - that: dt * fastest_pole(Ad) < 1.3
    otherwise: the step dt is too long for the fastest pole of the Padé network. Lower its order, or raise the lag
  - that: constant(S) and not any(S)
    otherwise: pade needs independent noises, without S. Use switched_shared_delay
time_step: dt
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: bucy_filter, in: {z: z, u: u}}
  driven: {type: gain, in: filter.x, gain: Bd}
  update: {type: gain, in: filter.innovation, gain: cross @ filter.sensing}
  rate: {type: sum, in: [driven, update, feedback]}
  state: {type: integrator, in: rate, initial: rest @ x0}
  feedback: {type: gain, in: state, gain: Ad}
  delayed: {type: gain, in: state, gain: Cd}
  direct: {type: gain, in: filter.x, gain: Dd}
  smoothed: {type: sum, in: [delayed, direct]}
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
