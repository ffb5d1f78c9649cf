"""The noise levels of many series: each one's own, and one pooled fit for those that are too short."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from lagflow.estimation.fitting.noise_levels import (
    describe_levels,
    fit_noise_levels,
    missing_levels,
)
from lagflow.estimation.inputs.many_series import SeriesSet
from lagflow.estimation.inputs.observations import HEAD_ROWS, Observations
from lagflow.estimation.inputs.options import Options
from lagflow.estimation.outliers.screening import screening_for
from lagflow.models.linear import StateModel
from lagflow.support.messages import remark, warn

NAMED = 5
"""The series that a message spells out."""
OWN_FIT = 15
"""The measurements in each column that a series needs for a fit of its own."""
JOINT_SERIES = 100
"""The most series in the joint fit."""


def at_own_steps(
    longest: Observations, rest: Iterator[tuple[int, Observations]], options: Options
) -> tuple[dict[int, StateModel], StateModel]:
    """For a cutoff, the models of the series whose rows are spaced otherwise than the longest's, and that one's."""

    def model_of(data: Observations) -> StateModel:
        return fit_noise_levels([data[:HEAD_ROWS]], {}, options.backend, "the data")[0]

    usual = model_of(longest)
    return {number: model for number, data in rest if len(data) > 1 and (model := model_of(data)) != usual}, usual


def fit_each(
    series: SeriesSet,
    longest: tuple[int, Observations],
    rest: Iterator[tuple[int, Observations]],
    failures: Mapping[int, Exception],
    options: Options,
) -> tuple[dict[int, StateModel], StateModel]:
    """The models of the series that are long enough, and that of the others, from one fit to all together."""
    screening, noises = (
        screening_for(longest[1], options)[0],
        missing_levels(longest[1].model, longest[1].R is not None),
    )
    models: dict[int, StateModel] = {}
    together, lines, doubts = list[Observations](), list[str](), list[str]()
    for number, data in itertools.chain([longest], rest):
        if len(data) < OWN_FIT and len(together) == JOINT_SERIES:
            break
        if len(together) < JOINT_SERIES and len(data):
            together.append(data[: HEAD_ROWS // min(len(series), JOINT_SERIES)])
        if np.isfinite(data.z[:HEAD_ROWS]).sum(axis=0).min() >= max(OWN_FIT, 3 * data.model.n // data.model.m):
            model, own = fit_noise_levels([data[:HEAD_ROWS]], screening, options.backend, name := series.name(number))
            models[number] = model
            lines.append(f"{name}: {describe_levels(model, noises)}")
            doubts += [f"{name}: {doubt}" for doubt in own]
    others = next(iter(models.values()), None)
    short = [series.name(number) for number in range(len(series)) if number not in models and number not in failures]
    if others is None or short:
        others, own = fit_noise_levels(together, screening, options.backend, "all the series")
        levels = describe_levels(others, noises)
        warn(f"too short to fit alone, these get the fit to all series, {levels}: {_listed(short, ', ')}")
        doubts += own
    if doubts:
        warn(_listed(doubts, "\n  "))
    if lines:
        remark("fitted to each series:\n  " + _listed(lines, "\n  "), or_warn=True)
    return models, others


def _listed(items: list[str], between: str) -> str:
    return between.join(items if len(items) <= NAMED else [*items[:NAMED], f"and {len(items) - NAMED:,} more"])
