"""Running apart the parts of a large model that share no state, noise or sensor.

A step costs the cube of the number of states, so 500 columns run one by one take a thousandth of the work.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.models.continuous import ContinuousModel
from lagflow.models.linear import Model, varying_matrices

from .block_diagonal import BlockDiagonal
from .forward_pass import Rows
from .jobs import Job

Places = NDArray[np.intp]
Links = NDArray[np.bool_]

FEWEST_STATES = 16
WORK = 10**6
"""The multiplications that take as long as setting up one part."""
_BY_MEASUREMENT = frozenset({"rejected", "flags", "tally", "screened", "innovations", "weights"})
_SUMMED = frozenset({"loglik", "surprise", "freedom"})
_DIVISIBLE = frozenset({"A", "F", "H", "Q", "R", "G", "B", "x0", "P0", "states", "measurements"})


@dataclass(frozen=True)
class Part:
    job: Job
    states: Places
    measurements: Places

    def rows(self, whole: Rows) -> dict[str, Array]:
        return {**whole, "z": np.ascontiguousarray(whole["z"][:, self.measurements])}


def _groups(links: Links) -> list[Places]:
    """The connected components of a graph."""
    links, waiting, groups = links | links.T, np.ones(len(links), bool), []
    while waiting.any():
        before, newest = waiting.copy(), np.flatnonzero(waiting)[:1]
        while len(newest):
            waiting[newest] = False
            newest = np.flatnonzero(links[newest].any(axis=0) & waiting)
        groups.append(np.flatnonzero(before & ~waiting))
    return groups


def _independent(states: Links, sensing: Links, sensors: Links) -> list[tuple[Places, Places]]:
    """The states and the measurements of each part, from what links them. There are none unless there are several."""
    n, m = len(states), len(sensors)
    groups = _groups(np.block([[states, sensing.T], [sensing, sensors]]))
    # A part needs a state and a sensor, so any that lack one join the first.
    whole = [group for group in groups if group[0] < n <= group[-1]]
    if len(whole) < 2:
        return []
    whole[0] = np.setdiff1d(np.arange(n + m), np.concatenate(whole[1:]), assume_unique=True)
    return [(group[group < n], group[group >= n] - n) for group in whole]


def _can_divide(job: Job) -> bool:
    """Any other argument, param or output might join what the matrices keep apart."""
    model = job.model
    if not isinstance(model, Model | ContinuousModel) or job.structure is not None or job.every_lag:
        return False
    arguments = model.arguments()
    is_constant = not varying_matrices(model)
    is_known = arguments.keys() <= _DIVISIBLE and job.params.keys() <= {"dt"} and not model.starts_stationary
    return is_constant and is_known and _BY_MEASUREMENT.union(_SUMMED).issuperset(job.extras)


def parts_of(job: Job, count: float) -> list[Part]:
    """Those that are quicker to run apart over ``count`` rows, or none."""
    n = job.model.n
    if n < FEWEST_STATES or count * n**3 < 2 * WORK:
        return []
    return all_parts(job, most=count * n**3 / WORK)


def all_parts(job: Job, most: float = math.inf) -> list[Part]:
    """None unless there are several, and at most so many."""
    if not _can_divide(job):
        return []
    given = job.model.arguments()
    kind, motion = (Model, given["A"]) if "A" in given else (ContinuousModel, given["F"])
    H, R, x0, P0, G = (given.get(name, np.eye(0)) for name in ("H", "R", "x0", "P0", "G"))
    noise = G @ given["Q"] @ G.T if G.size else given["Q"]
    groups = _independent((motion != 0) | (noise != 0) | (P0 != 0), H != 0, R != 0)
    if len(groups) > most:
        return []
    jobs: dict[Hashable, Job] = {}
    parts = []
    for x, z in groups:
        matrices = motion[np.ix_(x, x)], H[np.ix_(z, x)], noise[np.ix_(x, x)], R[np.ix_(z, z)], x0[x], P0[np.ix_(x, x)]
        B = given["B"][x] if "B" in given else None
        screening = {name: np.asarray(each)[z] if np.ndim(each) else each for name, each in job.screening.items()}
        # Parts that are alike share a job, and all that it has worked out.
        key = (
            len(x),
            *(np.asarray(each).tobytes() for each in (*matrices, *screening.values(), () if B is None else B)),
        )
        if key not in jobs:
            jobs[key] = job.changed(model=kind(*matrices, B=B), screening=screening)
        parts.append(Part(jobs[key], x, z))
    return parts


def joined(job: Job, parts: Sequence[Part], outputs_of: Callable[[int], Mapping[str, Array]]) -> dict[str, Any]:
    """The outputs of the whole job, from those of each part by its number."""
    whole: dict[str, Any] = {}
    blocks = []
    for number, part in enumerate(parts):
        for name, array in outputs_of(number).items():
            if name == "P":
                blocks.append((part.states, array))
            elif name in _SUMMED:
                whole[name] = whole.get(name, 0) + array
            elif name == "x" or name in _BY_MEASUREMENT:
                size, places = (job.model.n, part.states) if name == "x" else (job.model.m, part.measurements)
                if name not in whole:
                    whole[name] = np.empty((len(array), size, array.shape[2]))
                whole[name][:, places] = array
    if blocks:
        whole["P"] = BlockDiagonal(blocks) if job.blockwise else np.asarray(BlockDiagonal(blocks))
    return whole
