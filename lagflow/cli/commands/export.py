import sys
from pathlib import Path
from typing import Annotated

import typer

from lagflow.analysis.c_export import export
from lagflow.cli.model_flags import DiagramArgument, LagOption, ModelChoice, SetOption, open_diagram, option
from lagflow.cli.precision_flags import PrecisionOption, RangeOption, by_name
from lagflow.support.safe_writing import refuse_overwrite


def command(
    *,
    diagram: DiagramArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OUT", help="A .h file, for standard output.")
    ] = None,
    choice: ModelChoice,
    lag: LagOption = None,
    settings: SetOption = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="Starts every C name; the file's name unless given.")
    ] = None,
    precision: PrecisionOption = "double",
    ranges: RangeOption = None,
    outputs: Annotated[str | None, option("A,B", "Compute only these outputs of the diagram.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Export it even if it is unstable.")] = False,
) -> None:
    """Write a diagram as a C99 header, and print what it needs of memory and multiplications."""
    path = None if output is None or str(output) == "-" else output
    refuse_overwrite(path, diagram, choice.file)
    chosen = None if outputs is None else [each.strip() for each in outputs.split(",")]
    loaded = open_diagram(diagram, choice, lag, settings)
    text, cost = export(
        loaded, path, name=name, precision=precision, ranges=by_name("--range", ranges), outputs=chosen, force=force
    )
    if path is None:
        sys.stdout.buffer.write(text.encode())
    print(cost, file=sys.stderr if path is None else sys.stdout)
