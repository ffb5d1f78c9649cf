"""A stream for each independent part of a model, for rows that come in order and need no checkpoint."""

from collections.abc import Sequence

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.passes.forward_pass import Rows
from lagflow.estimation.passes.independent_parts import Part, joined
from lagflow.estimation.passes.innovation_sums import no_sums
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.rewindable_pass import RewindablePass, Stamps


class DividedPass:
    """What a `RewindablePass` of the whole job would give."""

    def __init__(self, job: Job, parts: Sequence[Part], unit: float) -> None:
        self.job, self.parts, self.delay = job, parts, job.lag or 0
        self.streams = [RewindablePass(part.job, False, unit) for part in parts]

    @property
    def taken(self) -> int:
        return self.streams[0].taken

    @property
    def latest(self) -> float | None:
        return self.streams[0].latest

    @property
    def innovation_sums(self) -> Array:
        sums = no_sums(self.job.model.m, self.job.is_robust)
        for part, stream in zip(self.parts, self.streams, strict=True):
            sums[part.measurements] = stream.innovation_sums
        return sums

    def advance(self, rows: Rows, stamps: Stamps | None = None) -> dict[str, Array]:
        return joined(self.job, self.parts, lambda i: self.streams[i].advance(self.parts[i].rows(rows), stamps))

    def no_estimates(self) -> dict[str, Array]:
        return joined(self.job, self.parts, lambda i: self.streams[i].no_estimates())

    def flush(self) -> dict[str, Array]:
        return joined(self.job, self.parts, lambda i: self.streams[i].flush())
