"""Taking a split prior's unknowns into the filter's own estimate and covariance, once they are well determined.

A filter's state is all that later rows need, so this is exact (the collapse of de Jong's diffuse filter). Otherwise
the extra columns stay until they no longer matter, which for a slowly moving season is thousands of rows.
"""

from collections.abc import Mapping

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.arrays import symmetrised

from .diffuse_prior import HUGE
from .jobs import Job

FEW = 6
"""So few unknowns cost little to carry."""
TRIANGLE, ESTIMATE, COVARIANCE = (
    "prior.known:line",
    "structure.filter.previous:line",
    "structure.filter.gains.covariance.held:line",
)
"""The states of the estimator diagram around the standard filter."""


def absorb_unknowns(job: Job, states: Mapping[str, Array]) -> bool:
    """Change the states so that the first column alone holds the filter, if that is possible and costs no digits."""
    is_plain_filter = (
        job.lag == 0 and job.structure is None and not job.settings.keys() & {"filter_diagram", "gain_diagram"}
    )
    if not is_plain_filter or not states.keys() >= {TRIANGLE, ESTIMATE, COVARIANCE}:
        return False
    triangle, x, P = (states[name][0] for name in (TRIANGLE, ESTIMATE, COVARIANCE))
    if len(triangle) <= FEW or not triangle.diagonal().all():
        return False
    with np.errstate(all="ignore"):
        spread = x[:, 1:] @ np.linalg.inv(triangle[:, :-1])
        extra = symmetrised(spread @ spread.T)
    if not (extra.diagonal() <= HUGE * P.diagonal()).all():
        return False
    x[:, 0] -= spread @ triangle[:, -1]
    P += extra
    return True
