"""Draws of the whole path from its posterior.

Smooth a record in which the first state, the process noise and the measurements are each nothing but fresh noise of
their own. The result has the covariance of the posterior, so it is added to the mean. No state is ever simulated, so an
unstable model or a diffuse start costs no digits.
"""

import numpy as np

from lagflow.blocks.covariance_checks import correlations
from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import Model, StateModel
from lagflow.support import limits
from lagflow.support.arrays import as_count, first_true
from lagflow.support.errors import DataError

from .inputs.angle_ranges import Angles, wrap
from .inputs.many_series import require_one_series
from .inputs.observations import Measurements
from .inputs.options import PATIENCE, Options
from .inputs.time_stamps import Numbers
from .output_times import Places, merged
from .results.disturbances import inner_signals
from .results.estimates import Estimates
from .smoothing import smooth_with

NUMBERS_AT_ONCE = 2**23
MOST_NUMBERS = limits.STATE_BYTES // 8
"""In all the paths together."""


def sample(
    model: StateModel,
    z: Measurements,
    draws: int = 1,
    seed: int | np.random.Generator | None = None,
    *,
    u: Numbers | None = None,
    t: Numbers | None = None,
    dt: float | None = None,
    R: Numbers | None = None,
    t_out: Numbers | None = None,
    gate: float | None = None,
    patience: int = PATIENCE,
    robust: bool | float = False,
    angles: Angles | None = None,
    iterations: int = 1,
    backend: str = "compiled",
) -> Array:
    """Draw paths of the state from their joint distribution given all the measurements.

    Parameters
    ----------
    model, z, u, t, dt, R, t_out, gate, patience, robust, angles, iterations, backend
        As for `smooth`, for one series. Fitted noise levels, rejections and a robust reading are taken as known, and a
        nonlinear model as it is linearised.
    draws : int
        The number of paths.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same paths.

    Returns
    -------
    ndarray, shape (draws, T, n)

    Examples
    --------
    >>> paths = lf.sample(lf.Model(A=1, H=1, Q=1, R=1), [1.0, None, 5.0], draws=2000, seed=0)
    >>> paths.shape, paths.mean(axis=0).round().tolist()
    ((2000, 3, 1), [[2.0], [3.0], [4.0]])
    """
    draws = as_count("draws", draws, 1, MOST_NUMBERS)
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DataError(f"seed must be a whole number, 0 or more, or a Generator, but it is {seed!r}") from None
    require_one_series("sample", model, z)
    options = Options(
        gate=gate, patience=patience, angles=angles, backend=backend, iterations=iterations, robust=robust
    )
    est = smooth_with(options, model, z, u=u, t=t, dt=dt, R=R)
    est, rows = (est, np.arange(len(est))) if t_out is None else merged(est, t_out)
    if draws * (size := len(rows) * est.mean.shape[1]) > MOST_NUMBERS:
        raise DataError(
            f"draws is {draws:,}, but only {MOST_NUMBERS // size:,} such paths fit the memory limit of "
            f"{limits.STATE_BYTES >> 30} GiB; draw them in several calls"
        )
    if where := first_true(np.isinf(np.asarray(est.std)[rows])):
        raise DataError(f"the data leave state {where[1]} open at row {where[0]}, so it cannot be drawn; give a P0")
    paths = np.asarray(est.mean)[rows] + _errors(est, rows, draws, rng) if len(rows) else np.empty((draws, 0, model.n))
    wrap(paths.reshape(-1, paths.shape[-1]), est._source("sample").job.angles.states)
    return np.asarray(paths)


def _roots(cov: Array) -> Array:
    """``L`` with ``L L'`` each covariance, which may be singular and in any units."""
    variances, directions = np.linalg.eigh(correlations(cov))
    sizes = np.sqrt(np.maximum(cov.diagonal(0, -2, -1), 0))
    return np.asarray(sizes[..., None] * directions * np.sqrt(np.where(variances > 1e-14, variances, 0))[..., None, :])


def _errors(est: Estimates, rows: Places, draws: int, rng: np.random.Generator) -> Array:
    """Draws less their mean. A row is put in front, whose input moves the first state."""
    job, data = est._settled("sample")
    ports, n, P0 = inner_signals(job, data, "transition", "noise", "sensing", "sensor_noise"), job.model.n, job.model.P0
    still, quiet = np.eye(n)[None], np.zeros((1, n, n))
    H, R = (np.concatenate([ports[name][:1], ports[name]]) for name in ("sensing", "sensor_noise"))
    process, sensor = _roots(np.concatenate([quiet, ports["noise"][1:], quiet])), _roots(R)
    A = np.concatenate([still, ports["transition"][1:], still])
    linear = Model(A, H, process @ process.mT, sensor @ sensor.mT, P0=P0, B=np.eye(n))
    process[0] = _roots(np.where(np.isinf(P0), 0, P0))
    is_missing = np.isnan(np.vstack([np.full(job.model.m, np.nan), data.z]))
    errors, size = [], max(NUMBERS_AT_ONCE // (len(A) * (n + job.model.m)), 1)
    for start in range(0, draws, size):
        normal = rng.normal(size=(min(size, draws - start), len(A), n + job.model.m, 1))
        u, z = (process @ normal[:, :, :n])[..., 0], np.where(is_missing, np.nan, (sensor @ normal[:, :, n:])[..., 0])
        errors.append(smooth_with(Options(backend=job.backend, cov=False), linear, z, u=u).mean[:, rows + 1])
    return np.concatenate(errors)
