format: 1
states: [position, speed]
measurements: [range]
A: [[1, 1], [0, 1]]
B: [[0.5], [1]]
G: [[0.5], [1]]
H: [[1, 0]]
Q: 1e-2
R: 4
S: [[0.1]]
x0: [0, 1]
P0: [[.inf, 0], [0, 9]]
