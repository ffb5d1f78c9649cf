"""Winning back the digits that the default fixed-interval structure can lose.

``bryson_frazier`` serves every model, but it subtracts to get a covariance, and so loses as many digits as the later
rows take off a variance. ``rts`` only adds, but it inverts the predicted covariance. So where digits were lost ``rts``
runs too, and its answer is taken if it lies within the error of the first.
"""

from collections.abc import Mapping

import numpy as np

from ...blocks.symbolic.operations import Array
from ...support.errors import LagflowError
from .forward_pass import Rows, run_interval
from .jobs import Job

TOLERATED = 1e5
"""A variance that shrinks by no more than this keeps about eleven digits."""


def lost_digits(found: Mapping[str, Array]) -> bool:
    return "shrinkage" in found and bool(found["shrinkage"].max(initial=0.0) > TOLERATED)


def refined(job: Job, rows: Rows, found: dict[str, Array]) -> tuple[Job, dict[str, Array]]:
    """The job whose outputs are the more exact, and those outputs."""
    if not lost_digits(found):
        return job, found
    other = job.changed(structure="rts")
    try:
        again = run_interval(other, rows)
    except LagflowError:
        return job, found
    first, second = (np.diagonal(each["P"], axis1=1, axis2=2) for each in (found, again))
    agree = np.isclose(first, second, rtol=min(1e-12 * float(found["shrinkage"].max()), 1e300), atol=0)
    return (other, again) if agree.all() else (job, found)
