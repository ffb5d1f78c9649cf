import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from lagflow.cli.model_flags import BackendOption, ModelChoice, SetOption, option, parse_settings
from lagflow.cli.precision_flags import PrecisionOption, RangeOption, by_name, share
from lagflow.estimation.monte_carlo.simulate import simulate
from lagflow.estimation.monte_carlo.trial_results import Trials
from lagflow.graphs import Diagram, load
from lagflow.graphs.flatten import flatten
from lagflow.models.continuous import ContinuousModel
from lagflow.models.linear import Model
from lagflow.models.model_files import load_model
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.support.errors import DataError, ModelError
from lagflow.support.figures import check_target


def command(
    *,
    diagrams: Annotated[list[str], typer.Argument(metavar="DIAGRAM...", help="Shipped names, or YAML or JSON files.")],
    choice: ModelChoice,
    truth: Annotated[Path | None, option("MODEL_FILE", "Make the data from this model instead.")] = None,
    lag: Annotated[int | None, typer.Option(metavar="N", min=0, help="The lag, in rows; 3 unless given.")] = None,
    settings: SetOption = None,
    steps: Annotated[int | None, typer.Option(metavar="N", min=1, help="Steps in each run; 500 unless given.")] = None,
    runs: Annotated[int, typer.Option(metavar="N", min=1, help="Runs to average over.")] = 100,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Chooses the noise.")] = 0,
    dt: Annotated[float | None, option("STEP", "The time between rows, for a continuous model.")] = None,
    backend: BackendOption = "compiled",
    precision: PrecisionOption = "double",
    ranges: RangeOption = None,
    gain_error: Annotated[
        list[str] | None, option("[GAIN=]SHARE", "An error such as 1% in every gain, or in one. Repeatable.")
    ] = None,
    plot: Annotated[Path | None, option("PNG", "Draw the error against time, as .png, .svg or .pdf.")] = None,
    plot_states: Annotated[Path | None, option("PNG", "Draw the true state beside the estimates.")] = None,
    plot_errors: Annotated[Path | None, option("PNG", "Draw each state's error within its 3-sigma bands.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Drive structures from the signal model, and print the measured error beside the predicted one.

    Without --model, the model is that in the params of the first diagram. If that is in continuous time, it also
    gives the step and the lag, and a run is 25 lags long.

    \b
    lagflow simulate innovation_ladder meditch --lag 5 --steps 150 --plot errors.png
    """
    plots = [(plot, Trials.plot), (plot_states, Trials.plot_states), (plot_errors, Trials.plot_errors)]
    plots = [(path, draw) for path, draw in plots if path is not None]
    for path, _ in plots:
        check_target(path)
    params = parse_settings(settings)
    if (plant := choice.without_data) is None:
        first = load(diagrams[0])
        first = first.with_params(**{name: value for name, value in params.items() if name in first.params})
        plant = _own_model(first, diagrams[0])
        if first.netlist.time_step is not None:
            dt = first.netlist.time_step if dt is None else dt
            lag = first.params.get("lag", 0) if lag is None else lag
            steps = steps or max(25 * lag, 500)
    elif dt is None and isinstance(plant, ReadyMade):
        dt = 1.0
    trials = simulate(
        plant,
        diagrams,
        3 if lag is None else lag,
        steps=steps or 500,
        runs=runs,
        seed=seed,
        dt=dt,
        backend=backend,
        params=params,
        precision=precision,
        ranges=by_name("--range", ranges),
        gain_error=_gain_errors(gain_error),
        truth=None if truth is None else load_model(truth),
    )
    print(json.dumps(_as_json(trials), indent=2) if as_json else trials)
    for path, draw in plots:
        draw(trials, path)


def _gain_errors(texts: list[str] | None) -> float | dict[str, float] | None:
    errors = {name.strip(): share(text) for name, _, text in (each.rpartition("=") for each in texts or ())}
    if "" in errors and len(texts or ()) > 1:
        raise DataError("--gain-error is given once for all gains, or else with the name of each")
    return errors.get("", errors or None)


def _own_model(diagram: Diagram, source: str) -> Model | ContinuousModel:
    is_continuous = diagram.netlist.time_step is not None
    needed = ("F", "H", "Q", "R_density") if is_continuous else ("A", "H", "Q", "R")
    names = [name for name in (*needed, "G", "B", "S", "x0", "P0") if name in diagram.params]
    values = {name: bound.constant for name, bound in flatten(diagram.spec, probes=names).probes.items()}
    given: dict[str, Any] = {name: value.data for name, value in values.items() if value is not None and value.size}
    if not set(needed) <= set(given):
        raise ModelError(f"{source} does not hold constant params {', '.join(needed)}, so give the model with --model")
    return ContinuousModel(**given) if is_continuous else Model(**given)


def _as_json(trials: Trials) -> dict[str, object]:
    """JSON has no infinity, so an error that overflowed is null. So is each figure of a structure that refused."""
    rows = []
    for trial in trials.trials:
        figures = {
            "order": trial.order,
            "storage": trial.storage,
            "multiplications": trial.multiplications,
            "measured": trial.measured,
            "standard_error": trial.standard_error,
            "predicted": trial.predicted,
            "rounding": trial.rounding,
        }
        known = {name: value if math.isfinite(value) and not trial.reason else None for name, value in figures.items()}
        rows.append({"structure": trial.structure, "lag": trial.lag, **known, "reason": trial.reason or None})
    return {"format": 1, "runs": trials.runs, "steps": trials.steps, "precision": trials.precision, "structures": rows}
