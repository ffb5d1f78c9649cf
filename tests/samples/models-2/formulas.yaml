format: 1
f:
  a: a + w / 4
  w: w - k * sin(a) + push / 50
h:
  x: sin(a)
Q: [[0.01, 0.0], [0.0, q * (1 + w**2)]]
R: [[0.04]]
x0: [0.0, 1.0]
P0: [[0.1, 0.0], [0.0, 0.1]]
controls: [push]
params:
  k: 0.25
  q: 0.01
