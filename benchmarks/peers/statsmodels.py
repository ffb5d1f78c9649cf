"""statsmodels through `_filter()` and `_smooth()`, which build no results object and reuse their arrays."""

from collections.abc import Callable

import numpy as np
from statsmodels.tsa.statespace import kalman_filter as kf
from statsmodels.tsa.statespace import kalman_smoother as ks

from ..workloads import Answer, Model, augmented

METHODS = {"conventional": kf.FILTER_CONVENTIONAL, "univariate": kf.FILTER_UNIVARIATE}
STATES_ONLY = kf.MEMORY_NO_FORECAST | kf.MEMORY_NO_PREDICTED | kf.MEMORY_NO_GAIN | kf.MEMORY_NO_SMOOTHING
STATES_ONLY |= kf.MEMORY_NO_STD_FORECAST

Runs = dict[str, Callable[[], Answer]]


def _bind(model: Model, z: np.ndarray, noises: int | None = None, **options: float) -> ks.KalmanSmoother:
    n, p = len(model.A), noises or len(model.A)
    matrices = {"transition": model.A, "design": model.H, "state_cov": model.Q[:p, :p], "obs_cov": model.R}
    peer = ks.KalmanSmoother(z.shape[1], n, p, selection=np.eye(n, p), **matrices, **options)
    peer.bind(z)
    peer.initialize_known(model.x0, model.P0)
    return peer


def filters(model: Model, z: np.ndarray) -> Runs:
    def prepare(method: int) -> Callable[[], Answer]:
        peer = _bind(model, z, filter_method=method, conserve_memory=STATES_ONLY)

        def run() -> Answer:
            result = peer._filter()
            return Answer(np.asarray(result.filtered_state).T, np.asarray(result.filtered_state_cov).T)

        return run

    return {name: prepare(method) for name, method in METHODS.items()}


def smoothers(model: Model, z: np.ndarray) -> Runs:
    def prepare(method: int) -> Callable[[], Answer]:
        peer = _bind(model, z, filter_method=method, smoother_output=ks.SMOOTHER_STATE | ks.SMOOTHER_STATE_COV)

        def run() -> Answer:
            peer._filter()
            result = peer._smooth()
            return Answer(np.asarray(result.smoothed_state).T, np.asarray(result.smoothed_state_cov).T)

        return run

    return {name: prepare(method) for name, method in METHODS.items()}


def fixed_lag(model: Model, z: np.ndarray, lag: int) -> Runs:
    """The filter of the augmented state. It computes the covariances, but is spared storing them."""
    n = len(model.A)

    def prepare(method: int) -> Callable[[], Answer]:
        memory = STATES_ONLY | kf.MEMORY_NO_FILTERED_COV
        peer = _bind(augmented(model, lag), z, n, filter_method=method, conserve_memory=memory)
        return lambda: Answer(np.asarray(peer._filter().filtered_state).T[lag:, -n:])

    return {name: prepare(method) for name, method in METHODS.items()}


def fixed_lag_rows(model: Model, z: np.ndarray, lag: int, rows: list[int]) -> Answer:
    """Single rows of the fixed-lag answer, with covariances, from smoothing the data cut short. For checking only."""
    results = [_bind(model, z[: row + lag + 1], tolerance=0).smooth() for row in rows]
    return Answer(
        np.array([result.smoothed_state[:, row] for row, result in zip(rows, results, strict=True)]),
        np.array([result.smoothed_state_cov[..., row] for row, result in zip(rows, results, strict=True)]),
    )
