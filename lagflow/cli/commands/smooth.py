import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated

import typer

from lagflow.cli.model_flags import OutputOption, RequiredModel, SetOption, option, parse_settings
from lagflow.cli.table_flags import DataArgument, DataFlags, model_and_rows
from lagflow.cli.terminal import Interruption, narrating, progress, shows_progress, tracked
from lagflow.estimation.inputs.options import Lag, Options
from lagflow.estimation.parallel.panels import Panel
from lagflow.estimation.results.estimates import Estimates
from lagflow.estimation.smoothing import smooth_with
from lagflow.estimation.streaming.resumable_run import TableRun, saved_reading, saved_run
from lagflow.support import limits
from lagflow.support.arrays import as_count
from lagflow.support.errors import DataError
from lagflow.support.figures import check_target
from lagflow.support.messages import remark
from lagflow.support.safe_writing import refuse_overwrite
from lagflow.tables import Table, TableReader, join_chunks
from lagflow.tables.output.file_lock import locked
from lagflow.tables.output.gpx_writer import is_gpx_name, not_a_track
from lagflow.tables.output.partial_output import partial_name


def command(
    *,
    data: DataArgument,
    choice: RequiredModel,
    lag: Annotated[
        str | None, option("N|auto|all", "Rows to look ahead. Unless given: all for a file, auto for a stream.")
    ] = None,
    output: OutputOption = None,
    plot: Annotated[Path | None, option("PNG", "Draw the measurements and the estimates.")] = None,
    forecast: Annotated[int, option("N", "Add this many rows past the end.")] = 0,
    every: Annotated[float | None, option("STEP", "Give the estimates at even times, in place of the rows'.")] = None,
    iterations: Annotated[int, option("N", "For a nonlinear model, the most passes over the whole interval.")] = 1,
    by: Annotated[str | None, option("COLUMN", "Smooth the rows of each value of this column apart.")] = None,
    checkpoint: Annotated[Path | None, option("FILE", "Keep the state here, and resume from it if it exists.")] = None,
    replay: Annotated[
        bool | None,
        typer.Option(
            "--replay/--no-replay", help="Whether a resumed input without times starts again.", show_default=False
        ),
    ] = None,
    structure: Annotated[str | None, option("DIAGRAM", "The smoother to run; else the fastest stable one.")] = None,
    settings: SetOption = None,
    stationary: Annotated[bool, typer.Option("--stationary", help="Use the converged gains throughout.")] = False,
    flags: DataFlags,
) -> None:
    """Smooth the measurements in a file or a live stream.

    Writes the time as given, then NAME and NAME_std for each state, and a summary on standard error. A ready-made model
    fits the noise levels that are not given.

    \b
    lagflow smooth log.csv --model velocity --time t --gate 5 --plot log.png
    lagflow smooth trace.csv --model velocity --time t --cutoff 6
    lagflow smooth ride.gpx --model velocity -o smooth.gpx --plot map.png
    sensor | lagflow smooth - --model model.yaml --lag 20 --checkpoint state.npz
    """
    given_lag = _lag(lag)
    as_count("--forecast", forecast, 0, limits.LAG)
    _check_outputs([data, choice.file, structure], output, plot, checkpoint)
    waits = {
        "--lag all": lag == "all",
        "--plot": plot is not None,
        "--by": bool(by),
        "--sort": flags.sort,
        "--every": every is not None,
        "--iterations": iterations > 1,
        "A GPX output": is_gpx_name(output),
    }
    _check_resumable(waits, checkpoint)
    stop = Interruption()
    with narrating(flags.quiet), stop.watching(), contextlib.ExitStack() as stack:
        if checkpoint:
            stack.enter_context(locked(checkpoint))
        saved = saved_run(checkpoint)
        # A receiver's stream ends only by Ctrl-C, and its track is still to be written.
        whole = any(waits.values()) and not is_gpx_name(output)
        job = {"by": by, "whole": whole, "growing": checkpoint is not None, **saved_reading(saved, checkpoint)}
        reader = stack.enter_context(flags.for_model(choice.loaded).open(data, **job))
        by = reader.options.by  # A track's segments are series of their own.
        _check_job(reader, output, plot, checkpoint)
        model, chunks = model_and_rows(choice, reader, saved.notes.get("origin") if saved else None)
        records_track = reader.live and is_gpx_name(output)
        reader.live &= not (any(waits.values()) or by)
        options = Options(
            lag="auto" if not lag and (reader.live or checkpoint) else given_lag,
            gate=flags.gate,
            patience=flags.patience,
            angles=flags.angles(reader),
            backend=flags.backend,
            structure=structure,
            cov=None,
            stationary=stationary or None,
            params=parse_settings(settings),
            forecast=forecast,
            diagnose=True,
            iterations=iterations,
            robust=flags.robustness,
            every=every,
            blockwise=not by and every is None,
        )
        shown = shows_progress(reader, output) and not flags.quiet
        with _reading(reader, chunks, stop, records_track, shown) as chunks:
            in_chunks = TableRun(options, flags.dt, output, checkpoint, replay)
            is_whole = any((options.lag is None, plot, by, is_gpx_name(output)))
            result = (
                join_chunks(chunks) if is_whole else in_chunks.run(model, reader, chunks, saved, lambda: stop.happened)
            )
        # A run that has written its rows as it went leaves only its summary.
        if isinstance(result, Table):
            _write(smooth_with(options, model, result, dt=flags.dt), output, plot, shown)
        elif result:
            remark(str(result))


@contextlib.contextmanager
def _reading(
    reader: TableReader, chunks: Iterator[Table], stop: Interruption, records_track: bool, shown: bool
) -> Iterator[Iterator[Table]]:
    """The chunks with a progress bar, ended by Ctrl-C if they have no end, and else checked for their order."""
    with progress("reading", reader.size, shown) as update:
        chunks = tracked(chunks, reader, update)
        if reader.live or records_track:
            chunks = stop.ending(chunks)
        yield chunks if reader.live else reader.ordered(chunks)


def _write(estimates: Estimates, output: Path | None, plot: Path | None, shown: bool) -> None:
    table = estimates._output("smooth")
    with progress("writing", len(table), shown) as update:
        table.write(output, update)
    remark(str(estimates.diagnostics()))
    if plot:
        estimates.plot(plot)
    if isinstance(estimates, Panel) and (failures := estimates.failures):
        raise DataError(f"left out {len(failures):,} of {len(estimates):,} series; the others were written")


def _check_resumable(waits: Mapping[str, bool], checkpoint: Path | None) -> None:
    """``waits`` says, of each flag that waits for the last row, whether it was given."""
    for flag, is_given in waits.items():
        if is_given and checkpoint:
            raise DataError(f"{flag} needs all the rows at once, so it cannot go with --checkpoint")


def _check_job(reader: TableReader, output: Path | None, plot: Path | None, checkpoint: Path | None) -> None:
    """What depends on the file: one of fixes is a track, and may have segments."""
    options = reader.options
    if plot and options.by and not options.track:
        raise DataError("--plot draws one series or a track, so it cannot go with --by")
    if checkpoint and options.by:
        raise DataError(f"{reader.name} has several segments, so it cannot go with --checkpoint")
    if output and is_gpx_name(output) and not options.track:
        raise not_a_track(output)


def _lag(text: str | None) -> Lag:
    if not text or text == "all":
        return None
    if text == "auto":
        return text
    if not (text.isdecimal() and len(text) < 20):
        raise DataError(f"--lag takes a whole number of rows, auto or all, but was given {text!r}")
    if int(text) > limits.LAG:
        raise DataError(f"--lag is {text}, but the limit is {limits.LAG:,}; --lag all uses every row")
    return int(text)


def _check_outputs(taken: list[str | None], output: Path | None, plot: Path | None, checkpoint: Path | None) -> None:
    """No file is written over an input, or over another output."""
    if plot:
        check_target(plot)
    for written in (output or "-", plot, checkpoint, partial_name(output) if output and checkpoint else None):
        refuse_overwrite(written, *taken)
        taken.append(None if written == "-" else str(written or "") or None)
