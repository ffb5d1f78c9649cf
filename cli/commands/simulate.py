import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from ...estimation.monte_carlo import Trials, simulate
from ...graphs import load
from ...graphs.flatten import flatten
from ...models.linear import Model
from ...models.structural import ReadyMade
from ...support.errors import ModelError
from ...support.figures import check_target
from ..options import BackendOption, ModelChoice, SetOption, option, parse_settings


def command(
    *,
    diagrams: Annotated[list[str], typer.Argument(metavar="DIAGRAM...", help="Shipped names, or YAML or JSON files.")],
    choice: ModelChoice,
    lag: Annotated[int, typer.Option(metavar="N", min=0, help="The lag, in rows.")] = 3,
    settings: SetOption = None,
    steps: Annotated[int, typer.Option(metavar="N", min=1, help="Steps in each run.")] = 500,
    runs: Annotated[int, typer.Option(metavar="N", min=1, help="Runs to average over.")] = 100,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Chooses the noise.")] = 0,
    dt: Annotated[float | None, option("STEP", "The time between rows, for a continuous model.")] = None,
    backend: BackendOption = "compiled",
    plot: Annotated[Path | None, option("PNG", "Draw the error against time, as .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Drive structures from the signal model, and print the measured error beside the predicted one.

    Without --model, the model is that in the params of the first diagram.

    \b
    lagflow simulate innovation_ladder meditch --lag 5 --steps 150 --plot errors.png
    """
    if plot is not None:
        check_target(plot)
    params = parse_settings(settings)
    plant = choice.without_data or _own_model(diagrams[0], params)
    dt = 1.0 if dt is None and isinstance(plant, ReadyMade) else dt
    trials = simulate(plant, diagrams, lag, steps=steps, runs=runs, seed=seed, dt=dt, backend=backend, params=params)
    print(json.dumps(_plain(trials), indent=2) if as_json else trials)
    if plot is not None:
        trials.plot(plot)


def _own_model(source: str, params: Mapping[str, Any]) -> Model:
    diagram = load(source)
    diagram = diagram.with_params(**{name: value for name, value in params.items() if name in diagram.params})
    names = [name for name in ("A", "H", "Q", "R", "G", "B", "S", "x0", "P0") if name in diagram.params]
    values = {name: bound.constant for name, bound in flatten(diagram.spec, probes=names).probes.items()}
    given: dict[str, Any] = {name: value.data for name, value in values.items() if value is not None and value.size}
    if not {"A", "H", "Q", "R"} <= set(given):
        raise ModelError(f"{source} does not hold constant params A, H, Q and R, so give the model with --model")
    return Model(**given)


def _plain(trials: Trials) -> dict[str, Any]:
    """JSON has no infinity, so an error that overflowed is null."""
    rows = []
    for trial in trials.trials:
        figures = {name: getattr(trial, name) for name in ("measured", "standard_error", "predicted")}
        figures = {name: value if math.isfinite(value) else None for name, value in figures.items()}
        rows.append({"structure": trial.structure, "lag": trial.lag, "order": trial.order, **figures})
    return {"format": 1, "runs": trials.runs, "steps": trials.steps, "structures": rows}
