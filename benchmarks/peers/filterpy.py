"""filterpy's Kalman filter, one step at a time."""

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks.workloads import Answer, Model


def filtered(model: Model, rows: list[np.ndarray | None]) -> Answer:
    """`None` is a missing row."""
    peer = KalmanFilter(dim_x=len(model.A), dim_z=len(model.H))
    peer.F, peer.H, peer.Q, peer.R, peer.x, peer.P = (matrix.copy() for matrix in model)
    means = []
    for row in rows:
        peer.update(row)
        means.append(peer.x)
        peer.predict()
    return Answer(np.array(means))
