# The Nile's yearly flow, in units of 1e8 m³, as a random walk seen through noise.
# Q and R are Durbin and Koopman's maximum-likelihood values.
format: 1
states: [level]
measurements: [volume]
A: [[1]]
H: [[1]]
Q: [[1469.1]]
R: [[15099]]
x0: [1000]
P0: [[1000000]]
