"""Smoothing the whole interval, and winning back the digits that its default structure can lose.

``bryson_frazier`` serves every model, but it subtracts to get a covariance, and so loses as many digits as the later
rows take off a variance. ``rts`` only adds, but it inverts the predicted covariance. So where digits were lost ``rts``
runs too, and its answer is taken if it lies within the error of the first.
"""

from collections.abc import Mapping

import numpy as np

from ...blocks.symbolic.operations import Array
from ...support.arrays import symmetrised
from ...support.errors import LagflowError
from .forward_pass import INTERVAL, ForwardPass, Rows, part, run_forward
from .jobs import Job

TOLERATED = 1e5
"""A variance that shrinks by no more than this keeps about eleven digits."""
SHORT = 16 * INTERVAL
"""Over a whole interval of up to this many rows, carrying the extra columns costs less than finding where they fade."""


def run_interval(job: Job, rows: Rows) -> dict[str, Array]:
    """The fixed interval. A split prior is carried only over the first rows, whose results it then corrects."""
    count = len(rows["z"])
    if job.split is None:
        engine = job.engine()
        return engine.run(engine.workspace(), rows, count)
    filtering = job.changed(lag=0, structure=None, cov=False, params=_shared(job), extras=(*job.extras, "screened"))
    if job.screening:
        # Screening needs the whole prior, so it is done by a filter of its own.
        filtered = run_forward(filtering, rows)
        smoothed = run_interval(job.changed(screening={}, extras=()), {**rows, "z": filtered["screened"]})
        return {name: filtered[name] for name in job.extras} | smoothed
    head = count
    if count > SHORT:
        forward = ForwardPass(filtering)
        forward.advance(rows, {}, until_collapsed=True)
        head = forward.step
    if head == count:
        engine = job.engine(True)
        return engine.run(engine.workspace(), rows, count)
    diffuse, plain = job.engine(True, ("shift", "extra") if job.cov else ("shift",)), job.engine()
    start, outputs = (
        diffuse.run(diffuse.workspace(), part(rows, 0, head), head),
        plain.run(plain.workspace(), rows, count),
    )
    outputs["x"][:head] += start["shift"]
    if job.cov:
        outputs["P"][:head] += symmetrised(start["extra"])
    for name in set(job.outputs) - {"x", "P"}:
        outputs[name][:head] = start[name]
    return outputs


def _shared(job: Job) -> dict[str, object]:
    """The job's params without those that only its structure knows."""
    return {name: value for name, value in job.params.items() if name not in job.source[0].params}


def lost_digits(outputs: Mapping[str, Array]) -> bool:
    return "shrinkage" in outputs and bool(outputs["shrinkage"].max(initial=0.0) > TOLERATED)


def refined(job: Job, rows: Rows, outputs: dict[str, Array]) -> tuple[Job, dict[str, Array]]:
    """The job whose outputs are the more exact, and those outputs."""
    if not lost_digits(outputs):
        return job, outputs
    other = job.changed(structure="rts")
    try:
        again = run_interval(other, rows)
    except LagflowError:
        return job, outputs
    first, second = (np.diagonal(each["P"], axis1=1, axis2=2) for each in (outputs, again))
    agree = np.isclose(first, second, rtol=min(1e-12 * float(outputs["shrinkage"].max()), 1e300), atol=0)
    return (other, again) if agree.all() else (job, outputs)
