"""The ship of ``examples/tracking.py``, and filterpy's unscented smoother for it."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from . import Moments

tracking = SimpleNamespace(**runpy.run_path(Path(__file__).parents[2] / "examples" / "tracking.py"))


def turn(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def residual(a, b):
    return np.array([a[0] - b[0], turn(a[1] - b[1])])


def radar_jacobian(x):
    squared = x[0] ** 2 + x[2] ** 2
    return np.array([[x[0], 0, x[2], 0] / np.sqrt(squared), [-x[2], 0, x[0], 0] / squared])


def unscented_by_filterpy(model, z, move):
    def mean(points, weights):
        return points[0] + weights @ np.array([residual(point, points[0]) for point in points])

    points = MerweScaledSigmaPoints(4, model.alpha, model.beta, model.kappa)
    peer = UnscentedKalmanFilter(
        4, 2, 1, tracking.radar, lambda x, _: move(x), points, z_mean_fn=mean, residual_z=residual
    )
    peer.x, peer.P, peer.Q, peer.R = (np.array(part) for part in (model.x0, model.P0, model.Q, model.R))
    means, covs = [], []
    for k, row in enumerate(z):
        if k:
            peer.predict()
        # Left alone, filterpy measures the points that it propagated, whose spread lacks the process noise.
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)
        peer.update(row)
        means.append(peer.x.copy())
        covs.append(peer.P.copy())
    return Moments(*peer.rts_smoother(np.array(means), np.array(covs))[:2])


def dragged(x):
    return tracking.move(x) - np.array([0, x[1], 0, x[3]]) * np.hypot(x[1], x[3]) / 300
