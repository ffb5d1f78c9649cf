from pathlib import Path
from typing import Annotated

import typer

from lagflow.cli.model_flags import RequiredModel, option
from lagflow.cli.table_flags import DataArgument, DataFlags, model_and_rows
from lagflow.cli.terminal import narrating
from lagflow.estimation.fitting.fit import fit
from lagflow.estimation.fitting.maximum_likelihood import ITERATIONS
from lagflow.support.errors import DataError
from lagflow.support.messages import remark
from lagflow.support.safe_writing import refuse_overwrite
from lagflow.support.yaml_documents import yaml_text
from lagflow.tables import join_chunks


def command(
    data: DataArgument,
    choice: RequiredModel,
    flags: DataFlags,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OUT", help="A .yaml or .json file, for standard output.")
    ] = None,
    by: Annotated[str | None, option("COLUMN", "Fit one model to all the series that this column tells apart.")] = None,
    free: Annotated[
        list[str] | None, option("NAME", "What to fit: Q, 'diag(R)' or 'A[0,1]'; else the noise levels. Repeatable.")
    ] = None,
    bound: Annotated[
        list[str] | None, option("NAME=LOW:HIGH", "Limits, either of which may be empty. Repeatable.")
    ] = None,
    iterations: Annotated[int, typer.Option(metavar="N", min=1, help="The most steps of the search.")] = ITERATIONS,
) -> None:
    """Fit a model to measurements by maximum likelihood.

    Writes the model file, and the values with their standard errors on standard error.

    \b
    lagflow fit log.csv --model velocity --time t -o model.yaml
    lagflow fit log.csv --model draft.yaml --free 'A[0,0]' --free Q --free R
    """
    bounds = dict(map(_bound, bound or ()))
    refuse_overwrite(output or "-", data, choice.file)
    with narrating(flags.quiet):
        with flags.for_model(choice.loaded).open(data, by=by, whole=True) as reader:
            model, chunks = model_and_rows(choice, reader)
            angles, table = flags.angles(reader), join_chunks(reader.ordered(chunks))
        result = fit(
            model,
            table,
            free or None,
            bounds=bounds,
            angles=angles,
            iterations=iterations,
            robust=flags.robustness,
            dt=flags.dt,
            gate=flags.gate,
            patience=flags.patience,
            backend=flags.backend,
        )
        if output is None or str(output) == "-":
            print(yaml_text(result.model.to_dict()), end="")
        else:
            result.model.save(output)
        remark(str(result))
        if model.is_timed and (flags.dt or not flags.time):
            remark(f"use this model with --dt {flags.dt or 1:g}")
        elif flags.time_unit:
            remark(f"use this model with --time-unit {flags.time_unit}")


def _bound(text: str) -> tuple[str, tuple[float | None, float | None]]:
    name, _, span = text.rpartition("=")
    try:
        low, high = (float(end) if end.strip() else None for end in span.split(":"))
    except ValueError:
        raise DataError(f"--bound takes NAME=LOW:HIGH, as in 'A[0,0]=-1:1', but was given {text!r}") from None
    return name, (low, high)
