format: 1
title: Cascade of second-order sections (df2)
params:
  sos: [[0.02, 0.04, 0.02, 1, -1.03, 0.28], [1, 2, 1, 1, -1.14, 1.1], [1, 2, 1, 1, -1.40, 0.74]]
inputs: {x: 1}
blocks:
  cascade:
    type: repeat
    count: rows(sos)
    index: i
    chain: {signal: {first: x, next: section.y}}
    blocks:
      section:
        type: diagram
        use: biquad_df2.yaml
        in: {x: signal}
        with: {b0: "sos[i, 0]", b1: "sos[i, 1]", b2: "sos[i, 2]", a1: "sos[i, 4]", a2: "sos[i, 5]"}
outputs: {y: cascade.signal}
