# Weekly CO2 at Mauna Loa, in ppm: a level with a drifting slope, plus a yearly and a half-yearly cycle.
# Each cycle is a pair of states that rotates by 2π·7/365.25 a week, or by twice that.
# Q and R are maximum-likelihood values for co2.csv.
format: 1
states: [level, slope, annual, annual_quadrature, semiannual, semiannual_quadrature]
measurements: [co2]
A:
  - [1, 1,  0,              0,               0,              0]
  - [0, 1,  0,              0,               0,              0]
  - [0, 0,  0.992758633525, 0.120126165182,  0,              0]
  - [0, 0, -0.120126165182, 0.992758633525,  0,              0]
  - [0, 0,  0,              0,               0.971139408877, 0.238512575194]
  - [0, 0,  0,              0,              -0.238512575194, 0.971139408877]
H: [[1, 0, 1, 0, 1, 0]]
Q:
  - [0.0196, 0,       0,      0,      0,      0]
  - [0,      3.61e-8, 0,      0,      0,      0]
  - [0,      0,       1.4e-5, 0,      0,      0]
  - [0,      0,       0,      1.4e-5, 0,      0]
  - [0,      0,       0,      0,      1.4e-5, 0]
  - [0,      0,       0,      0,      0,      1.4e-5]
R: [[0.0855]]
x0: [315, 0, 0, 0, 0, 0]
P0:
  - [25, 0,      0, 0, 0, 0]
  - [0,  0.0025, 0, 0, 0, 0]
  - [0,  0,      9, 0, 0, 0]
  - [0,  0,      0, 9, 0, 0]
  - [0,  0,      0, 0, 1, 0]
  - [0,  0,      0, 0, 0, 1]
