"""The gate's second look. A wild value that had only a vague forecast gets in, and then good values are rejected.

So after such a rejection, the recent rows are run again without each suspect in turn. A value is banned if the rows
are then explained much better, with each rejection counted as a miss of just the gate's width. The bans reach the
estimator diagram as its mask ``banned``.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.passes.forward_pass import ForwardPass, Rows, slice_rows
from lagflow.estimation.passes.jobs import Job

OUTPUTS = ("review", "rejected", "surprise")
REVIEWED = 32
"""The rows that a review looks back over."""
SUSPECTS = 12
"""The most values of one measurement that it tries."""

Entry = tuple[int, int]
"""The row and the column of a measured value."""


def taking_bans(job: Job) -> Job:
    """The gated job whose rows also hold the mask ``banned``, in the shape of ``z``."""
    return job.changed(screening={**job.screening, "banned": np.zeros((0, job.model.m, 1))})


def with_bans(rows: Rows, bans: Sequence[Entry]) -> dict[str, Array]:
    """The rows with these values banned too."""
    mask = rows["banned"].copy() if "banned" in rows else np.zeros(rows["z"].shape)
    for entry in bans:
        mask[entry] = 1
    return {**rows, "banned": mask}


def _try(start: ForwardPass, rows: Rows) -> tuple[float, NDArray[np.bool_]]:
    """The cost of the rows, and their rejections."""
    outputs = start.results(len(rows["z"]))
    start.fork().advance(rows, outputs)
    miss, rejected = start.job.screening["gate"] ** 2, outputs["rejected"][:, :, 0] != 0
    kept = (~np.isnan(rows["z"][:, :, 0]) & ~rejected).sum(axis=1)
    costs = np.minimum(outputs["surprise"][:, 0, 0], miss * kept) + miss * rejected.sum(axis=1)
    return float(costs.sum()), rejected


def review(start: ForwardPass, rows: Rows, disputed: Array) -> list[Entry]:
    """The values to ban, among the ``rows`` that follow ``start``."""
    first, start = max(len(rows["z"]) - REVIEWED, 0), start.fork()
    start.advance(slice_rows(rows, 0, first), {})
    rows, screening = slice_rows(rows, first, first + REVIEWED), start.job.screening
    cost, rejected = _try(start, rows)
    best, bans = cost - float(screening["gate"]) ** 2 / 4, []
    for column in np.flatnonzero(disputed).tolist():
        contested = np.flatnonzero(rejected[:, column] & (rows["banned"][:, column, 0] == 0))
        kept = np.flatnonzero(~np.isnan(rows["z"][:, column, 0]) & ~rejected[:, column])
        suspects = [(row, column) for row in kept[kept < contested.max(initial=0)][-SUSPECTS:].tolist()]
        # A short burst is banned as a whole. One that outlasts the gate's patience is taken to be real.
        bursts = [suspects[-size:] for size in range(2, min(len(suspects) + 1, int(screening["patience"])))]
        for group in (*([suspect] for suspect in suspects), *bursts):
            if (cost := _try(start, with_bans(rows, group))[0]) < best:
                best, bans = cost, group
    return [(first + row, column) for row, column in bans]
