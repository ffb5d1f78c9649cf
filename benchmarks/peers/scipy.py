"""The constant-gain fixed-lag smoother as one state-space system for `scipy.signal.dlsim`."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, signal

from benchmarks.workloads import Answer, Model, augmented


def constant_gain_ladder(model: Model, z: np.ndarray, lag: int) -> Callable[[], Answer]:
    A, H, Q, R, x0, _ = augmented(model, lag)
    P = linalg.solve_discrete_are(A.T, H.T, Q, R)
    K = np.linalg.solve(H @ P @ H.T + R, H @ P).T
    update, oldest = np.eye(len(A)) - K @ H, slice(-len(model.A), None)
    system = signal.StateSpace(A @ update, A @ K, update[oldest], K[oldest], dt=1)
    return lambda: Answer(signal.dlsim(system, z, x0=x0)[1][lag:])
