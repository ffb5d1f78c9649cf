import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from lagflow.blocks.symbolic.operations import Array, Shape
from lagflow.cli.model_flags import (
    BackendOption,
    DiagramArgument,
    LagOption,
    ModelChoice,
    OutputOption,
    SetOption,
    open_diagram,
    option,
    split_names,
)
from lagflow.cli.precision_flags import FractionBitsOption, PrecisionOption, RangeOption, WideOption, scaling_of
from lagflow.cli.table_flags import ReaderFlags
from lagflow.cli.terminal import Interruption, narrating, progress, shows_progress, tracked
from lagflow.graphs import Diagram
from lagflow.runtime.arrays import entry_names
from lagflow.runtime.engine import Engine
from lagflow.runtime.engine_choice import engine_and_watch
from lagflow.runtime.error_watch import ErrorWatch
from lagflow.runtime.plots import plot_signals
from lagflow.runtime.precision import default_outputs
from lagflow.runtime.precision.fixed_point_runs import FixedRun
from lagflow.support.errors import DataError, suggest
from lagflow.support.figures import check_target
from lagflow.support.safe_writing import refuse_overwrite
from lagflow.tables import Table, TableReader, join_chunks, write_table
from lagflow.tables.output.partial_output import open_output

NUMBERS_AT_ONCE = 2**20


def command(
    *,
    diagram: DiagramArgument,
    reading: ReaderFlags,
    data: Annotated[
        str | None, typer.Argument(metavar="DATA", help="A table with a row for each step, or - for standard input.")
    ] = None,
    choice: ModelChoice,
    lag: LagOption = None,
    settings: SetOption = None,
    inputs: Annotated[
        list[str] | None, typer.Option("--input", metavar="NAME=A,B", help="The columns of an input. Repeatable.")
    ] = None,
    outputs: Annotated[str | None, option("A,B", "The diagram's outputs to write; all unless given.")] = None,
    probe: Annotated[
        list[str] | None, option("WIRE", "Also write a wire, such as filter.innovation. Repeatable.")
    ] = None,
    steps: Annotated[int | None, typer.Option(metavar="N", min=0, help="For a diagram without inputs.")] = None,
    plot: Annotated[Path | None, option("PNG", "Draw the outputs and probes against time.")] = None,
    output: OutputOption = None,
    backend: BackendOption = "compiled",
    precision: PrecisionOption = "double",
    ranges: RangeOption = None,
    wide: WideOption = None,
    fraction_bits: FractionBitsOption = None,
) -> None:
    """Step any diagram over the rows of a table.

    An input takes the columns that --input gives it, else those with its name (z, or z[0], z[1] and so on). Otherwise
    the columns of numbers fill the inputs in order. Row k holds the outputs of step k, so a smoother's are delayed.
    """
    if plot:
        check_target(plot)
        refuse_overwrite(plot, data, diagram, choice.file, output)
    refuse_overwrite(output or "-", data, diagram, choice.file)
    loaded = open_diagram(diagram, choice, lag, settings)
    wanted = split_names(outputs) or default_outputs(loaded, precision)
    scaling = scaling_of(precision, ranges, wide, fraction_bits)
    engine, watch = engine_and_watch(loaded, backend, wanted, probe or [], precision, scaling)
    shapes = {name: shape for name, shape in loaded.inputs.items() if shape[0] * shape[1]}
    runner = _Runner(loaded, engine, watch, shapes, plot)
    if data is None:
        _run_steps(runner, steps, output)
    elif steps is not None:
        raise DataError("DATA gives the number of steps, so --steps cannot go with it")
    else:
        measured = choice.loaded.measurements if choice.loaded else None
        _run_table(runner, data, reading, inputs or [], measured, output)


class _Runner:
    def __init__(
        self,
        diagram: Diagram,
        engine: Engine,
        watch: ErrorWatch | FixedRun | None,
        shapes: Mapping[str, Shape],
        plot: Path | None,
    ) -> None:
        self._diagram, self._plot = diagram, plot
        self._results: list[dict[str, Array]] = []
        self._timed: list[Table] = []
        self._engine, self._space, self.shapes = watch or engine, engine.workspace(), shapes
        self.names = [
            entry for name, value in engine.program.outputs.items() for entry in entry_names(name, value.shape)
        ]
        if not self.names:
            raise DataError("the diagram has no outputs to write; name a wire with --probe")
        self.at_once = len(engine.program.passes) > 1
        """A backward pass needs all the rows."""

    def batches(self, count: int) -> Iterator[slice]:
        """Of so many rows, those to run together."""
        size = max(1, count if self.at_once else NUMBERS_AT_ONCE // len(self.names))
        return (slice(start, min(start + size, count)) for start in range(0, count, size))

    def run(self, values: Array, table: Table | None = None) -> Array:
        count, start, arrays = len(values), 0, {}
        for name, (rows, columns) in self.shapes.items():
            arrays[name] = np.ascontiguousarray(values[:, start : start + rows * columns]).reshape(count, rows, columns)
            start += rows * columns
        results = self._engine.run(self._space, arrays, count)
        if self._plot:
            self._results.append(results)
            self._timed += [] if table is None or table.time is None else [table]
        return np.hstack([array.reshape(count, array[0].size) for array in results.values()])

    def draw(self, time_name: str | None) -> None:
        if not self._plot:
            return
        if not self._results:
            raise DataError("there are no steps to plot")
        signals = {name: np.concatenate([each[name] for each in self._results]) for name in self._results[0]}
        times, axis = None, time_name or ""
        if self._timed:
            table = join_chunks(self._timed)
            assert table.time is not None
            assert table.time_text is not None
            times, first = table.time, str(table.time_text[0])
            if not times[0] and first.strip("+-0."):  # Dates and large numbers count from the first row.
                axis = f"{axis} since {first}" if first.replace(".", "", 1).isdigit() else f"seconds since {first}"
        plot_signals(signals, self._diagram.netlist.time_step, times, self._plot, self._diagram.title, axis)


def _run_steps(runner: _Runner, steps: int | None, output: Path | None) -> None:
    if runner.shapes:
        raise DataError(f"give DATA for the input {next(iter(runner.shapes))!r}")
    if steps is None:
        raise DataError("give DATA or --steps N")
    with write_table(output, runner.names) as out:
        for rows in runner.batches(steps):
            out.write(runner.run(np.empty((rows.stop - rows.start, 0))))
    runner.draw(None)


def _run_table(
    runner: _Runner,
    data: str,
    reading: ReaderFlags,
    inputs: list[str],
    measured: Iterable[str] | None,
    output: Path | None,
) -> None:
    stop, whole = Interruption(), runner.at_once or reading.sort
    with narrating(quiet=False), stop.watching(), reading.open(data, whole=whole) as table:
        time, live = " ".join(table.find_all(reading.time)) or None, table.live and not whole
        columns = _input_columns(table, runner.shapes, inputs, measured)
        chunks: Iterable[Table] = table.ordered(table.chunks(columns, time=reading.time))
        with (
            open_output(output, [*filter(None, [time]), *runner.names], time, live, None, None) as opened,
            progress("reading", table.size, shows_progress(table, output)) as update,
        ):
            chunks = stop.ending(chunks) if live else tracked(chunks, table, update)
            for chunk in [join_chunks(chunks)] if runner.at_once else chunks:
                for rows in runner.batches(len(chunk)):
                    piece = chunk[rows]
                    opened.writer.write(piece.time_text, runner.run(piece.values, piece))
    runner.draw(time)


def _input_columns(
    table: TableReader, shapes: Mapping[str, Shape], given: list[str], measured: Iterable[str] | None
) -> list[str]:
    """A column for each entry of each input: as ``--input`` says, else by name, else the next that is left."""
    chosen = dict(_assigned_columns(table, shapes, text) for text in given)
    if table.options.columns is None:
        for name in shapes.keys() - chosen.keys():
            if columns := _columns_by_name(table, name, shapes[name], measured):
                chosen[name] = columns
    sizes = {name: math.prod(shape) for name, shape in shapes.items() if name not in chosen}
    if sizes:
        rest = iter(table.choose((), sum(sizes.values()), list(chain.from_iterable(chosen.values()))))
        chosen |= {name: list(islice(rest, size)) for name, size in sizes.items()}
    return [column for name in shapes for column in chosen[name]]


def _assigned_columns(table: TableReader, shapes: Mapping[str, Shape], text: str) -> tuple[str, list[str]]:
    name, _, names = text.partition("=")
    if name not in shapes:
        raise DataError(f"--input {text}: the diagram has no input {name!r}.{suggest(name, shapes)}")
    columns, size = table.find_all(names or None), math.prod(shapes[name])
    if len(columns) != size:
        raise DataError(f"--input {text}: {name!r} takes {size} column(s), but was given {len(columns)}")
    return name, columns


def _columns_by_name(table: TableReader, name: str, shape: Shape, measured: Iterable[str] | None) -> list[str]:
    """Those of the model's measurements for ``z``, or else of the input's own entries, if the table has them all."""
    known = {column.casefold() for column in table.names}
    for names in (list(measured or ()) if name == "z" else [], entry_names(name, shape)):
        if names and known >= {each.casefold() for each in names}:
            return [table.find(each) for each in names]
    return []
