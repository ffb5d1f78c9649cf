import json
import math
from pathlib import Path
from typing import Annotated

import typer

from lagflow.analysis.verification.equivalence import Equivalence, equivalent
from lagflow.analysis.verification.report import Verification
from lagflow.analysis.verification.smoothing_problem import Signal, averaged_for, holds_model
from lagflow.analysis.verification.verify import verify
from lagflow.cli.model_flags import (
    DiagramArgument,
    LagOption,
    ModelChoice,
    SetOption,
    model_and_params,
    option,
    split_names,
)
from lagflow.cli.terminal import narrating
from lagflow.graphs import Diagram, load
from lagflow.models.model_files import load_model
from lagflow.support.errors import DataError
from lagflow.support.figures import check_target
from lagflow.support.messages import warn
from lagflow.support.yaml_documents import parse_document

NOT_SO = 1


@narrating(quiet=False)
def command(
    *,
    diagram: DiagramArgument,
    choice: ModelChoice,
    lag: LagOption = None,
    dt: Annotated[float | None, option("STEP", "The time between rows, for a continuous model.")] = None,
    settings: SetOption = None,
    against: Annotated[str | None, option("DIAGRAM", "Say whether it is equivalent to this one instead.")] = None,
    truth: Annotated[Path | None, option("MODEL_FILE", "The model that gives the data, if it is another.")] = None,
    output: Annotated[str | None, option("WIRE", "The wire of the estimate; x unless given.")] = None,
    signal: Annotated[
        str | None, option("WHAT", "What it estimates: H, states by name, or a matrix such as '[[0, 1]]'.")
    ] = None,
    tolerance: Annotated[
        float | None, option("EXCESS", "The excess that still counts as optimal, such as 1e-6.")
    ] = None,
    plot: Annotated[
        Path | None, option("PNG", "Draw the error against the true noises, as .png, .svg or .pdf.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Find a linear smoother's exact error, and say whether it is the optimal one.

    Exits with 0 if the diagram is optimal or, with --against, if the two are equivalent, and otherwise with 1.
    A diagram of plain numbers needs --model and --lag.

    \b
    lagflow verify innovation_ladder --model model.yaml --lag 5 --truth rougher.yaml --plot errors.png
    lagflow verify meditch --against innovation_ladder
    """
    if plot is not None:
        check_target(plot)
    model, params = model_and_params(choice, None, [*(settings or ()), *([] if dt is None else [f"dt={dt}"])])
    dt = params.pop("dt", None)
    diagrams = [load(source) for source in (diagram, against) if source is not None]
    for name in params:
        if not any(name in each.params for each in diagrams):
            diagrams[0].with_params(**{name: params[name]})  # Its error names the place, and a param that is near.

    def with_settings(loaded: Diagram) -> Diagram:
        given = params | {name: value for name, value in {"lag": lag, "dt": dt}.items() if value is not None}
        own = {name: value for name, value in given.items() if name in loaded.params}
        return loaded.with_params(averaged_for(loaded, model, dt) if model and holds_model(loaded) else None, **own)

    found: Verification | Equivalence
    if against is None:
        designed, data = with_settings(diagrams[0]), None if truth is None else load_model(truth)
        if model and holds_model(designed) and params.keys() & model.params().keys():
            model = None  # What --set has changed of it, only the diagram holds.
        found = verify(
            designed, model, lag, truth=data, output=output, signal=_signal(signal), tolerance=tolerance or 0, dt=dt
        )
    else:
        for flag, value in {"--truth": truth, "--signal": signal, "--tolerance": tolerance, "--plot": plot}.items():
            if value is not None:
                raise DataError(f"{flag} is for judging one diagram, so it does not go with --against")
        if dt is not None and not any("dt" in each.params for each in diagrams):
            raise DataError("neither diagram has a param dt to set")
        found = equivalent(with_settings(diagrams[0]), with_settings(diagrams[1]), split_names(output))
    print(json.dumps(found.to_dict(), indent=2) if as_json else found)
    if plot is not None and isinstance(found, Verification):
        _plot(found, plot)
    if not found:
        raise typer.Exit(NOT_SO)


def _plot(found: Verification, path: Path) -> None:
    if found.verdict in ("unbounded", "unstable") or math.isnan(found.excess):
        warn(f"{path} is not drawn, since the error has no bound or is not known")
    else:
        found.plot(path)


def _signal(text: str | None) -> Signal:
    if text is None or text == "H":
        return text
    return parse_document(text, "--signal").data if text.lstrip().startswith("[") else split_names(text)
