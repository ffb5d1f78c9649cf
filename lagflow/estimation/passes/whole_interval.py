"""Smoothing the whole interval."""

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.arrays import symmetrised

from .forward_pass import INTERVAL, ForwardPass, Rows, run_forward, slice_rows
from .jobs import Job
from .lost_digits import MEASURES

SHORT = 16 * INTERVAL
"""Over a whole interval of up to this many rows, carrying the extra columns costs less than finding where they fade."""


def run_interval(job: Job, rows: Rows) -> dict[str, Array]:
    """The fixed interval. A split prior is carried only over the first rows, whose results it then corrects."""
    count = len(rows["z"])
    if job.split is None:
        engine = job.engine()
        return engine.run(engine.workspace(), rows, count)
    measures = tuple(name for name in job.extras if name in MEASURES)
    others = tuple(name for name in job.extras if name not in MEASURES)
    if job.screening:
        # Screening needs the whole prior, so it is done by a filter of its own.
        filtered = run_forward(_screening_filter(job, others), rows)
        smoothed = run_interval(job.changed(screening={}, extras=measures), {**rows, "z": filtered["screened"]})
        return {name: filtered[name] for name in others} | smoothed
    head = count
    if count > SHORT:
        forward = ForwardPass(_screening_filter(job, others))
        forward.advance(rows, {}, until_collapsed=True)
        head = forward.step
    if head == count:
        engine = job.engine(True)
        return engine.run(engine.workspace(), rows, count)
    diffuse, plain = job.engine(True, ("shift", "extra") if job.cov else ("shift",)), job.engine()
    start, outputs = (
        diffuse.run(diffuse.workspace(), slice_rows(rows, 0, head), head),
        plain.run(plain.workspace(), rows, count),
    )
    outputs["x"][:head] += start["shift"]
    if job.cov:
        outputs["P"][:head] += symmetrised(start["extra"])
    for name in set(job.outputs) - {"x", "P", *measures}:
        outputs[name][:head] = start[name]
    return outputs


def _screening_filter(job: Job, extras: tuple[str, ...]) -> Job:
    return filter_of(job).changed(extras=(*extras, "screened"))


def filter_of(job: Job) -> Job:
    """The plain filter, without the params that only the job's structure knows."""
    params = {name: value for name, value in job.params.items() if name not in job.source.spec.params}
    return job.changed(lag=0, structure=None, cov=False, params=params, extras=())
