# A ship, seen by a radar at the origin. Units: metres, seconds and degrees.
#
#   lagflow smooth examples/radar.csv --model examples/radar.yaml --time t
format: 1
params:
  q: 0.05             # the density of the acceleration's noise
  range_std: 5
  bearing_std: 1
f:
  east: east + dt * east_velocity
  east_velocity: east_velocity
  north: north + dt * north_velocity
  north_velocity: north_velocity
h:
  range: hypot(east, north)
  bearing: atan2(east, north) * 180 / pi      # clockwise from north
angles: {bearing: 360}
Q:
  - [q * dt**3 / 3, q * dt**2 / 2, 0, 0]
  - [q * dt**2 / 2, q * dt, 0, 0]
  - [0, 0, q * dt**3 / 3, q * dt**2 / 2]
  - [0, 0, q * dt**2 / 2, q * dt]
R: diag([range_std**2, bearing_std**2])
x0: [-300, 0, 800, 0]
P0: diag([50**2, 5**2, 50**2, 5**2])
