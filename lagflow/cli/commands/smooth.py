import contextlib
from pathlib import Path
from typing import Annotated

import typer

from lagflow.cli.model_flags import OutputOption, RequiredModel, SetOption, option, parse_settings
from lagflow.cli.table_flags import DataArgument, DataFlags, model_and_rows
from lagflow.cli.terminal import Interruption, narrating, progress, shows_progress, tracked
from lagflow.estimation.inputs.options import Lag, Options
from lagflow.estimation.smoothing import smooth_with
from lagflow.estimation.streaming.table_smoother import TableRun, saved_run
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
    lagflow smooth ride.gpx --model velocity -o smooth.gpx --plot map.png
    sensor | lagflow smooth - --model model.yaml --lag 20 --checkpoint state.npz
    """
    given_lag = _lag(lag or "all")
    as_count("--forecast", forecast, 0, limits.LAG)
    if plot:
        check_target(plot)
    _protect([data, choice.file, structure], output, plot, checkpoint)
    at_once = {
        "--lag all": lag == "all",
        "--plot": plot,
        "--by": by,
        "--sort": flags.sort,
        "--every": every is not None,
        "--iterations": iterations > 1,
    }
    at_once["A GPX output"] = is_gpx_name(output)
    waits = [flag for flag, given in at_once.items() if given]
    if checkpoint and waits:
        raise DataError(f"{waits[0]} needs all the rows at once, so it cannot go with --checkpoint")
    stop = Interruption()
    with narrating(flags.quiet), stop.watching(), contextlib.ExitStack() as stack:
        if checkpoint:
            stack.enter_context(locked(checkpoint))
        saved = saved_run(checkpoint)
        reader = stack.enter_context(flags.for_model(choice.loaded).open(data, by, growing=checkpoint is not None))
        by = reader.options.by
        _check_job(reader, output, plot, checkpoint)
        model, chunks = model_and_rows(choice, reader, saved.notes.get("origin") if saved else None)
        is_stream = reader.live
        live = reader.live = is_stream and not waits and not by
        options = Options(
            lag="auto" if not lag and (live or checkpoint) else given_lag, gate=flags.gate, patience=flags.patience,
            angles=flags.angles(reader), backend=flags.backend, structure=structure, cov=None,
            stationary=stationary or None, params=parse_settings(settings), forecast=forecast, diagnose=True,
            iterations=iterations, robust=flags.robustness, every=every, blockwise=not by and every is None,
        )  # fmt: skip
        shown = shows_progress(reader, output) and not flags.quiet
        with progress("reading", reader.size, shown) as update:
            chunks = tracked(chunks, reader, update)
            # A receiver's stream ends only by Ctrl-C, and its track is still to be written.
            chunks = stop.ending(chunks) if live or (is_stream and is_gpx_name(output)) else chunks
            chunks = chunks if live else reader.ordered(chunks)
            in_chunks = TableRun(options, flags.dt, output, checkpoint, replay)
            is_whole = options.lag is None or plot or by or is_gpx_name(output)
            result = (
                join_chunks(chunks) if is_whole else in_chunks.run(model, reader, chunks, saved, lambda: stop.happened)
            )
        if not isinstance(result, Table):
            return remark(str(result)) if result else None
        estimates = smooth_with(options, model, result, dt=flags.dt)
        table = estimates._output("smooth")
        with progress("writing", len(table), shown) as update:
            table.write(output, update)
        remark(str(estimates.diagnostics()))
        if plot:
            estimates.plot(plot)
        if failures := getattr(estimates, "failures", None):
            raise DataError(f"left out {len(failures):,} of {len(estimates):,} series; the others were written")


def _check_job(reader: TableReader, output: Path | None, plot: Path | None, checkpoint: Path | None) -> None:
    """What depends on the file: one of fixes is a track, and may have segments."""
    options = reader.options
    if plot and options.by and not options.track:
        raise DataError("--plot draws one series or a track, so it cannot go with --by")
    if checkpoint and options.by:
        raise DataError(f"{reader.name} has several segments, so it cannot go with --checkpoint")
    if output and is_gpx_name(output) and not options.track:
        raise not_a_track(output)


def _lag(text: str) -> Lag:
    if text in ("auto", "all"):
        return None if text == "all" else text
    if not (text.isdecimal() and len(text) < 20):
        raise DataError(f"--lag takes a whole number of rows, auto or all, but was given {text!r}")
    if int(text) > limits.LAG:
        raise DataError(f"--lag is {text}, but the limit is {limits.LAG:,}; --lag all uses every row")
    return int(text)


def _protect(taken: list[str | None], output: Path | None, plot: Path | None, checkpoint: Path | None) -> None:
    """No file is written over an input, or over another output."""
    for written in (output or "-", plot, checkpoint, partial_name(output) if output and checkpoint else None):
        refuse_overwrite(written, *taken)
        taken.append(None if written == "-" else str(written or "") or None)
