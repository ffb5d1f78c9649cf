# The process noise that formulas give on the way from x into this row: G Q G', or for rates its integral.
format: 1
title: Noise from formulas
shares: model
params: {context: 0, q: formula_noises}
inputs: {x: n, u: r}
gains:
  density: select(context[0], call(formula_diagram.Q, q, q, x, u, context), 0)
  entry: select(context[0], call(formula_diagram.G, n, q, x, u, context), 0)
outputs:
  Q: density
  G: entry
  noise: call(formula_diagram.f.flow_noise, n, n, x, u, context) if f_is_rate else symmetric(entry @ density @ entry.T)
