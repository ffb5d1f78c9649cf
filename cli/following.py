"""``smooth`` with a fixed lag, chunk by chunk and in constant memory: long files and live streams."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..blocks.symbolic.operations import Array
from ..estimation.fitting.noise_levels import typical_step
from ..estimation.inputs.times import timing
from ..estimation.passes.checks import caution
from ..estimation.passes.streams import EACH_ROW, Stream, own_noise
from ..models.continuous import ContinuousModel
from ..models.structural import ReadyMade
from ..runtime.checkpoints import Checkpoint, using
from ..support.errors import DataError
from ..tables import Chunk, TableWriter
from ..tables.partial_output import open_output
from ..tables.resuming import Seen
from ..tables.source import warn
from .future import future_rows
from .plans import Plan
from .summary import Counts, summary
from .terminal import Interruption, say

KIND = "smooth command"
MOST_REPORTS = 100
NUMBERS_AT_ONCE = 2**21
"""Bounds the rows of one call, for a large model's sake."""


class Follower:
    """A stream, with the text of the times whose rows have not left it yet."""

    out: TableWriter

    def __init__(self, plan: Plan) -> None:
        self.plan, self.counts = plan, Counts()
        job, model = plan.job, plan.model
        # These need a constant model, so the first rows' step must hold for all.
        self._even = plan.timed and bool(job.params.get("stationary") or getattr(model, "R", None) is None)
        params: dict[str, Any] = own_noise(model) if plan.spreads else {}
        if self._even and plan.step is None:
            raise DataError("the first rows do not show the time step; give it with --dt")
        if plan.timed:
            params["dt"] = plan.step / plan.unit if self._even and plan.step else EACH_ROW
        elif isinstance(model, ContinuousModel):
            params |= timing(model, None, plan.request.dt or 1.0)
        extras = (*job.extras, *["flags"] * plan.screen.gated)
        job = job.changed(params={**job.params, **params}, options=plan.screen.options, extras=extras)
        self.stream = Stream(job, plan.table.live and bool(plan.time) and not self._even, plan.unit)
        caution(job)
        self.labels: list[str] = []
        self._regular = True
        self._last: Chunk | None = None

    def take(self, chunk: Chunk) -> None:
        if chunk.time is None:
            return self._advance(chunk)
        latest = -np.inf if self.stream.latest is None else self.stream.latest
        start = 0
        for row in np.flatnonzero(chunk.time < np.maximum.accumulate(np.maximum(chunk.time, latest))).tolist():
            self._advance(chunk[start:row])
            self._insert(chunk[row : row + 1])
            start = row + 1
        self._advance(chunk[start:])

    def _rows(self, chunk: Chunk) -> dict[str, Array]:
        record = self.plan.record(chunk)
        signals = {name: given[:, :, None] for name, given in (("z", record.z), ("u", record.u)) if given is not None}
        noise = {} if record.R is None else {"R": record.R}
        return {name: np.ascontiguousarray(array) for name, array in (signals | noise).items()}

    def _advance(self, chunk: Chunk, ahead: bool = False) -> None:
        size = max(1, NUMBERS_AT_ONCE // self.plan.model.n**2)
        for start in range(0, len(chunk), size):
            piece = chunk[start : start + size]
            rows = self._rows(piece)
            if not ahead:
                self._check_step(piece)
                self.counts.add(rows["z"])
                self._last = piece[-1:]
            self.labels += [] if piece.time_text is None else piece.time_text.tolist()
            self._write(self.stream.advance(rows, piece.time), self.stream.taken - self.stream.delay)

    def _check_step(self, chunk: Chunk) -> None:
        plan, latest = self.plan, self.stream.latest
        if chunk.time is None:
            return
        if plan.step is None:
            plan.step = typical_step(chunk.time if latest is None else np.append(latest, chunk.time))
        self._regular = self._regular and plan.check_spacing(chunk, latest)
        if self._even and plan.step:
            gaps = np.diff(chunk.time, prepend=chunk.time[0] - plan.step if latest is None else latest)
            for row in np.flatnonzero(np.abs(gaps - plan.step) > 1e-6 * plan.step)[:1]:
                raise DataError(f"{chunk.place(row)}: this job needs evenly spaced times; --dt STEP takes them as such")

    def _insert(self, row: Chunk) -> None:
        assert row.time is not None
        assert row.time_text is not None
        stream, stamp = self.stream, float(row.time[0])
        if not self.plan.table.live:
            raise DataError(f"{row.place(0)}: time runs backwards, to before the rows that the checkpoint has seen")
        if (after := stream.rows_after(stamp)) is None:
            self.counts.dropped += 1
            if self.counts.dropped <= MOST_REPORTS:
                more = "; any more will only be counted" * (self.counts.dropped == MOST_REPORTS)
                # Python would remember each warning's text for ever, which a stream cannot afford.
                say(f"warning: {row.place(0)}: {row.time_text[0]} is too late for lag {stream.delay}; left out{more}")
            return
        rows = self._rows(row)
        found = stream.insert(rows, stamp)
        self.counts.add(rows["z"])
        self.counts.late += 1
        self.labels.insert(len(self.labels) - after, row.time_text[0])
        self._write(found, stream.taken - stream.delay)

    def _write(self, found: Mapping[str, Array], stop: int) -> None:
        """The estimates of the rows just before ``stop``."""
        plan, count = self.plan, len(found["x"])
        if not count:
            return
        plan.screen.wrap(found["x"][:, :, 0])
        self.out.write(
            np.array(self.labels[:count], dtype=object) if plan.time else None,
            plan.numbers(found),
            found["flags"][:, :, 0] != 0 if "flags" in found else None,
            np.arange(stop - count, stop) >= self.counts.rows if plan.request.forecast else None,
        )
        del self.labels[:count]

    def finish(self) -> None:
        if self.plan.request.forecast and self._last is None:
            warn("there is no new row to forecast from")
        elif self.plan.request.forecast and self._last is not None:
            future = future_rows(self.plan.table, self._last, self.plan.future_step(), self.plan.request.forecast)
            self._advance(future, ahead=True)
        self._write(self.stream.flush(), self.stream.taken)

    def checkpoint(self, seen: Seen, written: Any) -> Checkpoint:
        plan = self.plan
        recipe = plan.model.recipe if isinstance(plan.model, ReadyMade) else None
        notes = {
            "noise": {name: recipe.levels(name).tolist() for name in recipe.noises} if recipe else {},
            "step": plan.step,
            "origin": plan.table.time_origin,
            "labels": self.labels,
            "counts": dataclasses.asdict(self.counts),
            "output": written,
        }
        saved = self.stream.checkpoint(KIND, notes)
        return dataclasses.replace(
            saved, identity=saved.identity | _identity(plan), arrays=saved.arrays | seen.arrays()
        )

    def resume(self, saved: Checkpoint) -> None:
        self.stream.resume(saved)
        self.labels, self.counts = list(map(str, saved.notes["labels"])), Counts(**saved.notes["counts"])


def _identity(plan: Plan) -> dict[str, Any]:
    columns = [plan.time, plan.measured, plan.controls, plan.spreads]
    return {"choice of columns": columns, "unit of time": plan.unit, "choice to forecast": bool(plan.request.forecast)}


def adopt_saved(plan: Plan, saved: Checkpoint) -> None:
    """Take from a checkpoint what the first run chose for itself."""
    saved.require(_identity(plan))
    model, given = plan.model, plan.request.lag
    if isinstance(model, ReadyMade):
        if not saved.notes["noise"].keys() >= set(model.recipe.unknown):
            raise DataError("it was saved with a different model, so it cannot be resumed here")
        model = model.following(**{name: saved.notes["noise"][name] for name in model.recipe.unknown})
    plan.adopt(model, saved.identity["lag"] if given is None or given == "auto" else int(given), saved.notes["step"])


def follow(plan: Plan, chunks: Iterable[Chunk], saved: Checkpoint | None, stop: Interruption) -> None:
    request, follower = plan.request, Follower(plan)
    seen = Seen(follower.stream.delay)
    with contextlib.ExitStack() as stack:
        written = None
        if saved and request.checkpoint:
            with using(request.checkpoint):
                follower.resume(saved)
                seen.resume(saved)
                written = saved.notes["output"]
            request.tell(f"resuming from {request.checkpoint}, after row {seen.count:,}")
            chunks = seen.unseen(chunks, plan.table, request.replay)
        names = plan.names(follower.stream.course.engine.program.outputs["x"].shape[0])
        grows = plan.table.live or request.checkpoint is not None
        output = stack.enter_context(open_output(request.output, names, plan.time, grows, request.checkpoint, written))
        follower.out = output.writer
        for chunk in chunks:
            follower.take(chunk)
            if request.checkpoint:
                seen.add(chunk)
                follower.checkpoint(seen, output.secure()).write(request.checkpoint)
        # What has gone to a pipe cannot be taken back, and a resumed run will write these rows in their final form.
        if not (stop.happened and request.checkpoint and not output.is_file):
            follower.finish()
    tally = follower.stream.tally if plan.job.extras else None
    request.tell(summary(follower.counts, plan.job.lag, plan.measured, tally, plan.screen.gated))
