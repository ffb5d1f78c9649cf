"""Many series under one model, on all cores."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.many_series import SeriesSet, length_of
from lagflow.estimation.inputs.options import Options
from lagflow.estimation.inputs.row_checks import check_finite
from lagflow.estimation.inputs.table_columns import warn_if_uneven
from lagflow.estimation.passes.forward_pass import Rows
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.running import needs_care, run, with_alarms
from lagflow.graphs.templates import frozen
from lagflow.models.linear import StateModel
from lagflow.support.interrupts import map_on_threads, stop_if_abandoned
from lagflow.support.messages import NARRATOR, warn

from .batched import BUNDLE, BoundRun, bundled, can_bind, can_bundle
from .panels import OutputBuffers, Panel, Prepared
from .planning import FAULTS, NAMED, all_failed, prepare_many
from .short_series import run_short_series

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_each(function: Callable[[Item], Result], items: Sequence[Item], threads: int | None = None) -> list[Result]:
    """``[function(item) for item in items]``, on a thread for each core. An exception cancels what has not begun."""
    count = min(threads or cores(), len(items))
    return [function(item) for item in items] if count < 2 else map_on_threads(function, items, count)


Series = tuple[int, Rows]


def _sort(prepared: Prepared, numbers: Iterable[int], buffers: OutputBuffers) -> dict[tuple[Job, int], list[Series]]:
    """The valid series by their job and length. Those with the same times and noise have the same job."""
    series, is_even = prepared.series, True
    groups: dict[tuple[Job, int], list[Series]] = {}
    jobs: dict[Hashable, Job] = {}
    # A bare array like one that has passed the checks needs none: the kernel stops at an infinite entry.
    passed: dict[Hashable, tuple[Job, Rows]] = {}
    alike = not (series.own or prepared.forecast or prepared.own) and series.shared.get("R") is None
    for number in numbers:
        z = series.z[number]
        form = z.shape if alike and type(z) is np.ndarray and z.dtype == np.float64 else None
        if form in passed:
            job, rows = passed[form]
            rows = {**rows, "z": z.reshape(rows["z"].shape)}
        else:
            try:
                job, rows = prepared.job_of(number).on(data := prepared.observations(number))
            except FAULTS as error:
                buffers.failures[number] = error
                continue
            job = job if number in prepared.own else jobs.setdefault(frozen(job.params), job)
            is_even = is_even and not warn_if_uneven(job.model, data.table, prepared.step)
            if form:
                passed[form] = job, rows
        groups.setdefault((job, len(rows["z"])), []).append((number, rows))
    return groups


def _alone(job: Job, rows: Rows) -> dict[str, Array]:
    check_finite(rows["z"][:, :, 0])
    return run(job, {name: np.ascontiguousarray(array) for name, array in rows.items()})[1]


def _one_by_one(job: Job, members: Sequence[Series], buffers: OutputBuffers) -> None:
    bound, quick = None, len(members) > 1
    for number, rows in members:
        stop_if_abandoned()
        try:
            if quick and can_bind(job, len(rows["z"])):
                bound, quick = BoundRun(with_alarms(job), rows), False
            if bound:
                for name in bound.inputs.keys() & {"z", "u"}:
                    bound.inputs[name][:] = rows[name]
            done = bound is not None and bound() and not needs_care(bound.outputs)
            buffers.put(number, bound.outputs if bound and done else _alone(job, rows))
        except FAULTS as error:
            buffers.failures[number] = error


def _in_bundles(job: Job, members: Sequence[Series], cov: Array | None, buffers: OutputBuffers) -> None:
    bound = bundled(job, members[0][1])
    for start in range(0, len(members), BUNDLE):
        stop_if_abandoned()
        bundle = members[start : start + BUNDLE]
        numbers, used = [number for number, _ in bundle], np.s_[:, :, : len(bundle)]
        for name in bound.inputs.keys() & {"z", "u"}:
            bound.inputs[name][used] = np.array([rows[name] for _, rows in bundle])[..., 0].transpose(1, 2, 0)
        if not (bound() and all(np.isfinite(each).all() for each in bound.outputs.values())):
            _one_by_one(job, bundle, buffers)
            continue
        buffers.put_means(numbers, bound.outputs["x"][used].transpose(2, 0, 1))
        buffers.loglik[numbers] = bound.outputs["loglik"][used].sum(axis=0)[0]
        if cov is not None:
            buffers.shared.update(dict.fromkeys(numbers, cov))


def _shares(members: Sequence[Series], threads: int) -> list[Sequence[Series]]:
    """Enough parts to keep every thread busy to the end. Unless there are few series, each is of whole bundles."""
    size = -(-len(members) // (4 * threads if threads > 1 else 1)) or 1
    size += -size % BUNDLE if size > BUNDLE // 4 else 0
    return [members[start : start + size] for start in range(0, len(members), size)]


def _tasks(job: Job, members: Sequence[Series], buffers: OutputBuffers, threads: int) -> list[Callable[[], None]]:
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
            first = _alone(job, {**rows, "z": np.where(np.isnan(rows["z"]), np.nan, 0)})
        except FAULTS:
            rest += alike
            continue
        if "doubt" in first or needs_care(first):  # A bundle is not mended.
            rest += alike
            continue
        cov = first.get("P")
        if cov is not None:
            cov.flags.writeable = False
        tasks += [partial(_in_bundles, job, part, cov, buffers) for part in _shares(alike, threads)]
    return tasks + [partial(_one_by_one, job, part, buffers) for part in _shares(rest, threads)]


def run_many(prepared: Prepared, threads: int) -> Panel:
    """A series that cannot be smoothed gets NaN and an entry in ``failures``. Only if none can is the error raised."""
    buffers = OutputBuffers([length_of(z) + prepared.forecast for z in prepared.series.z])
    groups = _sort(prepared, run_short_series(prepared, buffers), buffers)
    tasks = [task for (job, _), members in groups.items() for task in _tasks(job, members, buffers, threads)]
    run_each(lambda task: task(), tasks, threads)
    if len(buffers.failures) == len(prepared.series):
        raise all_failed(prepared.series, buffers.failures)
    return buffers.panel(prepared)


def describe_failures(failures: Mapping[str, str], total: int) -> str:
    """``failures`` gives the cause for the name of each series. A command has no result to list the rest in."""
    lines = [f"{name}: {why}" for name, why in failures.items()]
    if len(lines) > NAMED and NARRATOR.get() is None:
        lines[NAMED:] = [f"and {len(lines) - NAMED:,} more, listed in .failures"]
    return "\n  ".join([f"{len(failures):,} of {total:,} series could not be smoothed:", *lines])


def smooth_many(model: StateModel, series: SeriesSet, options: Options) -> Panel:
    panel = run_many(prepare_many(model, series, options), cores())
    if panel.failures:
        warn(describe_failures({series.name(number): why for number, why in panel.failures.items()}, len(series)))
    return panel
