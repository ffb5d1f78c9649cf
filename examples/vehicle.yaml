# A car with GPS, and an inertial sensor whose biases are estimated too. Units: metres, seconds and radians.
#
#   lagflow smooth examples/vehicle.csv --model examples/vehicle.yaml --time t
#
# The inertial readings drive the motion, so they are the control inputs. Rows without a fix leave the GPS cells empty.
format: 1
continuous: true      # f gives rates of change, and Q is a density
controls: [forward, left, turn_rate]
params:
  accelerometer_noise: 0.02
  gyro_noise: 0.001
  gps_std: 2
  ahead: forward - forward_bias
  aside: left - left_bias
f:
  east: east_velocity
  north: north_velocity
  east_velocity: ahead * cos(heading) - aside * sin(heading)
  north_velocity: ahead * sin(heading) + aside * cos(heading)
  heading: turn_rate - gyro_bias      # anticlockwise from east
  forward_bias: 0
  left_bias: 0
  gyro_bias: 0
h:
  gps_east: east
  gps_north: north
Q: diag([0, 0, accelerometer_noise, accelerometer_noise, gyro_noise, 1e-4, 1e-4, 1e-6]**2)
R: gps_std**2
x0: [0, 0, 10, 0, 0, 0, 0, 0]
P0: diag([10, 10, 2, 2, 0.1, 0.2, 0.2, 0.01]**2)
