format: 1
f:
  a: a + dt * w
  w: w + dt * sin(t) / 10
h:
  bearing: a
Q: diag([dt, dt / 10])
R: [[1.0]]
x0: [300.0, 6.0]
P0: [[9.0, 0.0], [0.0, 9.0]]
angles:
  bearing: 360
