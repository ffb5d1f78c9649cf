"""Many series under one model, on all cores."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.many_series import SeriesSet
from lagflow.estimation.inputs.options import Options
from lagflow.estimation.inputs.row_checks import check_finite
from lagflow.estimation.passes.forward_pass import Rows
from lagflow.estimation.passes.undefined_estimates import warn_if_undefined
from lagflow.estimation.running import needs_care, run
from lagflow.models.linear import StateModel
from lagflow.support.interrupts import cores, run_each, stop_if_abandoned
from lagflow.support.messages import NARRATOR, warn

from .levels_per_series import NAMED
from .output_buffers import OutputBuffers
from .panels import Panel, gather_panel
from .planning import FAULTS, Prepared, all_failed, prepare_many
from .serial_runs import BoundRun, SerialRun
from .shared_gains import BUNDLE, BundledRun, alike_in_gains
from .stacks import Stack, can_bind, stacks_of

BRIEF = 100
"""With fewer rows times states, threads mostly wait for the interpreter's lock: two took 45% more processor time than
one over series of 5 rows, and the same at 100."""
Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class _Share:
    """Some series, and how one thread is to run them."""

    stack: Stack
    bind: Callable[[Stack], BoundRun] | None
    """None if each must run alone."""
    cov: Array | None = None
    """The covariances, if they are the same for all."""

    def run(self, buffers: OutputBuffers) -> None:
        done: set[int] = set()
        with contextlib.suppress(*FAULTS):  # The series that is at fault shows it when it runs alone.
            if self.bind is not None:
                bound = self.bind(self.stack)
                for piece in self.stack.pieces(bound.capacity):
                    done.update(_put_done(piece, *bound(piece), buffers))
        if self.cov is not None:
            buffers.shared.update(dict.fromkeys(done, self.cov))
        for place, number in enumerate(self.stack.numbers):
            if number not in done:
                _run_alone(self.stack, place, buffers)


def _put_done(stack: Stack, outputs: Rows, is_done: NDArray[np.bool_], buffers: OutputBuffers) -> list[int]:
    if numbers := list(itertools.compress(stack.numbers, is_done)):
        done = outputs if is_done.all() else {name: each[is_done] for name, each in outputs.items()}
        warn_if_undefined(stack.job, done["x"])
        buffers.put(numbers, done)
    return numbers


def _run_alone(stack: Stack, place: int, buffers: OutputBuffers) -> None:
    stop_if_abandoned()
    number, (job, rows) = stack.numbers[place], stack.series(place)
    try:
        check_finite(rows["z"][:, :, 0])
        buffers.put([number], {name: each[None] for name, each in run(job, rows)[1].items()})
    except FAULTS as error:
        buffers.failures[number] = error


def _bundled(stack: Stack) -> _Share | None:
    """The covariances come from a run on zeros. None if that needs any mending, which a bundle does not get."""
    job, rows = stack.series(0)
    try:
        outputs = run(job, {**rows, "z": np.where(np.isnan(rows["z"]), np.nan, 0)})[1]
    except FAULTS:
        return None
    if "doubt" in outputs or needs_care(outputs):
        return None
    if (cov := outputs.get("P")) is not None:
        cov.flags.writeable = False
    return _Share(stack, BundledRun, cov)


def _shares(stack: Stack) -> Iterator[_Share]:
    """Bundles of those that have their gains in common, and then the rest."""
    bundled: set[int] = set()
    for places in alike_in_gains(stack):
        if share := _bundled(stack.chosen(places)):
            bundled.update(places)
            yield share
    if rest := stack.chosen([i for i in range(len(stack)) if i not in bundled]) if bundled else stack:
        yield _Share(rest, SerialRun if len(rest) > 1 and can_bind(rest.job, rest.length) else None)


def _divided(share: _Share, threads: int) -> Iterator[_Share]:
    """Enough parts to keep every thread busy to the end. Unless there are few series, each is of whole bundles."""
    size = -(-len(share.stack) // (4 * threads if threads > 1 else 1))
    size += -size % BUNDLE if size > BUNDLE // 4 else 0
    return (replace(share, stack=piece) for piece in share.stack.pieces(size))


def run_many(prepared: Prepared, threads: int) -> Panel:
    """A series that cannot be smoothed gets NaN and an entry in ``failures``. Only if none can is the error raised."""
    buffers = OutputBuffers([length + prepared.forecast for length in prepared.series.lengths])
    parts: list[_Share] = []
    for stack in stacks_of(prepared, buffers.failures):
        for share in _shares(stack):
            if share.bind is SerialRun and stack.length * stack.job.model.n < BRIEF:
                share.run(buffers)
            else:
                parts += _divided(share, threads)
    run_each(lambda part: part.run(buffers), parts, threads)
    if len(buffers.failures) == len(prepared.series):
        raise all_failed(prepared.series, buffers.failures)
    return gather_panel(prepared, buffers)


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
