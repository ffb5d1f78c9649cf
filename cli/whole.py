"""``smooth`` with all the rows in memory: short files, the whole interval, plots and several series."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..blocks.symbolic.operations import Array
from ..estimation.fitting.noise_levels import FIT_ROWS, typical_step
from ..estimation.results import Estimates
from ..estimation.smoothing import smooth_record
from ..support.errors import DataError, LagflowError
from ..tables import Chunk, join_chunks, require_time_order, write_table
from ..tables.chunks import series_rows
from .future import future_rows
from .plans import Plan
from .summary import Counts, summary
from .terminal import counted, progress, say, shows_progress

ROWS_AT_ONCE = 2**16


@dataclass(frozen=True)
class _Smoothed:
    rows: Chunk
    """With those of the forecast."""
    estimates: Estimates
    found: dict[str, Array]


def _smooth(plan: Plan, rows: Chunk, warn: bool = True) -> _Smoothed:
    if count := plan.request.forecast:
        step = None if rows.time is None else typical_step(rows.time)
        rows = join_chunks([rows, future_rows(plan.table, rows, step or plan.future_step(), count)])
    return _Smoothed(rows, *smooth_record(plan.job, plan.record(rows), plan.screen, warn))


def _columns(plan: Plan, done: _Smoothed, span: slice) -> list[Any]:
    rows, rejected, ahead = done.rows[span], done.estimates.rejected, plan.request.forecast
    return [
        rows.keys,
        rows.time_text,
        plan.numbers({name: array[span] for name, array in done.found.items()}),
        None if rejected is None else rejected[span],
        np.arange(*span.indices(len(done.rows))) >= len(done.rows) - ahead if ahead else None,
    ]


def _which(count: int) -> str:
    return counted(count, "row") if count <= FIT_ROWS else f"the first {FIT_ROWS:,} rows"


def _report(plan: Plan, rows: Chunk, results: list[_Smoothed]) -> None:
    counts = Counts()
    counts.add(rows.values[:, : len(plan.measured)])
    tally = np.sum([done.found["tally"].sum(axis=0) for done in results], axis=0) if plan.job.extras else None
    plan.request.tell(summary(counts, plan.job.lag, plan.measured, tally, plan.screen.gated))


def smooth_whole(plan: Plan, rows: Chunk, lag: str) -> None:
    request = plan.request
    plan.settle(rows[:FIT_ROWS], lag, _which(len(rows)))
    plan.check_spacing(rows, None)
    done = _smooth(plan, rows)
    with (
        write_table(request.output, plan.names(done.found["x"].shape[1]), time=plan.time) as out,
        progress("writing", len(done.rows), shows_progress(plan.table, request.output) and not request.quiet) as update,
    ):
        for start in range(0, len(done.rows), ROWS_AT_ONCE):
            out.write(*_columns(plan, done, slice(start, start + ROWS_AT_ONCE)))
            update(start + ROWS_AT_ONCE)
    _report(plan, rows, [done])
    if request.plot:
        _plot(plan, done)


def _plot(plan: Plan, done: _Smoothed) -> None:
    t: Any = done.rows.time
    if t is not None and plan.table.epoch is not None:
        t = np.datetime64(plan.table.epoch, "s") + np.round(t * 1e6).astype("m8[us]")
    assert done.estimates._origin is not None
    origin = replace(done.estimates._origin, t=t, time_label=plan.time)
    replace(done.estimates, _origin=origin).plot(plan.request.plot)


def smooth_each(plan: Plan, rows: Chunk, lag: str) -> None:
    """One series for each key. The rows leave in the order in which they came, and then any forecasts."""
    from ..estimation.parallel.threads import run_each

    series = dict(series_rows(rows))
    richest = max(series, key=lambda key: np.isfinite(rows.values[series[key], : len(plan.measured)]).sum())
    plan.settle(rows[series[richest][:FIT_ROWS]], lag, f"{_which(len(series[richest]))} of {richest!r}")

    for each in series.values():
        if not plan.check_spacing(rows[each], None):
            break

    def attempt(key: str | None) -> _Smoothed | LagflowError:
        try:
            return _smooth(plan, next(require_time_order([rows[series[key]]])), warn=key == richest)
        except LagflowError as error:
            return error

    results = dict(zip(series, run_each(attempt, list(series)), strict=True))
    good = {key: done for key, done in results.items() if isinstance(done, _Smoothed)}
    if not good:
        raise DataError(f"{plan.key} {richest!r}: {results[richest]}")
    pieces = [_columns(plan, done, slice(None)) for done in good.values()]
    places = [np.concatenate([series[key], np.full(plan.request.forecast, len(rows))]) for key in good]
    order = np.argsort(np.concatenate(places), kind="stable")
    width = next(iter(good.values())).found["x"].shape[1]
    with write_table(plan.request.output, plan.names(width), time=plan.time) as out:
        out.write(*(None if parts[0] is None else np.concatenate(parts)[order] for parts in zip(*pieces, strict=True)))
    _report(plan, rows[np.concatenate([series[key] for key in good])], list(good.values()))
    if bad := [key for key in results if key not in good]:
        for key in bad:
            say(f"error: {plan.key} {key!r}: {results[key]}")
        raise DataError(f"left out {len(bad):,} of {len(results):,} series; the others were written")
