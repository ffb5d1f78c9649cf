"""The robust weights of a whole interval."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.passes.forward_pass import ForwardPass, Rows, slice_rows
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.passes.whole_interval import SHORT, filter_of

from .robust_weights import (
    DOUBTED,
    SETTLED,
    WEIGHTS,
    Reweigh,
    reported,
    settle,
    unit_weights,
    warn_unsettled,
    weighing,
    with_weights,
)
from .window_runs import WindowRun

PASSES = 200
RUN = 3
"""So many doubted values running get a second look."""
MARGIN = 8
"""The rows on either side of them whose weights it may change."""
LOOSE = 1e-5
"""The weight of the process noise from which it starts."""
MUCH = 3.0
"""In log-likelihood, which makes odds of 20 to 1."""


def _over_interval(job: Job) -> Reweigh:
    """As in `run_interval`, a split prior is carried only over the first rows of a long series."""
    weigher = weighing(job)
    filtering = filter_of(with_weights(job, unit_weights(job.model, 0)))

    def once(diffuse: bool, rows: Rows) -> dict[str, Array]:
        engine = weigher.engine(diffuse)
        return engine.run(engine.workspace(), rows, len(rows["z"]))

    def reweigh(rows: Rows) -> Rows:
        count = len(rows["z"])
        if job.split is None or count <= SHORT:
            return once(job.split is not None, rows)
        forward = ForwardPass(filtering)
        forward.advance(rows, {}, until_collapsed=True)
        if 2 * (head := forward.step) >= count:
            return once(True, rows)
        outputs = once(False, rows)
        # Rows more than that far ahead tell no more of these than these tell of the prior.
        for name, start in once(True, slice_rows(rows, 0, 2 * head)).items():
            outputs[name][:head] = start[:head]
        return outputs

    return reweigh


def _is_swing(weights: Array, process: Array) -> bool:
    """Whether the values draw away from the estimate and come back by degrees, as those of a burst do not."""
    peak = int(weights.argmin())
    is_gradual = (np.diff(weights[: peak + 1]) < 0).all() and (np.diff(weights[peak:]) > 0).all()
    # The flanks of a swing lie close to the estimate, or have already been followed as manoeuvres.
    has_flank = max(weights[0], weights[-1]) > DOUBTED / 10 or process.min() < DOUBTED
    return bool(is_gradual and has_flank and 0 < peak < len(weights) - 1)


def _swings(rows: Rows) -> Iterator[tuple[int, int]]:
    """The first and last row of each run of doubted values that has that shape."""
    for column in reported(rows)[:, :, 0].T:
        seen = np.flatnonzero(~np.isnan(column))
        starts, stops = np.flatnonzero(np.diff(column[seen] < DOUBTED, prepend=False, append=False)).reshape(-1, 2).T
        is_long = stops - starts >= RUN
        for start, stop in zip(starts[is_long], stops[is_long], strict=True):
            first, last = int(seen[start]), int(seen[stop - 1])
            if _is_swing(column[seen[start:stop]], rows["process_weights"][max(first - 1, 0) : last + 3]):
                yield first, last


def _bound(weigher: Job, outputs: Rows, rows: Rows) -> float:
    """The lower bound on the log-likelihood that variational Bayes raises, but for a constant."""
    sensor, process = (np.log(rows[name]) - rows[name] for name in WEIGHTS)
    shared = process[:, :, 0] / np.sum(weigher.screening["linked"], axis=1)
    return float(outputs["loglik"].sum() + weigher.screening["robust"] / 2 * (sensor.sum() + shared.sum()))


def _restore_transients(job: Job, rows: dict[str, Array]) -> bool:
    """A run of doubted values may be a real, short swing. Take it as one where that is much more likely.

    It changes the weights among the rows, and says whether it has.
    """
    if not (runs := sorted(_swings(rows))):
        return False
    weigher, has_changed = weighing(job), False
    forward = ForwardPass(filter_of(with_weights(job, unit_weights(job.model, 0))))
    for first, last in runs:
        forward.advance(slice_rows(rows, forward.step, start := max(first - MARGIN, 0)), {})
        held, size = slice_rows(rows, start, last + 3 * MARGIN), last + MARGIN - start
        window = WindowRun(weigher.engine(forward.diffuse, ("loglik",)), forward.engine, len(held["z"]))
        tried = {**held, **{name: held[name].copy() for name in WEIGHTS}}
        swing = slice(max(first - start - 1, 0), last - start + 3)
        tried["sensor_weights"][first - start : last - start + 1], tried["process_weights"][swing] = 1, LOOSE
        tried = settle(partial(window, forward), tried, PASSES, is_fresh=False)[0]
        if _bound(weigher, window(forward, tried), tried) > _bound(weigher, window(forward, held), held) + MUCH:
            has_changed = True
            for name in WEIGHTS:
                held[name][:size] = tried[name][:size]
    return has_changed


def find_weights(job: Job, rows: Rows) -> tuple[dict[str, Array], int | None]:
    """The weights from all the rows and, if they have not settled, the row where they change most.

    They start from those among the rows, if there are any.
    """
    start = {**unit_weights(job.model, len(rows["z"])), **rows}
    reweigh, is_fresh = _over_interval(job), WEIGHTS[0] not in rows
    rows, change = settle(reweigh, start, PASSES, is_fresh)
    if is_fresh and _restore_transients(job, rows):
        rows, change = settle(reweigh, rows, PASSES, is_fresh=False)
    row = None if change.max(initial=0.0) < SETTLED else int(change.max(axis=(1, 2)).argmax())
    return {name: rows[name] for name in WEIGHTS}, row


def weighted(job: Job, rows: Rows) -> tuple[Job, dict[str, Array]]:
    """The plain job that gives a robust one's results over the whole interval, and its rows."""
    weights, row = find_weights(job, rows)
    if row is not None:
        warn_unsettled(row)
    return with_weights(job, weights), {**rows, **weights}
