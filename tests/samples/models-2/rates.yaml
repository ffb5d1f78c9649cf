format: 1
f:
  a: w
  w: push / 50 - sin(a) / 16
h:
  x: sin(a)
Q: [[0.01]]
R: [[0.04]]
x0: [0.0, 0.25]
P0: [[0.1, 0.0], [0.0, 0.1]]
G: [[0.0], [1.0]]
controls: [push]
continuous: true
