# switched_min_delay as the second release had it. It is never run: see runtime/migrations.py.
format: 1
shares: continuous_model
params:
  order: 0
  width: p + r
  network: pade(order, L, width)
  excess: switched_excess(F, G, H, Q, R_density, order, dt, lag)
requires:
  - that: not order or constant(F, H, Q, G, R_density)
    otherwise: a network in place of the delay needs a constant model. Leave order at 0
  - that: definite(filter.P) or not lag
    otherwise: switched_min_delay inverts P, which is singular here. Use switched_shared_delay
  - that: constant(S) and not any(S)
    otherwise: switched_min_delay needs independent noises, without S. Use switched_shared_delay
time_step: dt
inputs: {z: m, u: r}
blocks:
  filter: {type: diagram, use: bucy_filter, in: {z: z, u: u}}
  clock: {type: clock, period: 2 * L}
  noise: {type: gain, in: filter.x, gain: Q @ G.T @ inverse_P}
  entering: {type: gain, in: "vcat(noise, u) if r else noise", gain: window.E @ loading}
  delayed:
    {type: transport_delay, in: "vcat(noise, u) if r else noise", duration: L,
      only_if: not order}
  approximated:
    type: continuous_filter
    in: vcat(noise, u) if r else noise
    A: network[:-width, :-width]
    B: network[:-width, -width:]
    C: network[-width:, :-width]
    D: network[-width:, -width:]
    only_if: order
  leaving: {type: gain, in: approximated if order else delayed, gain: late_loading}
  first_leaving: {type: switch, in: [leaving, "0"], control: clock}
  first_rate: {type: sum, in: [entering, -first_leaving, -first_feedback]}
  first: {type: integrator, in: first_rate, reset: clock.rise}
  first_feedback: {type: gain, in: first, gain: late_loop.T}
  second_leaving: {type: switch, in: ["0", leaving], control: clock}
  second_rate: {type: sum, in: [entering, -second_leaving, -second_feedback]}
  second: {type: integrator, in: second_rate, reset: clock.fall}
  second_feedback: {type: gain, in: second, gain: late_loop.T}
  older: {type: switch, in: [first, second], control: clock}
  scaled: {type: gain, in: older, gain: window.late_P}
  direct: {type: gain, in: filter.x, gain: window.Kb @ inverse_P}
  smoothed: {type: sum, in: [scaled, direct]}
gains:
  window: {type: diagram, use: window_gains, connect: filter}
  inverse_P: precision(filter.P)
  loading: inverse_P @ hcat(G, -B)
  late_loading: {type: transport_delay, in: loading, duration: gain_delay if constant(B) else L}
  late_loop: {type: transport_delay, in: filter.loop, duration: gain_delay}
outputs:
  x: smoothed if lag else filter.x
  P: (window.P + reshape(excess[step % lag], n, n) if order else window.P) if lag else filter.P
