# The switched smoother with the fewest delays. It is driven by the filtered estimate alone, and delays only the
# continuous signal s, which has one entry for each noise input.
#
#   s = K_1b xf      K_1b = Q G' P^-1      K_1a = P^-1 G      E = Phi(t, t-L)'
#   dW/dt = -Ff(t-L)' W + E K_1a s(t), and for the older integrator also - [K_1a s](t-L)
#   x(t-L|t) = Kb P^-1 xf + P(t-L) W_older
#
# With correlated noises, K_1b = (Q G' - S K') P^-1, and s has the further term -S R^-1 e.
#
# While the gains change, the error of integration is in proportion to xf. So a state that may lie far from zero is
# measured from a moving origin, which also takes the control input. Without that origin, a control input travels beside
# s, with -P^-1 B as its part of K_1a.
#
# With an order, a Padé network takes the place of the delay, so that the smoother has finitely many states. Its error
# then swings with the period L.
format: 1
title: Switched smoother with the fewest delays
description: Driven by the filtered estimate, with one delay for each noise input
citation: Tam and Moore 1974, Fig. 3
shares: continuous_model
params:
  order: 0                         # of the network; zero is the true delay
  settles: constant(F, H, Q, G, R_density, S)
  # Whether to use the moving origin. Without it a gap made an error of 3e-5 of the state: 0.003 deviations at 100.
  centred: >-
    not (order or stationary)
    and (r > 0 or not settles or state_range(F, H, process_noise, R_density, x0[:, 0], P0) > 100)
  driven: r and not centred
  width: p + r if driven else p
  network: pade(order, L, width)
  excess: switched_excess(F, G, H, Q, R_density, order, dt, lag, S)
requires:
  - that: not order or settles
    otherwise: a network in place of the delay needs a constant model. Leave order at 0
  - that: not (order and centred)
    otherwise: a network in place of the delay cannot follow the jumps of a moving origin. Leave order at 0
  - that: definite(filter.P) or not lag
    otherwise: switched_min_delay inverts P, which is singular here. Use switched_shared_delay
time_step: dt
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: bucy_filter, in: {z: z, u: u}}
  origin:
    type: diagram
    use: moving_origin
    in: {x: filter.x, u: u, inverse_P: inverse_P, back: window.late_P @ window.to_frame}
    only_if: centred
    boxed: true
    at: [3.5, 2]
  clock: {type: clock, period: 2 * L, at: [7.5, 4]}      # one while the first integrator is the younger
  estimated:
    type: gain
    in: origin.relative if centred else filter.x
    gain: (Q @ G.T - S @ filter.K.T) @ inverse_P
    label: K_{1b}
    at: [4, 2]
  revealed: {type: gain, in: filter.innovation, gain: S @ inverse_R, label: "SR^{-1}", at: [4.5, 1]}
  noise: {type: sum, in: [estimated, -revealed], at: [4.5, 2]}
  entering:
    {type: gain, in: "vcat(noise, u) if driven else noise", gain: window.E @ loading, label: "E K_{1a}", at: [5, 2]}
  delayed:
    {type: transport_delay, in: "vcat(noise, u) if driven else noise", duration: L, at: [5, 4], label: "e^{-Ls}",
      only_if: not order}
  approximated:
    type: continuous_filter
    in: vcat(noise, u) if driven else noise
    A: network[:-width, :-width]
    B: network[:-width, -width:]
    C: network[-width:, :-width]
    D: network[-width:, -width:]
    only_if: order
    at: [5, 4]
    label: Padé
  leaving: {type: gain, in: approximated if order else delayed, gain: late_loading, label: "K_{1a}", at: [6, 4]}

  first_leaving: {type: switch, in: [leaving, "0"], control: clock, at: [8, 3], direction: up}
  first_rate: {type: sum, in: [entering, -first_leaving, -first_feedback], at: [8, 2]}
  first: {type: integrator, in: first_rate, reset: clock.rise, at: [9, 2]}
  first_feedback: {type: gain, in: first, gain: late_loop.T, label: "F_f′", at: [9, 1]}
  second_leaving: {type: switch, in: ["0", leaving], control: clock, at: [8, 5], direction: down}
  second_rate: {type: sum, in: [entering, -second_leaving, -second_feedback], at: [8, 6]}
  second: {type: integrator, in: second_rate, reset: clock.fall, at: [9, 6]}
  second_feedback: {type: gain, in: second, gain: late_loop.T, label: "F_f′", at: [9, 7]}

  older: {type: switch, in: [first, second], control: clock, at: [10, 4]}
  scaled: {type: gain, in: older, gain: window.late_P, label: P, at: [11, 4]}
  direct:
    type: gain
    in: origin.relative if centred else filter.x
    gain: window.Kb @ inverse_P
    label: K_b P^{-1}
    at: [11, 0]
  smoothed: {type: sum, in: [scaled, direct, origin.late if centred else 0 * direct], at: [12, 4]}
gains:
  window: {type: diagram, use: window_gains, connect: filter}
  inverse_P: precision(filter.P)
  inverse_R: filter.gains.V.T @ filter.gains.V
  loading: inverse_P @ (hcat(G, -B) if driven else G)
  late_loading: {type: transport_delay, in: loading, duration: gain_delay if constant(B) or centred else L}
  late_loop: {type: transport_delay, in: filter.loop, duration: gain_delay}
outputs:
  x: smoothed if lag else filter.x
  P: (window.P + reshape(excess[step % lag], n, n) if order else window.P) if lag else filter.P
wires: {older: W(t)}
terminals: {z: {label: z(t)}, u: {label: u(t)}, x: {label: x̂(t−L|t)}}
