"""The textbook filter and backward pass in 200 digits, for records too long to condition directly."""

import mpmath
import numpy as np

from .criterion import Moments


def precise_smoother(model, z, lag):
    """For a constant model with one sensor and a regular predicted covariance. A diffuse prior becomes 1e60."""
    with mpmath.workdps(200):
        A, H, Q, R = (mpmath.matrix(np.atleast_2d(model[name]).tolist()) for name in "AHQR")
        x = mpmath.matrix(list(model["x0"]))
        P = mpmath.eye(len(x)) * 10**60 if isinstance(model["P0"], str) else mpmath.matrix(model["P0"].tolist())
        steps, loglik = [], 0
        for value in z:
            xp, Pp = x, P
            if not np.isnan(value):
                e, variance = value - (H * x)[0], (H * P * H.T + R)[0]
                x, P = x + P * H.T * e / variance, P - P * H.T * H * P / variance
                loglik -= (mpmath.log(2 * mpmath.pi * variance) + e**2 / variance) / 2
            steps.append((xp, Pp, x, P, P * A.T * (A * P * A.T + Q) ** -1))
            x, P = A * x, A * P * A.T + Q

        def backwards(last, first):
            x, P = steps[last][2:4]
            found = [(x, P)]
            for k in range(last - 1, first - 1, -1):
                (xp, Pp), (xf, Pf, J) = steps[k + 1][:2], steps[k][2:]
                x, P = xf + J * (x - xp), Pf + J * (P - Pp) * J.T
                found.append((x, P))
            return found[::-1]

        last = len(z) - 1
        rows = backwards(last, 0) if lag is None else [backwards(min(j + lag, last), j)[0] for j in range(len(z))]
        mean, cov = (np.array([part.tolist() for part in parts], dtype=float) for parts in zip(*rows, strict=True))
        return Moments(mean[:, :, 0], cov), float(loglik)
