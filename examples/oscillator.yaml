# A damped oscillator that white noise shakes, with a sensor that reads its position continuously.
format: 1
states: [position, velocity]
measurements: [position]
F: [[0, 1], [-1, -0.4]]
G: [[0], [1]]
H: [[1, 0]]
Q: [[1]]
R_density: [[0.1]]
x0: [0, 0]
P0: [[1, 0], [0, 1]]
