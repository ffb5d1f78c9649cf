format: 1
F: [[0.0, 1.0], [0.0, 0.0]]
H: [[1.0, 0.0]]
Q: [[0.010000000000000002]]
R: [[1.0]]
x0: [0.0, 0.0]
P0: diffuse
G: [[0.0], [1.0]]
states: [z, z_velocity]
measurements: [z]
