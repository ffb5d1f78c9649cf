format: 1
time_step: 0.01
params: {kp: 2, ki: 1, kd: 0.5}
blocks:
  r: {type: step}
  e: {type: sum, in: [r, -y]}
  u: {type: pid, in: e, kp: kp, ki: ki, kd: kd, tf: 0.05}
  y: {type: continuous_filter, in: u, b: [1], a: [1, 3, 3, 1]}
outputs: {y: y}
