"""The job that runs ``parts/robust_search/beam.yaml``, and the plain job that follows the reading which it finds."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.options import DEGREES_OF_FREEDOM
from lagflow.estimation.passes.continuous_jobs import has_continuous_sensor
from lagflow.estimation.passes.forward_pass import Rows
from lagflow.estimation.passes.innovation_sums import REMARKS
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.passes.structures import LoadedStructure
from lagflow.graphs.diagram_files import shipped
from lagflow.models.callbacks import Callback
from lagflow.models.linear import StateModel
from lagflow.support.errors import DataError
from lagflow.support.locks import cached_property
from lagflow.support.messages import option

MOTION = ("process_weights", "jump_variances")
"""The signals of a reading that are params of the model. ``left_out`` and ``remarks`` are the estimator's."""
MOST_STEPPERS = 8
"""Up to this many states that the sensors read may also step singly. Each costs a tenth of the search."""


def check_robust(job: Job) -> None:
    """Refuse what a reading cannot act on."""
    model, robust = job.model, option("robust")
    if has_continuous_sensor(model) or (model.S is not None and model.S.any()):
        raise DataError(f"{robust} judges the two noises apart, so it needs a sampled sensor (R) and no S")
    if job.is_stationary:
        raise DataError(f"{robust} changes the gains from row to row, so they cannot be stationary")
    if job.estimand.row or (job.structure is not None and job.lag is not None):
        raise DataError(f"with a lag, {robust} goes back over recent rows by itself, so it takes no other structure")
    if not job.is_standard or job.params.get("gain_diagram", "riccati") not in ("riccati", "square_root"):
        raise DataError(f"{job.quoted_label} is not built on the shared filter, so it cannot follow {robust}")


@dataclass(frozen=True, eq=False)
class _Tolerant(Callback):
    """Gives NaN for a state that the function refuses, which ends that reading and not the run."""

    def __call__(self, points: Array, u: Array, context: Array | None = None) -> Array:
        try:
            with np.errstate(all="ignore"):
                return super().__call__(points, u, context)
        except Exception:  # If the state is a real one, the smoother will meet the same error.
            return np.full((self.shape[0], points.shape[1]) if len(self.shape) == 1 else self.shape, np.nan)


class _SearchJob(Job):
    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self.source.spec.outputs)


def read_states(model: StateModel) -> NDArray[np.bool_]:
    """Those that a sensor reads directly. For a nonlinear model none is known to be."""
    return np.zeros(model.n, bool) if model.H is None else np.asarray(model.H.reshape(-1, model.n).any(axis=0))


def _steppers(model: StateModel) -> Array:
    """All the states together and, if the sensors read a few, each of those alone."""
    together, singly = np.ones((model.n, 1)), np.eye(model.n)[:, read_states(model)]
    return np.hstack([together, singly]) if 1 < singly.shape[1] <= MOST_STEPPERS else together


def _witnesses(model: StateModel) -> Array:
    """For each sensor, the others that every state which it reads has a path to. A nonlinear model shows no paths."""
    if model.H is None:
        return np.zeros((model.m, model.m))
    reads = model.H.reshape(-1, model.m, model.n).any(axis=0)
    reaches = model.typical().A.reshape(-1, model.n, model.n).any(axis=0) | np.eye(model.n, dtype=bool)
    for _ in range(model.n.bit_length()):
        reaches = reaches @ reaches
    return np.asarray(~(reads @ ~(reads @ reaches).T) * (1 - np.eye(model.m)))


def search_job(job: Job) -> Job:
    """For the filter of a robust job, whose rows it takes."""
    params = {name: value for name, value in job.params.items() if name != "gain_diagram"}
    # Student's t halves a weight at e² = dof + 2. So each further degree of freedom costs a half in the score.
    params |= {"reluctance": (job.screening["robust"] - DEGREES_OF_FREEDOM) / 2, "steppers": _steppers(job.model)}
    if job.model.m > 1:
        params["witnesses"] = _witnesses(job.model)
    if "periods" in job.screening:
        params["periods"] = job.screening["periods"]
    if job.split:
        params |= {"P0": job.split.moderate, "D": job.split.params["D"]}
    for name, value in job.settings.items():
        if isinstance(value, Callback):
            params[name] = _Tolerant(value.name, value.function, value.shape)
    beam = LoadedStructure(shipped("robust_search/beam"), "robust_search/beam", is_shipped=True)
    return _SearchJob(job.model, 0, beam, job.backend, False, params)


def manoeuvre_boost() -> float:
    """The factor on the variance of the process noise during a manoeuvre."""
    return float(shipped("robust_search/branches").params["manoeuvre_boost"])


def ordinary_reading(model: StateModel, count: int) -> dict[str, Array]:
    """That of rows in which nothing is wild and nothing jumps."""
    shapes = {"left_out": (model.m, 1), "remarks": (model.m, REMARKS), "jump_variances": (model.n, 1)}
    zeros = {name: np.zeros((count, *shape)) for name, shape in shapes.items()}
    return zeros | {"process_weights": np.ones((count, model.n, 1))}


def following(job: Job, reading: Rows) -> Job:
    """The plain job whose rows also hold the signals of this reading."""
    screening = {name: value for name, value in job.screening.items() if name != "robust"}
    screening |= {name: signal[:0] for name, signal in reading.items() if name not in MOTION}
    return job.changed(params={**job.params, **{name: reading[name] for name in MOTION}}, screening=screening)


def is_same(reading: Rows, other: Rows) -> bool:
    """Whether they have the same wild values, jumps and manoeuvres, whatever the sizes of the jumps."""
    return all(np.array_equal(reading[name], other[name]) for name in ("left_out", "remarks"))


def weights_of(rows: Rows) -> Array:
    """One for a value that a reading uses, zero for a wild one, and NaN for one that is missing."""
    return np.where(np.isnan(rows["z"]), math.nan, 1 - rows["left_out"])
