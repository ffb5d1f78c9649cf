"""Checking many series, and sorting them into stacks that one compiled program can run."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.observations import Observations, parse_observations
from lagflow.estimation.inputs.table_columns import warn_if_uneven
from lagflow.estimation.passes.forward_pass import Rows, lag_exceeds_rows
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.passes.whole_interval import SHORT
from lagflow.graphs.templates import frozen
from lagflow.models.linear import varying_matrices
from lagflow.support.errors import LagflowError

from .planning import FAULTS, Prepared

MANY = 64
"""The series from which a table is checked as a whole. Fewer gain little, and even times give a simpler program."""
LONG = 2**14
"""Beyond this many rows, setting up a run costs nothing beside the run."""
_OWN = frozenset({"z", "u", "dt", "R"})
"""The inputs of a job in which series may differ."""


@dataclass(frozen=True, eq=False)
class Stack:
    """Series of one length, whose jobs differ at most in the times and the noise of each row."""

    job: Job
    numbers: list[int]
    """In rising order."""
    own: Mapping[str, Array | list[Array]]
    """The inputs that each series has for itself, with the series first."""
    shared: Rows
    may_bundle: bool = False
    """Whether it is worth looking for series with the same gains, which takes as long as running a few rows."""

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def length(self) -> int:
        return len(self.own["z"][0])

    def pieces(self, size: int) -> Iterator[Stack]:
        for start in range(0, len(self), size):
            own = {name: each[start : start + size] for name, each in self.own.items()}
            yield Stack(self.job, self.numbers[start : start + size], own, self.shared)

    def chosen(self, places: Sequence[int]) -> Stack:
        own = {name: [each[i] for i in places] for name, each in self.own.items()}
        return Stack(self.job, [self.numbers[i] for i in places], own, self.shared)

    def series(self, place: int) -> tuple[Job, dict[str, Array]]:
        """The job and the inputs of one series."""
        own = {name: np.ascontiguousarray(each[place]) for name, each in self.own.items()}
        params = {name: own[name] for name in own.keys() & self.job.params.keys()}
        return self.job.changed(params={**self.job.params, **params}) if params else self.job, {**self.shared, **own}


def is_one_run(job: Job, count: int) -> bool:
    is_plain = job.is_standard and not job.is_continuous and job.iterations == 1
    return count > 0 and not lag_exceeds_rows(job.lag, count) and is_plain


def can_bind(job: Job, count: int) -> bool:
    """Whether one engine suits every row. A split prior's columns are worth dropping only from a long series."""
    carries_prior = job.split is None or (not job.screening and count <= SHORT)
    return is_one_run(job, count) and count <= LONG and carries_prior and not job.is_robust


def stacks_of(prepared: Prepared, failures: dict[int, Exception]) -> list[Stack]:
    """All the series that pass their checks. The errors of the others go into ``failures``."""
    stacks = list(_checked_as_a_table(prepared))
    rest = set(range(len(prepared.series))).difference(*(stack.numbers for stack in stacks))
    return stacks + _checked_one_by_one(prepared, sorted(rest), failures)


def _checked_one_by_one(prepared: Prepared, numbers: list[int], failures: dict[int, Exception]) -> list[Stack]:
    series, is_even = prepared.series, True
    jobs: dict[Hashable, Job] = {}
    members: dict[Hashable, dict[int, Rows]] = defaultdict(dict)
    # A bare array like one that has passed the checks needs none: the kernel stops at an infinite entry.
    passed: dict[Hashable, tuple[Hashable, Rows]] = {}
    only_z_differs = not (series.own or prepared.forecast or prepared.own) and series.shared.R is None
    for number in numbers:
        z = series.z[number]
        bare = z if only_z_differs and type(z) is np.ndarray and z.dtype == np.float64 else None
        if bare is not None and bare.shape in passed:
            kind, rows = passed[bare.shape]
            members[kind][number] = {**rows, "z": bare.reshape(rows["z"].shape)}
            continue
        try:
            job, rows = prepared.job_of(number).on(data := prepared.observations(number))
        except FAULTS as error:
            failures[number] = error
            continue
        is_even = is_even and not warn_if_uneven(job.model, data.table, prepared.step)
        params = {name: None if name in _OWN and name in rows else value for name, value in job.params.items()}
        kind = prepared.job_of(number), len(data), frozen(params)
        jobs.setdefault(kind, job)
        members[kind][number] = rows
        if bare is not None:
            passed[bare.shape] = kind, rows
    return [_stacked(job, members[kind]) for kind, job in jobs.items()]


def _stacked(job: Job, members: Mapping[int, Rows]) -> Stack:
    first = next(iter(members.values()))
    own = {name: [rows[name] for rows in members.values()] for name in _OWN & first.keys()}
    return Stack(job, list(members), own, {name: first[name] for name in first.keys() - _OWN}, may_bundle=True)


def _checked_as_a_table(prepared: Prepared) -> Iterator[Stack]:
    """Checking a short series costs far more than running it. Those with any fault are left to be checked alone."""
    if (data := _whole_table(prepared)) is None:
        return
    # Each series gets its own intervals below. The table's run backwards where one series follows another.
    job, columns = prepared.job.on(data if data.t is None else replace(data, t=None, dt=1.0))
    if job.params.get("noise_free"):  # That may hold for only some of the series.
        return
    series_rows, by_length = prepared.series.z, defaultdict(list)
    for number, length in enumerate(prepared.series.lengths):
        if number not in prepared.own and number not in prepared.refused:
            by_length[length].append(number)
    for numbers in (np.array(alike) for length, alike in by_length.items() if can_bind(job, length)):
        rows = np.array([series_rows[number] for number in numbers])
        is_sound = _has_sound_times(data, rows, prepared.step or 0.0)
        if is_sound.any():
            yield _cut_from_table(job, columns, data, numbers[is_sound].tolist(), rows[is_sound])


def _whole_table(prepared: Prepared) -> Observations | None:
    """Its rows as one series, if they pass as that and mean the same wherever their own series starts."""
    job, series = prepared.job, prepared.series
    if series.table is None or len(series) < MANY or prepared.forecast or job.is_stationary:
        return None
    if job.model.reads_time or job.model.R is None or varying_matrices(job.model) or job.varying:
        return None
    try:
        return parse_observations(job.model, replace(series.table, keys=None), *series.shared)
    except LagflowError:
        return None


def _has_sound_times(data: Observations, rows: NDArray[np.int64], step: float) -> NDArray[np.bool_]:
    """For each series, whether they are in order and, for a model that knows nothing of time, evenly spaced."""
    if data.table is None or data.table.time is None:
        return np.ones(len(rows), bool)
    gaps = np.diff(data.table.time[rows], axis=1)
    is_uneven = not data.model.is_timed and np.abs(gaps - step) > step / 2
    return np.asarray(~((gaps < 0) | is_uneven).any(axis=1))


def _cut_from_table(job: Job, columns: Rows, data: Observations, numbers: list[int], rows: NDArray[np.int64]) -> Stack:
    """``rows`` holds the places of each series' rows among the ``columns``."""
    own = {name: column[rows] for name, column in columns.items()}
    if data.t is not None:
        own["dt"] = np.diff(data.t[rows], axis=1, prepend=data.t[rows[:, :1]])[:, :, None, None]
        job = job.changed(params={**job.params, "dt": own["dt"][0]})
    return Stack(job, numbers, own, {})
