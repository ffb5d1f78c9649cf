"""The gate's second look. A wild value that had only a vague forecast gets in, and then good values are rejected.

So after such a rejection, the recent rows are run again without each suspect in turn. A value is banned if the rows
are then explained much better, with each rejection counted as a miss of just the gate's width.
"""

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.passes.forward_pass import ForwardPass, Rows, part

OUTPUTS = ("review", "rejected", "surprise")
BANNED = 1e300
"""The estimator diagram rejects this value, whatever its forecast."""
REVIEWED = 32
"""The rows that a review looks back over."""
SUSPECTS = 12
"""The most values of one measurement that it tries."""


def _try(start: ForwardPass, rows: Rows, z: Array) -> tuple[Array, NDArray[np.bool_]]:
    """The cost of each row, and its rejections."""
    forward, outputs = start.fork(), start.results(len(z))
    forward.advance({**rows, "z": z}, outputs)
    miss, rejected = start.job.screening["gate"] ** 2, outputs["rejected"][:, :, 0] != 0
    kept = (~np.isnan(z[:, :, 0]) & ~rejected).sum(axis=1)
    return np.minimum(outputs["surprise"][:, 0, 0], miss * kept) + miss * rejected.sum(axis=1), rejected


def review(start: ForwardPass, rows: Rows, disputed: Array) -> list[tuple[int, int]]:
    """The row and column of each value to ban, among the ``rows`` that follow ``start``."""
    first, start = max(len(rows["z"]) - REVIEWED, 0), start.fork()
    start.advance(part(rows, 0, first), {})
    rows, screening = part(rows, first, first + REVIEWED), start.job.screening
    costs, rejected = _try(start, rows, rows["z"])
    best, bans = costs.sum() - screening["gate"] ** 2 / 4, []
    for column in np.flatnonzero(disputed).tolist():
        values = rows["z"][:, column, 0]
        contested = np.flatnonzero(rejected[:, column] & (np.abs(values) < BANNED))
        kept = np.flatnonzero(~np.isnan(values) & ~rejected[:, column])
        suspects = kept[kept < contested.max(initial=0)][-SUSPECTS:]
        # A short burst is banned as a whole. One that outlasts the gate's patience is taken to be real.
        bursts = [suspects[-size:] for size in range(2, min(len(suspects) + 1, screening["patience"]))]
        for group in (*suspects[:, None], *bursts):
            z = rows["z"].copy()
            z[group, column] = BANNED
            if (cost := _try(start, rows, z)[0].sum()) < best:
                best, bans = cost, [(first + row, column) for row in group.tolist()]
    return bans
