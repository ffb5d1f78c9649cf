import json
from typing import Annotated

import typer

from lagflow.cli.model_flags import RequiredModel, SetOption, model_and_params, option
from lagflow.cli.precision_flags import PrecisionOption, by_name
from lagflow.cli.terminal import narrating
from lagflow.comparison.compare import compare_for, requirements
from lagflow.models.ready_made_matrices import READY_MADE
from lagflow.runtime.precision.formats import WORD_BITS

NONE_RECOMMENDED = 1


@narrating(quiet=False)
def command(
    *,
    diagrams: Annotated[
        list[str] | None,
        typer.Argument(metavar="DIAGRAM", help="Shipped names or files; every shipped smoother unless given."),
    ] = None,
    choice: RequiredModel,
    lag: Annotated[int, typer.Option(metavar="N", min=0, help="The lag, in rows.")],
    dt: Annotated[float | None, option("STEP", "The time between rows, for a continuous model.")] = None,
    settings: SetOption = None,
    precision: PrecisionOption = "double",
    ranges: Annotated[
        list[str] | None,
        typer.Option("--range", metavar="INPUT=SIZE", help="The largest size of an input, as in z=4. Repeatable."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Judge every structure for a model, a lag and a precision, and recommend one to export.

    Exits with 1 if none can be recommended.

    \b
    lagflow compare --model model.yaml --lag 10 --precision fixed16 --range z=4
    """
    # As for export, the step is a param, which --set may give too. A ready-made model's rows are otherwise 1 apart.
    is_ready_made = choice.model in READY_MADE
    settings = [*(["dt=1"] if is_ready_made else []), *(settings or ()), *([] if dt is None else [f"dt={dt}"])]
    # The wide prior that export would otherwise give a ready-made model uses up most of a float's digits.
    diffuse = is_ready_made and precision not in WORD_BITS
    model, params = model_and_params(choice, None, settings, diffuse)
    assert model is not None
    flags = (*choice.flags, "--diffuse") if diffuse else choice.flags
    needs = requirements(model, lag, params.pop("dt", None), precision, by_name("--range", ranges), flags)
    found = compare_for(needs, diagrams or None, params)
    print(json.dumps(found.to_dict(), indent=2) if as_json else found)
    if found.recommended is None:
        raise typer.Exit(NONE_RECOMMENDED)
