"""Running a job over all the rows of one series, and again with more care where its outputs call for that."""

from collections.abc import Mapping

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.errors import Overflow

from .outliers.gate_review import taking_bans, with_bans
from .outliers.reading_search import search_interval, warn_of_toss_ups
from .outliers.robust_pass import RobustPass
from .outliers.search_job import MOTION, following, is_same, weights_of
from .passes import lost_digits
from .passes.forward_pass import Rows, lag_exceeds_rows, run_forward, slice_rows
from .passes.independent_parts import joined, parts_of
from .passes.iterated_smoothing import iterate, on_path
from .passes.jobs import Job
from .passes.undefined_estimates import warn_if_undefined
from .passes.whole_interval import filter_of, run_interval
from .rewindable_pass import LEAVING, RewindablePass

TURNS = 5


def with_alarms(job: Job) -> Job:
    """With the outputs that `needs_care` reads."""
    return lost_digits.watched(_with_review(job))


def _with_review(job: Job) -> Job:
    return job.changed(extras=(*job.extras, "review")) if job.is_gated else job


def needs_care(outputs: Mapping[str, Array]) -> bool:
    return lost_digits.may_have_lost(outputs) or lost_digits.exceeds(outputs, "review", 0)


def run(job: Job, rows: Rows) -> tuple[Job, dict[str, Array]]:
    """The job as it was run, and its outputs. A lag far past the data is shortened, which changes no result."""
    count = len(rows["z"])
    if parts := parts_of(job, count):
        outputs = joined(job, parts, lambda i: run(parts[i].job, parts[i].rows(rows))[1])
        return job.changed(lag=None) if lag_exceeds_rows(job.lag, count) else job, outputs
    if lag_exceeds_rows(job.lag, count):
        job = job.changed(lag=None if job.structure is None else count)
    if job.is_robust:
        outputs = _robust_interval(job, rows) if job.is_interval else _robust_lag(job, rows)
    else:
        outputs = iterate(job, rows, _one_pass) if job.iterations > 1 and count else _one_pass(job, rows)
    if "x" in outputs:
        warn_if_undefined(job, outputs["x"])
    return job, outputs


def _robust_interval(job: Job, rows: Rows) -> dict[str, Array]:
    """A nonlinear model's iterations and the search take turns, since each changes what the other should find."""
    reading, search = search_interval(job, rows)
    job_with_cov = job.changed(cov=True) if job.iterations > 1 else job
    outputs = run(following(job_with_cov, reading), {**rows, **reading})[1]
    for _ in range(TURNS if job.iterations > 1 and len(rows["z"]) else 0):
        along, path = on_path(job, outputs["x"], outputs["P"])
        before, (reading, search) = reading, search_interval(along, {**rows, **path})
        outputs = run(following(job_with_cov, reading), {**rows, **reading})[1]
        if is_same(before, reading):
            break
    warn_of_toss_ups(search.toss_ups | search.open_toss_ups())
    motion = {name: reading[name] for name in MOTION}
    return {name: outputs[name] for name in job.outputs} | motion | {"weights": weights_of({**rows, **reading})}


def _robust_lag(job: Job, rows: Rows) -> dict[str, Array]:
    forward, count = RobustPass(job), len(rows["z"])
    outputs = forward.results(count + forward.lag)
    forward.advance(rows, outputs)
    if count:
        forward.flush(rows, slice_rows(outputs, count, None))
    return {name: array[forward.lag :] if name in LEAVING else array[:count] for name, array in outputs.items()}


def _one_pass(job: Job, rows: Rows) -> dict[str, Array]:
    outputs = _mended(job, rows)
    if lost_digits.exceeds(outputs, "review", 0):
        outputs = _reviewed(job, rows) or outputs
    return outputs


def _once(job: Job, rows: Rows) -> dict[str, Array]:
    return run_interval(job, rows) if job.is_interval else run_forward(job, rows)


def _mended(job: Job, rows: Rows) -> dict[str, Array]:
    plain = _with_review(job)
    try:
        outputs = _once(fast := lost_digits.watched(plain), rows)
    except Overflow as error:
        if not lost_digits.may_take_roots(job):
            raise
        try:  # A covariance that has lost all its digits can go anywhere.
            return _once(lost_digits.mending(lost_digits.with_roots(plain)), rows)
        except Overflow:
            raise error from None
    if not lost_digits.may_have_lost(outputs):
        return outputs
    if not lost_digits.may_mend(job):
        _warn_if_wrong(fast, rows, outputs)
        return outputs
    if lost_digits.may_take_roots(job) and lost_digits.exceeds(
        outputs, "update_shrinkage", lost_digits.UPDATE_SHRINKAGE
    ):
        plain = lost_digits.with_roots(plain)
    outputs = _once(careful := lost_digits.mending(plain), rows)
    lost_digits.warn_if_lost(careful, outputs)
    return outputs


def _warn_if_wrong(job: Job, rows: Rows, outputs: Mapping[str, Array]) -> None:
    """A large shrinkage harms only some structures, so where it can be, the result is held against a mended one."""
    if "shrinkage" in outputs and not job.settings.get("noise_free"):
        mended = _once(job.changed(extras=("doubt",)), rows)
        right, given = (np.diagonal(each["P"], axis1=1, axis2=2) for each in (mended, outputs))
        if (wrong := ~np.isclose(given, right, rtol=1e-5, atol=0).all(axis=1)).any():
            return lost_digits.warn_of_loss(job, "shrinkage", int(wrong.argmax()) + (job.lag or 0))
        outputs = {name: outputs[name] for name in ("update_shrinkage", "bend") if name in outputs}
        outputs["doubt"] = mended["doubt"]
        job = job.changed(extras=tuple(outputs))
    lost_digits.warn_if_lost(job, outputs)


def _reviewed(job: Job, rows: Rows) -> dict[str, Array] | None:
    """The outputs with the gate's second look, or None if that bans nothing. Each row is as a stream would give it."""
    flags = () if job.estimand.row else ("flags",)
    stream = RewindablePass(filter_of(job) if job.is_interval else job.changed(extras=flags))
    stream.bans = []
    pieces = stream.advance(rows), stream.flush()
    if not stream.bans:
        return None
    outputs = _mended(taking_bans(job), with_bans(rows, stream.bans))
    for name in () if job.is_interval else pieces[0]:
        given, target = np.concatenate([piece[name] for piece in pieces]), "rejected" if name == "flags" else name
        if target in outputs:
            outputs[target][len(rows["z"]) - len(given) :] = given
    return outputs
