"""A chain of integrators measured at any times, from a diffuse start, in 150 digits."""

from math import factorial

import mpmath
import numpy as np

_mp = mpmath.mp.clone()
_mp.dps = 150


def integrator_smoother(order, process_std, measurement_std, t, z, lag, rows):
    """The means and the deviations of these rows. The other rows without a measurement are stepped over exactly."""
    ends = [len(z) - 1 if lag is None else min(row + lag, len(z) - 1) for row in rows]
    kept = sorted({0, *rows, *ends, *np.flatnonzero(~np.isnan(z)).tolist()})
    x, P, steps, n = _mp.zeros(order, 1), _mp.eye(order) * 10**60, [], range(order)
    for before, row in zip([0, *kept], kept, strict=False):
        h = _mp.mpf(float(t[row])) - float(t[before])
        A = _mp.matrix([[h ** (j - i) / factorial(j - i) if j >= i else 0 for j in n] for i in n])
        powers = [[2 * order - 1 - i - j for j in n] for i in n]
        Q = _mp.matrix(
            [
                [h**k / (k * factorial(order - 1 - i) * factorial(order - 1 - j)) for j, k in enumerate(powers[i])]
                for i in n
            ]
        )
        xp, Pp = A * x, A * P * A.T + Q * process_std**2
        J, x, P = P * A.T * Pp**-1, xp, Pp
        if not np.isnan(z[row]):
            K = P[:, 0] / (P[0, 0] + measurement_std**2)
            x, P = x + K * (float(z[row]) - x[0]), P - K * P[0, :]
        steps.append((xp, Pp, J, x, P))
    results = []
    for row, end in zip(rows, ends, strict=True):
        x, P = steps[kept.index(end)][3:]
        for k in range(kept.index(end), kept.index(row), -1):
            (xp, Pp, J), (xf, Pf) = steps[k][:3], steps[k - 1][3:]
            x, P = xf + J * (x - xp), Pf + J * (P - Pp) * J.T
        results.append([[float(x[i]), float(_mp.sqrt(P[i, i])) if P[i, i] < 1e45 else np.inf] for i in n])
    return np.moveaxis(results, 2, 0)
