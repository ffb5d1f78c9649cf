"""statsmodels through `_filter()` and `_smooth()`, which build no results object and reuse their arrays."""

from collections.abc import Callable

import numpy as np
from statsmodels.tsa.statespace import kalman_filter as kf
from statsmodels.tsa.statespace import kalman_smoother as ks

from benchmarks.workloads import Answer, Model, augmented

METHODS = {"conventional": kf.FILTER_CONVENTIONAL, "univariate": kf.FILTER_UNIVARIATE}
STATES_ONLY = kf.MEMORY_NO_FORECAST | kf.MEMORY_NO_PREDICTED | kf.MEMORY_NO_GAIN | kf.MEMORY_NO_SMOOTHING
STATES_ONLY |= kf.MEMORY_NO_STD_FORECAST

Runs = dict[str, Callable[[], Answer]]


def _bind(model: Model, z: np.ndarray, noises: int | None = None, **options: float) -> ks.KalmanSmoother:
    n, p = len(model.A), noises or len(model.A)
    matrices = {"transition": model.A, "design": model.H, "state_cov": model.Q[:p, :p], "obs_cov": model.R}
    peer = ks.KalmanSmoother(z.shape[1], n, p, selection=np.eye(n, p), **matrices, **options)
    peer.bind(z)
    if np.isinf(model.P0).any():
        peer.initialize_diffuse()
    else:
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


def backward_passes(model: Model, z: np.ndarray, lag: int) -> Runs:
    """The filter, and then `lag` steps of the backward recursion for all the rows at once in NumPy."""

    def prepare(method: int) -> Callable[[], Answer]:
        peer = _bind(model, z, filter_method=method, conserve_memory=STATES_ONLY & ~kf.MEMORY_NO_PREDICTED)

        def run() -> Answer:
            result = peer._filter()
            xf, Pf = np.asarray(result.filtered_state).T, np.asarray(result.filtered_state_cov).T
            xp, Pp = np.asarray(result.predicted_state).T[1:-1], np.asarray(result.predicted_state_cov).T[1:-1]
            transposed = np.linalg.solve(Pp, model.A @ Pf[:-1])
            J, mean, cov = np.ascontiguousarray(transposed.mT), xf.copy(), Pf.copy()
            for _ in range(lag):  # each pass adds one to the lag of every row
                mean[:-1] = xf[:-1] + np.einsum("kij,kj->ki", J, mean[1:] - xp)
                cov[:-1] = Pf[:-1] + J @ (cov[1:] - Pp) @ transposed
            return Answer(mean[:-lag], cov[:-lag])

        return run

    return {name: prepare(method) for name, method in METHODS.items()}


def likelihoods(model: Model, z: np.ndarray) -> dict[str, Callable[[], float]]:
    """With few states for its sensors, a model can also be collapsed to one with a sensor for each state."""
    methods = dict(METHODS)
    if len(model.H) > len(model.A):
        methods["collapsed"] = kf.FILTER_COLLAPSED | kf.FILTER_UNIVARIATE
    options = {"conserve_memory": kf.MEMORY_CONSERVE}
    return {name: _bind(model, z, filter_method=method, **options).loglike for name, method in methods.items()}


def local_trend(z: np.ndarray) -> Callable[..., Answer]:
    """A function of the variances of the sensor, the level and the slope. The model object is made only once."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    peer = UnobservedComponents(z, "local linear trend", use_exact_diffuse=True)

    def run(*variances: float) -> Answer:
        result = peer.smooth(variances, return_ssm=True)
        return Answer(result.smoothed_state.T, result.smoothed_state_cov.T)

    return run


def var_fit(z: np.ndarray) -> Callable[[], float]:
    from statsmodels.tsa.statespace.varmax import VARMAX

    return lambda: VARMAX(z, order=(1, 0), trend="n").fit(disp=False, maxiter=500).llf


def factor_fit(z: np.ndarray) -> Callable[[], float]:
    from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

    return lambda: DynamicFactor(z, k_factors=1, factor_order=1).fit(disp=False, maxiter=500).llf


def random_walk(z: np.ndarray, t: np.ndarray) -> Answer:
    """Unit noises and a diffuse start, at irregular times. For checking only."""
    peer = ks.KalmanSmoother(1, 1, 1, transition=[[1]], design=[[1]], selection=[[1]], obs_cov=[[1]])
    peer.bind(np.ascontiguousarray(z[:, None]))
    peer["state_cov"] = np.diff(t, append=t[-1] + 1.0)[None, None]
    peer.initialize_diffuse()
    result = peer.smooth()
    return Answer(result.smoothed_state.T, result.smoothed_state_cov.T)


def fixed_lag_rows(model: Model, z: np.ndarray, lag: int, rows: list[int]) -> Answer:
    """Single rows of the fixed-lag answer, with covariances, from smoothing the data cut short. For checking only."""
    results = [_bind(model, z[: row + lag + 1], tolerance=0).smooth() for row in rows]
    return Answer(
        np.array([result.smoothed_state[:, row] for row, result in zip(rows, results, strict=True)]),
        np.array([result.smoothed_state_cov[..., row] for row, result in zip(rows, results, strict=True)]),
    )
