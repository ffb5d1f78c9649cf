from pathlib import Path
from typing import Annotated

import typer

from ...estimation.fitting.maximum_likelihood import ITERATIONS, Effort, fit_record
from ...estimation.fitting.noise_levels import typical_step
from ...estimation.inputs.gating import PATIENCE
from ...models.structural import TRENDS
from ...support.documents import yaml_text
from ...support.errors import DataError
from ...support.files import refuse_overwrite
from ...tables import join_chunks
from ...tables.source import warn
from ..options import SECONDS, BackendOption, option
from ..plans import Plan, Request
from ..reading import DataArgument, Reading


def command(
    data: DataArgument,
    model: Annotated[
        str, typer.Option("--model", metavar="MODEL", help="A model file, or level, velocity or acceleration.")
    ],
    reading: Reading,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OUT", help="A .yaml or .json file, for standard output.")
    ] = None,
    free: Annotated[
        list[str] | None, option("NAME", "What to fit: Q, 'diag(R)' or 'A[0,1]'; else the noise levels. Repeatable.")
    ] = None,
    bound: Annotated[
        list[str] | None, option("NAME=LOW:HIGH", "Limits, either of which may be empty. Repeatable.")
    ] = None,
    iterations: Annotated[int, typer.Option(metavar="N", min=1, help="The most steps of the search.")] = ITERATIONS,
    gate: Annotated[float | None, option("SIGMAS", "Leave out values this far from their forecast.")] = None,
    patience: Annotated[int, typer.Option(metavar="N", help="The most rejections in a row.")] = PATIENCE,
    angle: Annotated[
        list[str] | None, option("COLUMN[=RANGE]", "A column that wraps: deg (0:360), rad or LOW:HIGH. Repeatable.")
    ] = None,
    std_columns: Annotated[str | None, option("A,B", "Each row's measurement noise, as standard deviations.")] = None,
    control: Annotated[str | None, option("A,B", "The control inputs.")] = None,
    dt: Annotated[float | None, option("STEP", "A fixed time between rows, in place of the time column's.")] = None,
    time_unit: Annotated[str | None, option("|".join(SECONDS), "The unit that dates count in; s unless given.")] = None,
    backend: BackendOption = "compiled",
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only errors and warnings.")] = False,
) -> None:
    """Fit a model to measurements by maximum likelihood.

    Writes the model file, and the values with their standard errors on standard error.

    \b
    lagflow fit log.csv --model velocity --time t -o model.yaml
    lagflow fit log.csv --model draft.yaml --free 'A[0,0]' --free Q --free R
    """
    request = Request(
        gate=gate, patience=patience, angle=angle, std_columns=std_columns, control=control, dt=dt, time_unit=time_unit,
        quiet=quiet,
    )  # fmt: skip
    bounds = dict(map(_bound, bound or ()))
    refuse_overwrite(output or "-", data, None if model in TRENDS else model)
    with reading.open(data) as table:
        plan = Plan(table, model, request, reading, None)
        rows = join_chunks(reading.ordered(plan.chunks))
    plan.adopt(plan.model, 0, None if rows.time is None else typical_step(rows.time))
    plan.check_spacing(rows, None)
    record = plan.record(rows)
    found = fit_record(record, plan.screen, free or None, bounds, Effort(backend, iterations))
    if output is None or str(output) == "-":
        print(yaml_text(found.model.to_dict()), end="")
    else:
        found.model.save(output)
    request.tell(str(found))
    if record.dt is not None or time_unit:
        request.tell(f"use this model with {f'--dt {record.dt:g}' if record.dt else f'--time-unit {time_unit}'}")
    if not found.converged:
        warn(f"the fit did not converge: {found.message}")


def _bound(text: str) -> tuple[str, tuple[float | None, float | None]]:
    name, _, span = text.rpartition("=")
    try:
        low, high = (float(end) if end.strip() else None for end in span.split(":"))
    except ValueError:
        raise DataError(f"--bound takes NAME=LOW:HIGH, as in 'A[0,0]=-1:1', but was given {text!r}") from None
    return name, (low, high)
