"""A whole run of a table smoother: the first rows, any checkpoint to resume from, the chunks, and the output."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from lagflow.estimation.fitting.noise_levels import CUTOFF_STEP_ROWS, awaits_step, missing_levels
from lagflow.estimation.inputs.forecast_rows import table_step
from lagflow.estimation.inputs.observations import HEAD_ROWS, parse_observations
from lagflow.estimation.inputs.options import Options
from lagflow.estimation.preparation import prepare
from lagflow.estimation.results.diagnostics import Diagnostics
from lagflow.models.linear import StateModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.runtime.checkpoints import Checkpoint, read_checkpoint, using
from lagflow.support.errors import DataError
from lagflow.support.messages import counted, remark, warn
from lagflow.tables import Table, TableReader, join_chunks
from lagflow.tables.output.partial_output import Output, open_output
from lagflow.tables.output.seen_rows import Seen, finished, ignoring_unfinished

from .table_smoother import KIND, TIME_READING, TableSmoother, needs_even_rows, table_identity, time_reading

LIVE_FIT_ROWS, LIVE_STEP_ROWS = 200, 5
"""The rows that a stream is held for, to fit a model and to see the time step."""


def saved_run(path: Path | None) -> Checkpoint | None:
    return read_checkpoint(path, KIND) if path and path.exists() else None


def saved_reading(saved: Checkpoint | None, path: Path | None) -> dict[str, object]:
    """The options that hold a resumed run to what the first one guessed about its table."""
    if saved is None or path is None:
        return {}
    with using(path):
        settled = {name: saved.notes.get("reading", {}).get(name) for name in ("date_format", "stamp_unit")}
        return {**settled, "saved_columns": tuple(map(str, saved.identity["choice of columns"][1]))}


@dataclasses.dataclass(frozen=True)
class TableRun:
    """A run over the chunks of a table, which writes to ``output`` as it goes."""

    options: Options
    dt: float | None
    output: Path | None
    checkpoint: Path | None
    replay: bool | None
    """Whether a resumed input without times starts again."""

    def rows_to_hold(self, model: StateModel, reader: TableReader) -> int:
        """Those that the choices of ``prepare`` need."""
        header, options = reader.header, self.options
        if not reader.live:
            return HEAD_ROWS
        if missing_levels(model, bool(header.spreads)):
            remark(f"holding the first {LIVE_FIT_ROWS} rows, to fit the noise levels that were not given")
            return LIVE_FIT_ROWS
        if awaits_step(model):
            return CUTOFF_STEP_ROWS
        is_timed = model.is_timed and header.time and self.dt is None
        return LIVE_STEP_ROWS if is_timed and (options.lag == "auto" or needs_even_rows(model, options)) else 1

    def _smoother(self, model: StateModel, head: Table, live: bool, saved: Checkpoint | None) -> TableSmoother:
        head = head if head.time is None else head[np.argsort(head.time, kind="stable")]
        data, options = parse_observations(model, head, dt=self.dt), self.options
        if saved is None:
            job = prepare(data, options, f"the first {counted(len(head), 'row')}")
            return TableSmoother(job, options, data, table_step(head), live, self.checkpoint is not None)
        # What the first run chose for itself is taken over.
        saved.require(table_identity(head.header, options))
        if saved.identity.get(TIME_READING, reading := time_reading(head.header)) != reading:
            raise DataError(f"it was saved with a different {TIME_READING}, so it cannot be resumed here")
        if isinstance(model := data.model, ReadyMade):
            model = _with_saved_levels(model, saved)
        options = dataclasses.replace(options, lag=saved.identity["lag"] if options.lag == "auto" else options.lag)
        smoother = TableSmoother(
            prepare(dataclasses.replace(data, model=model), options), options, data, saved.notes["step"], live, True
        )
        smoother.resume(saved)
        return smoother

    def run(
        self,
        model: StateModel,
        reader: TableReader,
        chunks: Iterator[Table],
        saved: Checkpoint | None,
        interrupted: Callable[[], bool],
    ) -> Diagnostics | Table | None:
        """The diagnostics at the end or, if a file turns out to be short, all of it, to be smoothed at once."""
        chunks = ignoring_unfinished(chunks, reader)
        wanted, path, written = 1 if saved else self.rows_to_hold(model, reader), self.checkpoint, None
        if (head := _first_rows(chunks, wanted)) is None:
            return None
        grows = reader.live or path is not None
        if len(head) < wanted and not grows:
            return head
        chunks = itertools.chain([head], chunks)
        with using(path) if saved and path else contextlib.nullcontext():
            smoother = self._smoother(model, (finished(head, reader) or head)[:wanted], reader.live, saved)
            seen = Seen(smoother.stream.delay, saved)
            if saved:
                chunks, written = seen.unseen(head, chunks, reader.live, self.replay), saved.notes["output"]
                remark(f"resuming from {path}, after row {seen.count:,}")
        with open_output(self.output, smoother.column_names(), head.header.time, grows, path, written) as output:
            smoother.out = output.writer
            self._feed(smoother, chunks, reader, seen, output)
            # What has gone to a pipe cannot be taken back, and a resumed run will write these rows in their final form.
            if not (interrupted() and path and not output.is_file):
                smoother.finish()
        return smoother.diagnostics()

    def _feed(
        self, smoother: TableSmoother, chunks: Iterator[Table], reader: TableReader, seen: Seen, output: Output
    ) -> None:
        """Smooth each chunk, and save a checkpoint after its finished rows. A last line may be half written."""
        for chunk in chunks:
            if whole := finished(chunk, reader):
                smoother.take(whole)
                if self.checkpoint:
                    seen.add(whole)
                    smoother.checkpoint(seen, reader, output.secure()).write(self.checkpoint)
            if len(whole) < len(chunk) and output.is_file:  # The next run cuts the output back to the checkpoint.
                with contextlib.suppress(DataError):
                    smoother.take(chunk[len(whole) :])
        if reader.source.unfinished:
            outcome = "the checkpoint stops before it" if output.is_file else "it is left for the next run"
            state = "has no line end and may be half written" if reader.header.row_word == "line" else "may lack a part"
            warn(f"{reader.name}, {reader.header.row_word} {reader.source.unfinished} {state}, so {outcome}.")


def _with_saved_levels(model: ReadyMade, saved: Checkpoint) -> ReadyMade:
    recipe, notes = model.recipe, saved.notes
    cutoff = None if recipe.cutoff is None else recipe.cutoffs().tolist()
    if not notes["noise"].keys() >= set(recipe.unknown) or (cutoff and cutoff != notes.get("cutoff")):
        raise DataError("it was saved with a different model, so it cannot be resumed here")
    levels = {name: notes["noise"][name] for name in recipe.unknown}
    return model.following(**levels, findings=tuple(notes.get("findings", ())))


def _first_rows(chunks: Iterator[Table], wanted: int) -> Table | None:
    """The first chunks as one, up to that which brings the wanted count. A live input is not waited for any longer."""
    held: list[Table] = []
    while sum(map(len, held)) < wanted and (chunk := next(chunks, None)) is not None:
        held.append(chunk)
    return join_chunks(held) if held else None
