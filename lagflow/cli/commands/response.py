import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from lagflow.analysis import FrequencyResponse, StepResponse, frequency_response, margins, step_response
from lagflow.analysis.stability.report_text import caveats
from lagflow.cli.model_flags import (
    DiagramArgument,
    LagOption,
    ModelChoice,
    OutputOption,
    SetOption,
    open_diagram,
    option,
    split_names,
    split_numbers,
)
from lagflow.cli.precision_flags import AtOption, by_name
from lagflow.cli.terminal import narrating
from lagflow.support.errors import DataError
from lagflow.support.figures import check_target
from lagflow.support.messages import say
from lagflow.support.safe_writing import refuse_overwrite
from lagflow.tables.output.writer import write_table

_FLAGS = {
    "a frequency response": ("inputs", "outputs", "output", "frequencies"),
    "--step": ("inputs", "outputs", "output", "step", "duration"),
    "--cut": ("json",),
}
"""Those that each of the command's jobs takes."""


@narrating(quiet=False)
def command(
    *,
    diagram: DiagramArgument,
    choice: ModelChoice,
    lag: LagOption = None,
    settings: SetOption = None,
    inputs: Annotated[
        str | None, option("A,B", "Inputs, or wires to add the signal to; all inputs unless given.")
    ] = None,
    outputs: Annotated[str | None, option("A,B", "Outputs or wires to read.")] = None,
    frequencies: Annotated[str | None, option("W,W", "In radians a step, or a unit of time.")] = None,
    step: Annotated[bool, typer.Option("--step", help="Give the response to a step instead.")] = False,
    duration: Annotated[float | None, option("TIME", "How long to follow the step.")] = None,
    cut: Annotated[str | None, option("WIRE", "Give the margins of the loop that is cut at this wire instead.")] = None,
    at: AtOption = None,
    output: OutputOption = None,
    plot: Annotated[Path | None, option("PNG", "Draw it, as .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the margins as JSON.")] = False,
) -> None:
    """Give a frequency response, a step response, or the margins of a loop.

    A response is a table. With --plot it is written only if --output is given too.

    \b
    lagflow response innovation_ladder --lag 5 --plot bode.png
    lagflow response loop.yaml --step --inputs plant --outputs error
    lagflow response loop.yaml --cut error
    """
    given = {"inputs": inputs, "outputs": outputs, "frequencies": frequencies, "duration": duration, "output": output}
    given |= {"step": step or None, "json": as_json or None}
    _refuse_stray_flags(given, "--cut" if cut is not None else "--step" if step else "a frequency response")
    if plot is not None:
        check_target(plot)
    refuse_overwrite(output or "-", diagram, choice.file)
    loaded, point = open_diagram(diagram, choice, lag, settings), by_name("--at", at)
    if cut is not None:
        edges = margins(loaded, cut, at=point)
        print(json.dumps(edges.to_dict(), indent=2) if as_json else edges)
        if plot is not None:
            edges.plot(plot)
        return
    sources, ends = split_names(inputs), split_names(outputs)
    result: FrequencyResponse | StepResponse
    if step:
        result = step_response(loaded, duration, inputs=sources, outputs=ends, at=point)
    else:
        result = frequency_response(
            loaded, split_numbers("--frequencies", frequencies), inputs=sources, outputs=ends, at=point
        )
    for sentence in caveats(result.point, result.linearisation):
        say(sentence)
    if plot is not None:
        result.plot(plot)
    if plot is None or output is not None:
        _write(result, output)


def _refuse_stray_flags(given: Mapping[str, object], job: str) -> None:
    for name, value in given.items():
        if value is not None and name not in _FLAGS[job]:
            raise DataError(f"--{name} does not go with {job}")


def _write(result: FrequencyResponse | StepResponse, output: Path | None) -> None:
    """Magnitudes are factors, and phases are in degrees."""
    columns = {"time": result.time} if isinstance(result, StepResponse) else {"frequency": result.w}
    for i, j in np.ndindex(result.response.shape[1:]):
        name, curve = f"{result.inputs[j]}_to_{result.outputs[i]}", result.response[:, i, j]
        if isinstance(result, StepResponse):
            columns[name] = curve.real
        else:
            columns |= {f"{name}_magnitude": np.abs(curve), f"{name}_phase": np.degrees(np.angle(curve))}
    with write_table(output, list(columns)) as table:
        table.write(np.column_stack(list(columns.values())))
