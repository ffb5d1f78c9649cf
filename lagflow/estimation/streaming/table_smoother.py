"""Smoothing a table chunk by chunk and in constant memory, with a fixed lag: long files and live streams."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping
from functools import partial

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.angle_ranges import wrap
from lagflow.estimation.inputs.forecast_rows import following_rows
from lagflow.estimation.inputs.observations import Observations, parse_observations
from lagflow.estimation.inputs.options import Options
from lagflow.estimation.inputs.table_columns import naming_rows, warn_if_uneven
from lagflow.estimation.inputs.time_stamps import timing, typical_step
from lagflow.estimation.passes.independent_parts import parts_of
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.passes.option_warnings import warn_of_doubts
from lagflow.estimation.results.diagnostics import Counts, Diagnostics, worst_rows
from lagflow.estimation.results.output_columns import Columns, estimate_columns, state_names
from lagflow.estimation.rewindable_pass import EACH_ROW, RewindablePass, own_noise
from lagflow.models.linear import StateModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.runtime.checkpoints import Checkpoint
from lagflow.support.arrays import first_true
from lagflow.support.errors import DataError
from lagflow.support.messages import say, warn
from lagflow.tables import Table, TableReader, TableWriter, join_chunks
from lagflow.tables.output.seen_rows import Seen
from lagflow.tables.table import Header, line, place
from lagflow.tables.time.forecast_times import RECENT_ROWS

from .checkpoints import checkpoint, resume
from .divided_pass import DividedPass

KIND = "smooth command"
TIME_READING = "reading of the times"
"""A part of the identity that the checkpoints of the first releases lack."""
MOST_REPORTS = 100
NUMBERS_AT_ONCE = 2**21
"""Bounds the rows of one call, for a large model's sake."""


def needs_even_rows(model: StateModel, options: Options) -> bool:
    """Stationary gains and a continuous sensor need a constant model, so the first rows' step must hold for all."""
    return bool(options.structure_params.get("stationary") or model.R is None)


class TableSmoother:
    """A stream, with the text of the times whose rows have not left it yet. ``first`` is its first chunk."""

    out: TableWriter

    def __init__(
        self, job: Job, options: Options, first: Observations, step: float | None, live: bool, is_saved: bool
    ) -> None:
        assert first.table is not None
        self.options, self.header, self.step, self.live, self.dt = options, first.table.header, step, live, first.dt
        self._even = first.t is not None and needs_even_rows(job.model, options)
        noise = {} if first.R is None else own_noise(job.model)
        extras = (*job.extras, "flags") if job.is_gated else job.extras
        self.job = job.changed(params={**job.params, **noise, **self._timing(job.model, first)}, extras=extras)
        parts = [] if live or is_saved else parts_of(self.job, len(first))
        self.stream: RewindablePass | DividedPass
        if parts:
            self.stream = DividedPass(self.job, parts, self.header.unit)
        else:
            self.stream = RewindablePass(self.job, live and bool(self.header.time) and not self._even, self.header.unit)
        self._row_size = sum(len(part.states) ** 2 for part in parts) or job.model.n**2
        warn_of_doubts(self.job)
        self.counts = Counts()
        self.labels: list[str] = []
        self.fixes = None if first.table.fixes is None else first.table.fixes[:0]
        """Those of a track, for the same rows."""
        self._regular = True
        self._recent = first.table[:0]

    def _timing(self, model: StateModel, first: Observations) -> Mapping[str, float | Array]:
        """The params for the intervals: the caller's, the first rows' own step, or one with each row."""
        if first.t is None:
            return timing(model, None, first.dt)
        if not self._even:
            return {"dt": EACH_ROW}
        if self.step is None:
            raise DataError("the first rows do not show the time step; give it with --dt")
        return {"dt": self.step / self.header.unit}

    def take(self, chunk: Table) -> None:
        if chunk.time is None:
            return self._advance(chunk)
        # Within each stretch the times rise, so only its first rows can be late.
        for start, stop in itertools.pairwise([0, *(np.flatnonzero(np.diff(chunk.time) < 0) + 1).tolist(), len(chunk)]):
            while start < stop and self.stream.latest is not None and chunk.time[start] < self.stream.latest:
                self._insert(chunk[start : start + 1])
                start += 1
            self._advance(chunk[start:stop])

    def _rows(self, chunk: Table) -> dict[str, Array]:
        data = parse_observations(self.job.model, chunk, dt=self.dt)
        return data.signals() | ({} if data.R is None else {"R": np.ascontiguousarray(data.R)})

    def _advance(self, chunk: Table, ahead: bool = False) -> None:
        size = max(1, NUMBERS_AT_ONCE // self._row_size)
        for start in range(0, len(chunk), size):
            piece = chunk[start : start + size]
            rows = self._rows(piece)
            if not ahead:
                self._check_step(piece)
                self.counts.add(rows["z"])
                if self.options.forecast:
                    self._recent = join_chunks([self._recent, piece[-RECENT_ROWS:]])[-RECENT_ROWS:]
            self.labels += [] if piece.time_text is None else piece.time_text.tolist()
            self._hold_fixes(piece, 0)
            with naming_rows(None if ahead else piece, self.stream.taken):
                outputs = self.stream.advance(rows, piece.time)
            if "tally" in outputs:
                self.counts.note(worst_rows(outputs["tally"], partial(line, piece)))
            self._write(outputs, self.stream.taken - self.stream.delay)

    def _check_step(self, chunk: Table) -> None:
        if chunk.time is None:
            return
        latest = self.stream.latest
        step = self.step = self.step or typical_step(chunk.time if latest is None else np.append(latest, chunk.time))
        self._regular = self._regular and not warn_if_uneven(self.job.model, chunk, step, latest)
        if self._even and step:
            gaps = np.diff(chunk.time, prepend=chunk.time[0] - step if latest is None else latest)
            if (row := first_true(np.abs(gaps - step) > 1e-6 * step)) is not None:
                raise DataError(
                    f"{place(chunk, row)}: this job needs evenly spaced times; --dt STEP takes them as such"
                )

    def _insert(self, row: Table) -> None:
        assert row.time is not None
        assert row.time_text is not None
        stream, stamp = self.stream, float(row.time[0])
        if not self.live or isinstance(stream, DividedPass):
            raise DataError(f"{place(row, 0)}: time runs backwards, to before the rows that the checkpoint has seen")
        if (after := stream.rows_after(stamp)) is None:
            if cause := stream.set_clock_back(stamp):
                say(f"warning: {place(row, 0)}: time runs backwards, to {row.time_text[0]}; {cause}")
                return self._advance(row)
            self.counts.dropped += 1
            if self.counts.dropped <= MOST_REPORTS:
                more = "; any more will only be counted" if self.counts.dropped == MOST_REPORTS else ""
                # Python would remember each warning's text for ever, which a stream cannot afford.
                say(f"warning: {place(row, 0)}: {row.time_text[0]} is too late for lag {stream.delay}; left out{more}")
            return
        rows = self._rows(row)
        outputs = stream.insert(rows, stamp)
        self.counts.add(rows["z"])
        self.counts.late += 1
        self.labels.insert(len(self.labels) - after, row.time_text[0])
        self._hold_fixes(row, after)
        self._write(outputs, stream.taken - stream.delay)

    def _hold_fixes(self, rows: Table, before_last: int) -> None:
        if self.fixes is not None and rows.fixes is not None:
            self.fixes = np.insert(self.fixes, len(self.fixes) - before_last, rows.fixes, axis=0)

    def columns(self, outputs: Mapping[str, Array], stop: int) -> Columns:
        """Those of the rows just before ``stop``."""
        mean, names = outputs["x"][:, :, 0], self.header.measurements
        wrap(mean, self.job.angles.states)
        rejected = outputs["flags"][:, :, 0] != 0 if "flags" in outputs else None
        is_forecast = np.arange(stop - len(mean), stop) >= self.counts.rows if self.options.forecast else None
        states = state_names(self.job, mean.shape[1], names)
        fixes = None if self.fixes is None else self.fixes[: len(mean)]
        weights = outputs["weights"][:, :, 0] if "weights" in outputs else None
        return estimate_columns(self.job, states, names, mean, outputs.get("P"), rejected, is_forecast, fixes, weights)

    def _write(self, outputs: Mapping[str, Array], stop: int) -> None:
        if count := len(outputs["x"]):
            times = np.array(self.labels[:count], dtype=object) if self.header.time else None
            self.out.write(times, *self.columns(outputs, stop)[1])
            del self.labels[:count]
            self.fixes = None if self.fixes is None else self.fixes[count:]

    def finish(self) -> None:
        if self.options.forecast and not len(self._recent):
            warn("there is no new row to forecast from")
        elif self.options.forecast:
            self._advance(following_rows(self._recent, self.step, self.options.forecast), ahead=True)
        self._write(self.stream.flush(), self.stream.taken)

    def column_names(self) -> list[str]:
        names = self.columns(self.stream.no_estimates(), 0)[0]
        return [self.header.time, *names] if self.header.time else list(names)

    def diagnostics(self) -> Diagnostics:
        sums = self.stream.innovation_sums if "tally" in self.job.extras else None
        return self.counts.diagnostics(self.job, self.header.measurements, sums)

    def checkpoint(self, seen: Seen, reader: TableReader, written: Mapping[str, object] | None) -> Checkpoint:
        recipe = self.job.model.recipe if isinstance(self.job.model, ReadyMade) else None
        notes = {
            "noise": {name: recipe.levels(name).tolist() for name in recipe.noises} if recipe else {},
            "cutoff": recipe.cutoffs().tolist() if recipe and recipe.cutoff is not None else None,
            "findings": list(recipe.findings) if recipe else [],
            "step": self.step,
            "origin": reader.times and reader.times.origin,
            "reading": reader.times.settled if reader.times else {},
            "labels": self.labels,
            "counts": dataclasses.asdict(self.counts),
            "output": written,
        }
        assert isinstance(self.stream, RewindablePass)
        saved = checkpoint(self.stream, KIND, notes)
        identity = saved.identity | table_identity(self.header, self.options)
        identity[TIME_READING] = time_reading(self.header)
        track = {} if self.fixes is None else {"track/fixes": self.fixes}
        return dataclasses.replace(saved, identity=identity, arrays=saved.arrays | seen.arrays() | track)

    def resume(self, saved: Checkpoint) -> None:
        assert isinstance(self.stream, RewindablePass)
        resume(self.stream, saved)
        self.fixes = None if self.fixes is None else saved.arrays["track/fixes"]
        self.labels, self.counts = list(map(str, saved.notes["labels"])), Counts(**saved.notes["counts"])


def time_reading(header: Header) -> str:
    return "number" if header.epoch is None else header.time_pattern or "date"


def table_identity(header: Header, options: Options) -> dict[str, object]:
    columns = [header.time, header.measurements, header.controls, header.spreads]
    unit = header.unit * (header.stamps_per_second or 1)
    return {"choice of columns": columns, "unit of time": unit, "choice to forecast": bool(options.forecast)}
