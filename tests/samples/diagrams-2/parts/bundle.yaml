# A linear structure run over several series at once. They have the same gaps, so they share its gains.
#
# Each series is a column of the signals. The unknowns of a split prior (see estimator) take further columns, and
# their triangle gets a right-hand side for each series.
format: 1
title: Several series
shares: model
params:
  structure_diagram: innovation_ladder
  series: 2
  D: zeros(n, 0)
  d: columns(D)
  information: zeros(d, d + 1)
  units: ones(d)
  interval: false
inputs: {z: [m, series], u: [r, series]}
blocks:
  structure:
    type: diagram
    use: $structure_diagram
    in: {z: "hcat(z, zeros(m, d))", u: "hcat(u, zeros(r, d))"}
    with: {x0: "hcat(x0 @ ones(1, series), D)"}
gains:
  known: {type: delay, in: triangle, initial: "hcat(information[:, :d], zeros(d, series))"}
  evidence:
    type: diagram
    use: evidence
    connect: structure.filter
    in: {known: known}
    with: {d: d, series: series, units: units}
  triangle: evidence.triangle
  final: {type: advance, in: final, final: triangle, only_if: interval and d}
  after: final if interval and d else triangle
  unknowns: -(back_substitute(after[:, :d]) @ after[:, d:])
outputs:
  x: structure.x[:, :series] + structure.x[:, series:] @ unknowns
  loglik: evidence.loglik
