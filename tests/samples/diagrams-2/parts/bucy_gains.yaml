# The gain and covariance of the Kalman-Bucy filter, from the Riccati equation (Anderson 1969, equations 3 and 4).
#
#   dP/dt = F P + P F' + G Q G' - K R K'      K = (P H' + G S) R^-1      Ff = F - K H
#
# R^-1 is V' V. A missing measurement gets a row and a column of zeros in V.
format: 1
title: Riccati equation
shares: continuous_model
time_step: dt
requires:
  - that: stationary or all(P0 < inf) or step < 0
    otherwise: >-
      a diagram on its own needs a finite P0, or stationary gains. A diffuse start is run by smooth and Smoother
  - that: stationary or not dt * total(K.T * H) > 1
    otherwise: >-
      the step dt is too long for the filter's fastest pole, which a wide P0 or a long gap makes faster.
      Shorten it, or use the discretised smoother, which smooth runs when no structure is named
  - that: stationary or not constant(F) or dt * fastest_pole(F) < 1.3
    otherwise: >-
      the step dt is too long for the model's fastest pole: the Riccati equation needs their product to be below 1.3.
      Shorten it, or use the discretised smoother, which smooth runs when no structure is named
inputs: {seen: m}
gains:
  used: ones(m) if stationary else seen
  V: whiten(used * R_density * used.T)
  sensed: V @ H
  rate: symmetric(drift + drift.T + process_noise - spread @ spread.T)
  varying: {type: integrator, in: rate, initial: P0, only_if: not stationary}
  P: steady_P if stationary else varying
  drift: F @ P
  spread: P @ sensed.T + G @ S @ V.T
  K: spread @ V
outputs:
  P: P
  K: K
  V: V
  loop: F - K @ H
  sensing: sensed.T @ V            # H' R^-1
  information: sensed.T @ sensed   # H' R^-1 H
  # Stationary gains ignore gaps, but a row with nothing in it must not count as having reduced a covariance.
  weight: any(seen) if stationary else 1
