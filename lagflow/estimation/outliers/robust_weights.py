"""Robust smoothing, with Student's t for both noises: smooth, weigh each noise by its smoothed size, and repeat.

The weights are inputs of the usual diagrams, and ``parts/reweighting.yaml`` gives the next ones.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.passes.continuous_jobs import has_continuous_sensor
from lagflow.estimation.passes.forward_pass import Rows
from lagflow.estimation.passes.jobs import ExtrasOnly, Job
from lagflow.estimation.passes.whole_interval import filter_of
from lagflow.graphs.diagram_files import shipped
from lagflow.models.continuous import ContinuousModel, motion_matrices
from lagflow.models.linear import Model, StateModel
from lagflow.support.errors import DataError
from lagflow.support.messages import option, spelled, warn

WEIGHTS = ("sensor_weights", "process_weights")
SETTLED = 0.05
"""The passes end when no weight changes by this share."""
DOUBTED = 0.25
"""A value with less weight is not believed."""

Reweigh = Callable[[Rows], Rows]


def is_wild(weights: Array) -> NDArray[np.bool_]:
    """Whether each value counts as wild, as it does in the diagnostics."""
    return weights < float(shipped("estimator/innovation_sums").params["wild_weight"])


def check_robust(job: Job) -> None:
    """Refuse what the weights cannot act on."""
    model, robust = job.model, option("robust")
    if has_continuous_sensor(model) or (model.S is not None and model.S.any()):
        raise DataError(f"{robust} weighs the two noises apart, so it needs a sampled sensor (R) and no S")
    if job.is_stationary:
        raise DataError(f"{robust} changes the gains from row to row, so they cannot be stationary")
    if job.estimand.row or (job.structure is not None and job.lag is not None):
        raise DataError(f"with a lag, {robust} smooths a window again at each row, so it takes no other structure")
    if not job.is_standard or job.params.get("gain_diagram", "riccati") not in ("riccati", "square_root"):
        raise DataError(
            f"{job.quoted_label} is not built on the shared filter, so it cannot take the weights of {robust}"
        )


def _closure(links: Array) -> Array:
    links = (links != 0).reshape(-1, *links.shape[-2:]).any(axis=0) + np.eye(links.shape[-1])
    for _ in range(len(links).bit_length()):
        links = np.sign(links @ links)
    return np.asarray(links)


def linked_states(model: StateModel) -> Array:
    """Ones where two states share a process weight, because a chain of correlations links their noises."""
    if isinstance(model, Model):
        return _closure(model.process_noise())
    if isinstance(model, ContinuousModel):
        F, density, _ = motion_matrices(model)
        return _closure(_closure(F) @ np.abs(density) @ _closure(F).T)
    return np.ones((model.n, model.n))


def unit_weights(model: StateModel, count: int) -> dict[str, Array]:
    return {name: np.ones((count, size, 1)) for name, size in zip(WEIGHTS, (model.m, model.n), strict=True)}


def with_weights(job: Job, weights: Rows) -> Job:
    """The plain job that takes these weights as they are."""
    screening = {name: value for name, value in job.screening.items() if name not in ("robust", "linked")}
    return job.changed(params={**job.params, **weights}, screening=screening)


def weighing(job: Job) -> Job:
    params = {**filter_of(job).params, **unit_weights(job.model, 0)}
    screening = {**job.screening, "linked": linked_states(job.model)}
    extras = (*(f"next_{name}" for name in WEIGHTS), "weight_change")
    return ExtrasOnly(job.model, None, None, job.backend, False, params, screening, extras)


def settle(reweigh: Reweigh, rows: Rows, passes: int, is_fresh: bool) -> tuple[dict[str, Array], Array]:
    """The rows with their last weights, and by how much each row's changed in the last pass.

    The first pass from fresh weights is still pulled about by the wild values, which it would take for manoeuvres.
    So it changes only the sensors' weights.
    """
    rows = dict(rows)
    for number in range(passes):
        outputs, is_held = reweigh(rows), is_fresh and not number
        for name in WEIGHTS[:1] if is_held else WEIGHTS:
            rows[name] = outputs[f"next_{name}"]
        if not is_held and outputs["weight_change"].max(initial=0.0) < SETTLED:
            break
    return rows, outputs["weight_change"]


def warn_unsettled(row: int) -> None:
    warn(
        f"the robust weights have not converged near row {row}, so the estimates there may be off. "
        f"More degrees of freedom, as in {spelled('robust=10', '--robust-dof 10')}, settle sooner"
    )


def reported(rows: Rows) -> Array:
    """The weights of the measurements, with NaN for those that are missing."""
    return np.where(np.isnan(rows["z"]), np.nan, rows["sensor_weights"])
