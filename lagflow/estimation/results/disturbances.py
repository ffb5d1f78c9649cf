"""More of the joint posterior than each state's own moments: the noises, and how neighbouring states go together."""

from dataclasses import dataclass

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.observations import Observations
from lagflow.estimation.passes.jobs import ExtrasOnly, Job
from lagflow.estimation.passes.lost_digits import exceeds
from lagflow.estimation.passes.whole_interval import filter_of
from lagflow.models.nonlinear import NonlinearModel
from lagflow.support.arrays import symmetrised
from lagflow.support.messages import warn

SHRINKAGE = 1e10
"""Beyond this, what is left of a covariance after a subtraction may be off by more than 1e-5."""


@dataclass(frozen=True, eq=False)
class Disturbances:
    """The result of `Estimates.disturbances`: what all the rows say of the two noises.

    Attributes
    ----------
    process, process_cov : ndarray, shapes (T - 1, p) and (T - 1, p, p)
        The mean of ``w(k)``, which leads from row k to the next, and the covariance of its error. For a continuous or
        nonlinear model it is all that the noise adds to the state over that step, so that p is n.
    sensor, sensor_cov : ndarray, shapes (T, m) and (T, m, m)
        The same for ``v(k)``.

    Examples
    --------
    >>> noises = lf.smooth(lf.Model(A=1, H=1, Q=1, R=1), [0.0, 3.0]).disturbances()
    >>> noises.process.round(6).tolist(), noises.sensor.round(6).tolist()
    ([[1.0]], [[-1.0], [1.0]])
    """

    process: Array
    process_cov: Array
    sensor: Array
    sensor_cov: Array

    def __repr__(self) -> str:
        return f"<Disturbances of {len(self.sensor)} rows>"


def inner_signals(job: Job, data: Observations, *names: str) -> dict[str, Array]:
    """These outputs of the estimator diagram over the whole interval, for a job that leaves nothing out."""
    screening = {**job.screening, "looks_back": True}
    inner, rows = ExtrasOnly(job.model, None, None, job.backend, False, filter_of(job).params, screening, names).on(
        data
    )
    engine = inner.engine(inner.split is not None)
    return engine.run(engine.workspace(), rows, len(data))


def lag_one_cov(job: Job, data: Observations) -> Array:
    outputs = inner_signals(job, data, "lag_one_P", "shrinkage")
    if exceeds(outputs, "shrinkage", SHRINKAGE) and not job.on(data)[0].settings.get("noise_free"):
        row = int(outputs["shrinkage"].argmax())
        warn(f"the lag-one covariances have lost their digits near row {row}, as they do in a very long gap")
    return outputs["lag_one_P"][1:]


def _process_noise(job: Job, data: Observations, noise: Array) -> tuple[Array, Array, Array]:
    """``G``, ``Q`` and ``S`` for the step out of each row. ``noise`` is the filter's, which leads into each."""
    timed, (count, m), n = job.on(data)[0], data.z.shape, job.model.n
    if isinstance(job.model, NonlinearModel) or isinstance(timed.settings["Q"], str):
        return np.eye(n), np.roll(noise, -1, axis=0), np.zeros((count, n, m))
    G, Q, S = (np.broadcast_to(matrix, (count, *matrix.shape[-2:])) for matrix in map(timed.array, "GQS"))
    if "process_weights" in job.params:  # Each noise has the weight of the states that it drives.
        weights = np.where(G != 0, np.roll(timed.array("process_weights"), -1, axis=0), 0).max(axis=1, keepdims=True)
        weights[weights == 0] = 1
        Q = Q / np.sqrt(weights * weights.mT)
        if G.shape[2] == n and (np.eye(n) == G).all():  # Through another G, the noise could not make just any step.
            Q = Q + np.roll(np.asarray(job.params["jump_variances"]), -1, axis=0) * np.eye(n)
    return G, Q, S


def disturbances(job: Job, data: Observations) -> Disturbances:
    """The mean of a noise is its covariance with the two that the filter sees, times ``v`` and ``r`` of the adjoint."""
    ports = inner_signals(job, data, "transition", "noise", "sensor_noise", "K", "v", "M", "pull", "N")
    (G, Q, S), R = _process_noise(job, data, ports["noise"]), ports["sensor_noise"]
    both = np.block([[Q, S], [S.mT, R]])
    p, seen = Q.shape[-1], ~np.isnan(data.z)[:, :, None]
    with_sensor, with_process = both[:, :, p:] * seen.mT, both[:, :, :p]
    if S.any():  # The filter's process noise is what the row's measurements leave of w.
        scale = np.sqrt(np.where(R.diagonal(0, 1, 2) > 0, R.diagonal(0, 1, 2), 1))[:, :, None]
        inverse = np.linalg.pinv(R * seen * seen.mT / scale / scale.mT, hermitian=True) / scale / scale.mT
        with_process = with_process - with_sensor @ inverse @ S.mT
    A, pull, N = (
        np.concatenate([ports[name][1:], np.zeros_like(ports[name][:1])]) for name in ("transition", "pull", "N")
    )
    with_process, mixed = with_process @ G.mT, -(A @ ports["K"]).mT @ N
    covariances, columns = (
        np.concatenate([with_sensor, with_process], axis=2),
        np.concatenate([ports["v"], pull], axis=1),
    )
    means, spread = np.split(covariances @ columns, [1], axis=2)
    learnt = covariances @ np.block([[ports["M"], mixed], [mixed.mT, N]]) @ covariances.mT
    cov, diagonal = symmetrised(both - learnt + spread @ spread.mT), np.arange(both.shape[-1])
    cov[:, diagonal, diagonal] = np.maximum(cov[:, diagonal, diagonal], 0)
    return Disturbances(means[:-1, :p, 0], cov[:-1, :p, :p], means[:, p:, 0], cov[:, p:, p:])
