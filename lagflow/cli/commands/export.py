import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from lagflow.cli.model_flags import (
    DiagramArgument,
    LagOption,
    ModelChoice,
    SetOption,
    model_and_params,
    option,
    split_names,
)
from lagflow.cli.precision_flags import FractionBitsOption, PrecisionOption, RangeOption, WideOption, scaling_of
from lagflow.cli.table_flags import angle_range
from lagflow.estimation.inputs.angle_ranges import Angles, measurement_ranges
from lagflow.estimation.inputs.options import PATIENCE, Options
from lagflow.export.c_export import export
from lagflow.graphs import Diagram, load
from lagflow.models.linear import StateModel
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
    wide: WideOption = None,
    fraction_bits: FractionBitsOption = None,
    outputs: Annotated[str | None, option("A,B", "Compute only these outputs of the diagram.")] = None,
    gate: Annotated[float | None, option("SIGMAS", "Reject values this far from their forecast.")] = None,
    patience: Annotated[int, typer.Option(metavar="N", help="The most rejections in a row.")] = PATIENCE,
    angle: Annotated[
        list[str] | None,
        option("NAME[=RANGE]", "A measurement, or its number, that wraps: deg (0:360), rad or LOW:HIGH. Repeatable."),
    ] = None,
    angles: Annotated[str | None, option("RANGE", "Every measurement wraps: deg, rad, a period or LOW:HIGH.")] = None,
    diffuse: Annotated[
        bool, typer.Option("--diffuse", help="Start a ready-made model with no prior, as a gate or an angle does too.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Export it even if it is unstable.")] = False,
) -> None:
    """Write a diagram as a C99 header, and print what it needs of memory and multiplications."""
    path = None if output is None or str(output) == "-" else output
    refuse_overwrite(path, diagram, choice.file)
    model, params = model_and_params(choice, lag, settings, diffuse or any((gate, angle, angles)))
    loaded = load(diagram, model=model, **params)
    screening = Options(gate=gate, patience=patience, angles=_angles(angles, angle or (), loaded, model))
    scaling = scaling_of(precision, ranges, wide, fraction_bits)
    text, cost = export(loaded, path, name, precision, scaling, split_names(outputs), screening, force)
    if path is None:
        sys.stdout.buffer.write(text.encode())  # Its first comment gives the cost.
    else:
        print(cost)


def _angles(every: str | None, some: Sequence[str], diagram: Diagram, model: StateModel | None) -> Angles | None:
    """By number, since only the model knows the names of the measurements."""
    if every is None and not some:
        return None
    m, names = diagram.inputs.get("z", (0, 1))[0], (model and model.measurements) or ()
    ranges = {} if every is None else measurement_ranges(angle_range(every, f"--angles {every}"), m, names)
    for text in some:
        name, _, span = text.rpartition("=") if "=" in text and text not in names else (text, "", "deg")
        key = int(name) if name.isdecimal() and name not in names else name
        ranges |= measurement_ranges({key: angle_range(span, f"--angle {text}")}, m, names)
    return ranges
