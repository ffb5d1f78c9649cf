"""Many series under one model, on all cores.

``smooth`` hands over with::

    if is_many(model, z):
        return smooth_many(job, z, u=u, t=t, dt=dt, R=R, gate=gate, patience=patience, angles=angles)

where ``job`` is the ``Job`` that it would run on one series, and the rest are its caller's arguments, untouched.
``run_each(function, items)`` maps any function over the cores, for a caller that runs each series itself.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ...blocks.symbolic.operations import Array
from ...models.linear import StateModel
from ...models.structural import ReadyMade
from ...support.errors import DataError, LagflowError, LagflowWarning
from .. import smoothing as batch
from ..fitting.noise_levels import fitted
from ..inputs.gating import PATIENCE, Angles, Screen, screen_for
from ..inputs.observations import Record, take_in
from ..inputs.times import rows_for
from ..passes.forward_pass import Rows
from ..passes.jobs import Job, _key
from ..passes.rts_fallback import lost_digits
from ..results import Estimates
from .batched import BUNDLE, Rerun, bundled, can_bundle, can_rerun
from .panels import Panel, Sheets

Item = TypeVar("Item")
Result = TypeVar("Result")

FAULTS = (LagflowError, ArithmeticError, ValueError)
"""What one series can cause, also in the functions of a nonlinear model."""
NAMED = 5
"""Failures that a warning spells out."""


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_each(function: Callable[[Item], Result], items: Sequence[Item], threads: int | None = None) -> list[Result]:
    """``[function(item) for item in items]``, on a thread for each core. An exception cancels what has not begun."""
    if (count := min(threads or cores(), len(items))) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(count, "lagflow") as pool:
        return list(pool.map(function, items))


def _depth(given: Any) -> int:
    """The number of axes, judged by the first entries, so that lengths may differ."""
    if isinstance(given, list | tuple):
        return 1 + _depth(next((entry for entry in given if entry is not None), 0))
    return 1 if isinstance(given, range) else len(getattr(given, "shape", ()))


def _length(given: Any) -> int:
    return len(given) if _depth(given) else 0


def is_many(model: StateModel, z: Any) -> bool:
    """Whether ``z`` is an array of shape (series, rows, m), or a list of series."""
    is_open = isinstance(model, ReadyMade) and model.recipe.columns is None
    if not isinstance(z, list | tuple):
        return _depth(z) == 3 and (is_open or model.m == 1 or z.shape[1:] != (model.m, 1))
    if (depth := _depth(z)) == 3:
        first = next(entry for entry in z if entry is not None)
        return is_open or model.m == 1 or len(first) != model.m or _length(next(iter(first))) != 1
    # Flat series of one length cannot be told from the rows of one series.
    flat = depth == 2 and (is_open or model.m == 1) and all(hasattr(entry, "shape") for entry in z)
    return flat and len({_length(entry) for entry in z}) > 1


@dataclass(frozen=True, eq=False)
class _Given:
    """The caller's arguments, series by series."""

    z: Any
    shared: Mapping[str, Any]
    own: Mapping[str, Any]

    @classmethod
    def of(cls, model: StateModel, z: Any, u: Any, t: Any, dt: Any, R: Any) -> _Given:
        flat_u = _depth(u) == 2 and model.r == 1 and isinstance(u, np.ndarray | list | tuple) and _length(u[0]) > 1
        nested_R = _depth(R) > 1 and isinstance(R, np.ndarray | list | tuple) and len(R) == len(z)
        is_own = {
            "u": _depth(u) == 3 or flat_u,
            "t": _depth(t) == 2,
            "R": nested_R and any(_length(noise) == _length(series) for noise, series in zip(R, z, strict=True)),
        }
        given = {"u": u, "t": t, "dt": dt, "R": R}
        own = {name: given.pop(name) for name in is_own if is_own[name]}
        for name, each in own.items():
            if len(each) != len(z):
                raise DataError(f"{name} is given for {len(each)} series, but z has {len(z)}")
        return cls(z, given, own)

    def record(self, model: StateModel, number: int) -> Record:
        return take_in(model, self.z[number], **self.shared, **{name: each[number] for name, each in self.own.items()})


def _settle(job: Job, given: _Given, screen: Callable[[Record], Screen]) -> tuple[Job, Screen]:
    """The job and the screen for all. A ready-made model is matched and fitted to the series with the most data."""
    model = job.model
    record = Record(model, None, measurements=model.measurements)
    if isinstance(model, ReadyMade) or not isinstance(given.z[0], np.ndarray):
        record = _richest(model, given, isinstance(model, ReadyMade) and bool(model.recipe.unknown))
    chosen = screen(record)
    extras = (*job.extras, *["rejected"] * chosen.gated)
    model = fitted(record, chosen).model
    return job.changed(model=model, options={**job.options, **chosen.options}, extras=extras), chosen


def _richest(model: StateModel, given: _Given, search: bool) -> Record:
    """The valid series with the most measurements or, without ``search``, the first."""
    records, failures = [], {}
    for number in range(len(given.z)):
        try:
            record = given.record(model, number)
            if search:
                batch.prepare(Job(record.model, 0), record)
        except FAULTS as error:
            failures[number] = error
            continue
        records.append(record)
        if not search:
            break
    if not records:
        raise _all_failed(failures)
    return max(records, key=lambda record: np.isfinite(record.z).sum())


def _all_failed(failures: Mapping[int, Exception]) -> Exception:
    error = failures[first := min(failures)]
    if isinstance(error, LagflowError) and len({str(each) for each in failures.values()}) > 1:
        return type(error)(f"no series could be smoothed; series {first}: {error}")
    return error


Series = tuple[int, Rows]


def _sort(job: Job, given: _Given, sheets: Sheets) -> dict[tuple[Job, int], list[Series]]:
    """The valid series by their job and length. Those with the same times and noise have the same job."""
    groups: dict[tuple[Job, int], list[Series]] = {}
    jobs: dict[Hashable, Job] = {}
    # A bare array like one that has passed the checks needs none: the kernel stops at an infinite entry.
    passed: dict[Hashable, tuple[Job, Rows]] = {}
    alike = not given.own and given.shared["R"] is None
    for number, z in enumerate(given.z):
        form = z.shape if alike and type(z) is np.ndarray and z.dtype == np.float64 else None
        if form in passed:
            own, rows = passed[form]
            rows = {**rows, "z": z.reshape(rows["z"].shape)}
        else:
            try:
                record = given.record(job.model, number)
                if (key := _key(params := record.params())) not in jobs:
                    jobs[key] = job.changed(params={**job.params, **params})
                own, rows = jobs[key], rows_for(jobs[key], record.z, record.u)
            except FAULTS as error:
                sheets.failures[number] = error
                continue
            if form:
                passed[form] = own, rows
        groups.setdefault((own, len(rows["z"])), []).append((number, rows))
    return groups


def _alone(job: Job, rows: Rows) -> dict[str, Array]:
    return batch.run(job, rows_for(job, rows["z"], rows.get("u")))[1]


def _one_by_one(job: Job, members: Sequence[Series], sheets: Sheets) -> None:
    rerun, quick = None, len(members) > 1
    for number, rows in members:
        try:
            if quick and can_rerun(job, len(rows["z"])):
                rerun, quick = Rerun(job, rows), False
            if rerun:
                for name, buffer in rerun.inputs.items():
                    buffer[:] = rows[name]
            done = rerun is not None and rerun() and not lost_digits(rerun.outputs)
            sheets.put(number, rerun.outputs if rerun and done else _alone(job, rows))
        except FAULTS as error:
            sheets.failures[number] = error


def _in_bundles(job: Job, members: Sequence[Series], cov: Array | None, sheets: Sheets) -> None:
    rerun = bundled(job, members[0][1])
    for start in range(0, len(members), BUNDLE):
        bundle = members[start : start + BUNDLE]
        numbers, used = [number for number, _ in bundle], np.s_[:, :, : len(bundle)]
        for name, buffer in rerun.inputs.items():
            buffer[used] = np.array([rows[name] for _, rows in bundle])[..., 0].transpose(1, 2, 0)
        if not (rerun() and all(np.isfinite(each).all() for each in rerun.outputs.values())):
            _one_by_one(job, bundle, sheets)
            continue
        sheets.put_means(numbers, rerun.outputs["x"][used].transpose(2, 0, 1))
        sheets.loglik[numbers] = rerun.outputs["loglik"][used].sum(axis=0)[0]
        if cov is not None:
            sheets.shared.update(dict.fromkeys(numbers, cov))


def _shares(members: Sequence[Series], threads: int) -> list[Sequence[Series]]:
    """Enough parts to keep every thread busy to the end. Unless there are few series, each is of whole bundles."""
    size = -(-len(members) // (4 * threads if threads > 1 else 1)) or 1
    size += -size % BUNDLE if size > BUNDLE // 4 else 0
    return [members[start : start + size] for start in range(0, len(members), size)]


def _tasks(job: Job, members: Sequence[Series], sheets: Sheets, threads: int) -> list[Callable[[], None]]:
    """The work for series of one length. Many with the same gaps go in bundles, with the covariances of the first."""
    by_gaps: dict[bytes, list[Series]] = {}
    for member in members:
        by_gaps.setdefault(np.isnan(member[1]["z"]).tobytes(), []).append(member)
    tasks: list[Callable[[], None]] = []
    rest: list[Series] = []
    for alike in by_gaps.values():
        if len(alike) < 2 * BUNDLE or not can_bundle(job, len(alike[0][1]["z"])):
            rest += alike
            continue
        try:
            rows = alike[0][1]
            cov = _alone(job, {**rows, "z": np.where(np.isnan(rows["z"]), np.nan, 0)}).get("P")
        except FAULTS:
            rest += alike
            continue
        if cov is not None:
            cov.flags.writeable = False
        tasks += [partial(_in_bundles, job, part, cov, sheets) for part in _shares(alike, threads)]
    return tasks + [partial(_one_by_one, job, part, sheets) for part in _shares(rest, threads)]


def _one(job: Job, given: _Given, screen: Screen, panel: Any, number: int) -> Estimates:
    found = {"x": panel.mean[number][:, :, None], "loglik": panel.loglik[number]}
    found |= {} if panel.cov is None else {"P": panel.cov[number]}
    found |= {} if panel.rejected is None else {"rejected": panel.rejected[number][:, :, None]}
    record = None if number in panel.failures else given.record(job.model, number)
    return batch.estimates(job, found, job.lag, record, screen)


def _run(job: Job, given: _Given, screen: Screen, threads: int) -> Panel:
    sheets = Sheets([_length(z) for z in given.z])
    groups = _sort(job, given, sheets)
    tasks = [task for (own, _), members in groups.items() for task in _tasks(own, members, sheets, threads)]
    run_each(lambda task: task(), tasks, threads)
    if len(sheets.failures) == len(given.z):
        raise _all_failed(sheets.failures)
    stacked = isinstance(given.z, np.ndarray)
    mean, cov, rejected = (sheets.gathered(name, stacked) for name in ("x", "P", "rejected"))
    for each in [mean] if stacked else mean:
        screen.wrap(each)
    loglik: Any = sheets.loglik
    failures = {number: str(sheets.failures[number]) for number in sorted(sheets.failures)}
    one = partial(_one, job, given, screen)
    panel = Panel(mean, cov, loglik, job.lag, job.name, None, job.model, rejected, failures=failures, _one=one)
    states = panel[next(number for number in range(len(panel)) if number not in failures)].states
    return replace(panel, states=states)


def describe_failures(failures: Mapping[Any, str], total: int) -> str:
    named = [f"series {key!r}: {why}" for key, why in list(failures.items())[:NAMED]]
    more = [f"and {len(failures) - NAMED:,} more, listed in .failures"] * (len(failures) > NAMED)
    return "\n  ".join([f"{len(failures):,} of {total:,} series could not be smoothed:", *named, *more])


def smooth_many(
    job: Job,
    z: Any,
    *,
    u: Any = None,
    t: Any = None,
    dt: float | None = None,
    R: Any = None,
    gate: float | None = None,
    patience: int = PATIENCE,
    angles: Angles | None = None,
    threads: int | None = None,
    warn: bool = True,
) -> Panel:
    """Smooth each series of ``z``: an array of shape (series, rows, m), or a list of arrays or frames.

    ``u``, ``t`` and ``R`` are as for one series, and then shared, or have a leading series axis. A series that cannot
    be smoothed gets NaN, an entry in ``failures`` and a warning. Only if none can is the error raised.
    """
    z = z if isinstance(z, list | tuple | np.ndarray) else np.asarray(z)
    if not len(z):
        raise DataError("z holds no series")
    given = _Given.of(job.model, z, u, t, dt, R)
    job, screen = _settle(job, given, lambda first: screen_for(first.model, gate, patience, angles, first.measurements))
    panel = _run(job, given, screen, threads or cores())
    if warn and panel.failures:
        warnings.warn(describe_failures(panel.failures, len(z)), LagflowWarning, stacklevel=3)
    return panel
