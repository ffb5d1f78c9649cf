from collections.abc import Iterable, Mapping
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
)
from lagflow.cli.precision_flags import PrecisionOption, RangeOption, by_name
from lagflow.cli.table_flags import ReaderFlags
from lagflow.cli.terminal import Interruption, narrating, progress, shows_progress, tracked
from lagflow.graphs import Diagram
from lagflow.runtime.engine import Engine
from lagflow.runtime.plots import entry_names, plot_signals
from lagflow.runtime.precision import default_outputs, in_precision
from lagflow.runtime.simulation import program_for
from lagflow.runtime.step_length import blaming_the_step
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
    wanted = default_outputs(loaded, precision) if outputs is None else [name.strip() for name in outputs.split(",")]
    program = in_precision(program_for(loaded, wanted, probe or ()), precision, by_name("--range", ranges))
    engine = Engine(program, backend)
    shapes = {name: shape for name, shape in loaded.inputs.items() if shape[0] * shape[1]}
    runner = _Runner(loaded, engine, backend, shapes, plot)
    if data is None:
        if shapes or steps is None:
            raise DataError(f"give DATA for the input {next(iter(shapes))!r}" if shapes else "give DATA or --steps N")
        with write_table(output, runner.names) as out:
            size = steps if runner.at_once else runner.rows_at_once
            for start in range(0, steps, size or 1):
                out.write(runner.run(np.empty((min(size, steps - start), 0))))
        runner.draw(None)
        return
    if steps is not None:
        raise DataError("DATA gives the number of steps, so --steps cannot go with it")
    measured = choice.loaded.measurements if choice.loaded else None
    stop = Interruption()
    with narrating(quiet=False), stop.watching(), reading.open(data) as table:
        time, live = table.time_name, table.live and not (runner.at_once or reading.sort)
        columns = _columns(table, shapes, inputs or [], measured)
        chunks: Iterable[Table] = table.ordered(table.chunks(columns, time=reading.time))
        with (
            open_output(output, [*filter(None, [time]), *runner.names], time, live, None, None) as opened,
            progress("reading", table.size, shows_progress(table, output)) as update,
        ):
            chunks = stop.ending(chunks) if live else tracked(chunks, table, update)
            for chunk in [join_chunks(chunks)] if runner.at_once else chunks:
                size = len(chunk) if runner.at_once else runner.rows_at_once
                for piece in (chunk[start : start + size] for start in range(0, len(chunk), size)):
                    opened.writer.write(piece.time_text, runner.run(piece.values, piece))
    runner.draw(time)


class _Runner:
    def __init__(
        self, diagram: Diagram, engine: Engine, backend: str, shapes: Mapping[str, Shape], plot: Path | None
    ) -> None:
        self._diagram, self._backend, self._plot = diagram, backend, plot
        self._results: list[dict[str, Array]] = []
        self._timed: list[Table] = []
        self._engine, self._space, self._shapes = engine, engine.workspace(), shapes
        self.names = [
            entry for name, value in engine.program.outputs.items() for entry in entry_names(name, value.shape)
        ]
        if not self.names:
            raise DataError("the diagram has no outputs to write; name a wire with --probe")
        self.at_once = len(engine.program.passes) > 1
        self.rows_at_once = max(1, NUMBERS_AT_ONCE // len(self.names))

    def run(self, values: Array, table: Table | None = None) -> Array:
        count, start, arrays = len(values), 0, {}
        for name, (rows, columns) in self._shapes.items():
            arrays[name] = np.ascontiguousarray(values[:, start : start + rows * columns]).reshape(count, rows, columns)
            start += rows * columns
        with blaming_the_step(self._diagram, self._engine, self._backend, self._space, arrays):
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


def _columns(
    table: TableReader, shapes: Mapping[str, Shape], given: list[str], measured: Iterable[str] | None
) -> list[str]:
    """A column for each entry of each input, in order."""
    chosen: dict[str, list[str]] = {}
    for text in given:
        name, _, columns = text.partition("=")
        if name not in shapes:
            raise DataError(f"--input {text}: the diagram has no input {name!r}.{suggest(name, shapes)}")
        chosen[name], size = table.find_all(columns or None), shapes[name][0] * shapes[name][1]
        if len(chosen[name]) != size:
            raise DataError(f"--input {text}: {name!r} takes {size} column(s), but was given {len(chosen[name])}")
    if table.options.columns is None:
        known = {name.casefold() for name in table.names}
        for name in shapes.keys() - chosen.keys():
            for names in (entry_names(name, shapes[name]), list(measured or ()) if name == "z" else []):
                if names and known >= {each.casefold() for each in names}:
                    chosen[name] = [table.find(each) for each in names]
    sizes = {name: rows * columns for name, (rows, columns) in shapes.items() if name not in chosen}
    taken = [column for columns in chosen.values() for column in columns]
    rest = iter(table.choose((), sum(sizes.values()), taken) if sizes else ())
    return [column for name in shapes for column in chosen.get(name) or [next(rest) for _ in range(sizes[name])]]
