"""Smoothing with no Kalman recursion: write down the joint Gaussian of all states and measurements, and condition."""

from dataclasses import dataclass

import mpmath
import numpy as np
from scipy.linalg import block_diag

from .criterion import Moments

_mp = mpmath.mp.clone()
_mp.dps = 300
_to_exact = np.frompyfunc(_mp.mpf, 1, 1)

DIFFUSE = 1e80  # stands in for an infinite prior variance
UNDETERMINED = 1e50  # from a diffuse start, a variance above this still grows with DIFFUSE
REDUNDANT = 1e-200  # a measurement with less than this share of its variance left repeats earlier ones


@dataclass(frozen=True)
class Posterior:
    """`means[k, j]` and `covs[k, j]` describe x(j) given z(0..k)."""

    means: np.ndarray
    covs: np.ndarray
    loglik: float
    """Redundant measurements add nothing. From a diffuse start, this is Durbin and Koopman's diffuse likelihood."""

    def smooth(self, lag=None):
        """Row j is x(j) given z(0..min(j + lag, T - 1)); `None` is fixed interval."""
        steps = len(self.means)
        rows = np.arange(steps)
        seen = np.minimum(rows + (steps if lag is None else lag), steps - 1)
        return Moments(self.means[seen, rows], self.covs[seen, rows])

    def fixed_point(self, at):
        """The rows are x(at) given z(0..k), for k = at..T-1."""
        return Moments(self.means[at:, at], self.covs[at:, at])


def condition(model, z, u=None, *, exact=False):
    """Condition every state on every leading part of `z`. `model` is a dict of the arguments of Model.

    float64 serves well-conditioned models, up to a few hundred rows. `exact` works to 300 digits, for about ten rows,
    and also takes singular covariances, any scale, and a diffuse start (`P0="diffuse"`, or `inf` on its diagonal).
    """
    z = np.array(z, dtype=float).reshape(len(z), -1)
    steps, m = z.shape
    lift = _to_exact if exact else np.asarray
    diffuse = isinstance(model["P0"], str) or np.isinf(model["P0"]).any()
    if diffuse and not exact:
        raise ValueError("a diffuse start needs exact=True")
    unbounded = UNDETERMINED if diffuse else np.inf
    states, sensors, source_mean, source_cov = _joint(model, u, steps, m, lift)

    present = np.argwhere(~np.isnan(z))
    sensors = sensors[present[:, 0], present[:, 1]]
    weighted = source_cov @ sensors.T
    x_mean, x_cov = states @ source_mean, states @ source_cov @ states.swapaxes(1, 2)
    cross, z_cov = states @ weighted, sensors @ weighted
    residual = lift(z[~np.isnan(z)]) - sensors @ source_mean
    floor = z_cov.diagonal() * (REDUNDANT if exact else 0.0)

    means, covs, loglik = [], [], 0.0
    for k in range(steps):
        for i in np.flatnonzero(present[:, 0] == k):
            variance, later = z_cov[i, i], slice(i + 1, None)
            if variance <= floor[i]:
                if not exact:
                    raise ValueError("the measurements have a singular covariance, which needs exact=True")
                continue
            loglik += _log_density(residual[i], variance, unbounded)
            x_gain, z_gain = cross[..., i] / variance, z_cov[later, i] / variance
            x_mean = x_mean + x_gain * residual[i]
            x_cov = x_cov - x_gain[:, :, None] * cross[:, None, :, i]
            residual[later] -= z_gain * residual[i]
            cross[..., later] -= x_gain[..., None] * z_cov[i, later]
            z_cov[later, later] -= z_gain[:, None] * z_cov[i, later]
        means.append(x_mean.astype(float))
        covs.append(x_cov.astype(float))
    covs = np.array(covs)
    return Posterior(np.array(means), np.where(np.abs(covs) > unbounded, np.copysign(np.inf, covs), covs), loglik)


def _log_density(residual, variance, unbounded):
    spread = variance / DIFFUSE if variance > unbounded else variance
    return -0.5 * (np.log(2 * np.pi * float(spread)) + float(residual**2 / variance))


def _joint(model, u, steps, m, lift):
    """Each x(k) and z(k) as a matrix times the sources (1, x(0), w(0), v(0), w(1), ...), and the sources' moments."""

    def series(value):
        value = np.atleast_2d(np.array(value, dtype=float))
        return np.broadcast_to(value, (steps, *value.shape[-2:]))

    def covariance(value, size):
        return np.diag(np.full(size, float(value))) if np.ndim(value) == 0 else np.array(value, dtype=float)

    model = {name: value for name, value in model.items() if value is not None}
    A, H = series(model["A"]), series(model["H"])
    n = A.shape[-1]
    G = series(model.get("G", np.eye(n)))
    p = G.shape[-1]
    Q, R = series(covariance(model["Q"], p)), series(covariance(model["R"], m))
    S = series(model.get("S", np.zeros((p, m))))
    B = series(model.get("B", np.zeros((n, 1))))
    u = np.zeros((steps, B.shape[-1])) if u is None else np.array(u, dtype=float).reshape(steps, -1)
    P0 = covariance(np.inf if isinstance(model["P0"], str) else model["P0"], n)

    noises = (np.block([[Q[k], S[k]], [S[k].T, R[k]]]) for k in range(steps))
    source_cov = block_diag(0.0, np.where(np.isinf(P0), DIFFUSE, P0), *noises)
    source_mean = np.zeros(len(source_cov))
    source_mean[0], source_mean[1 : 1 + n] = 1.0, model.get("x0", 0.0)

    x = lift(np.eye(n, len(source_cov), 1))
    states, sensors = [], []
    for k in range(steps):
        w, v = 1 + n + k * (p + m), 1 + n + k * (p + m) + p
        states.append(x)
        sensors.append(lift(H[k]) @ x + np.eye(m, len(source_cov), v))
        x = lift(A[k]) @ x
        x[:, 0] += lift(B[k]) @ lift(u[k])
        x[:, w:v] += lift(G[k])
    return np.array(states), np.array(sensors), lift(source_mean), lift(source_cov)
