format: 1
A: [[0.5]]
H: [[1.0]]
Q: [[1.0]]
R: [[0.25]]
x0: [0.0]
P0: stationary
D: [[2.0]]
