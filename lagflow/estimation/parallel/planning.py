"""The jobs for many series: one for all, but with its own noise levels for each series if those are fitted."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lagflow.estimation.fitting.noise_levels import (
    awaits_step,
    check_cutoff,
    describe_levels,
    fit_noise_levels,
    missing_levels,
    with_any_process_noise,
)
from lagflow.estimation.inputs.forecast_rows import extended, table_step
from lagflow.estimation.inputs.many_series import SeriesSet
from lagflow.estimation.inputs.observations import HEAD_ROWS, Observations
from lagflow.estimation.inputs.options import Options
from lagflow.estimation.lag_choice import choose_lag
from lagflow.estimation.outliers.screening import screening_for
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.passes.option_warnings import warn_of_doubts
from lagflow.estimation.preparation import prepare
from lagflow.models.linear import StateModel
from lagflow.support.errors import LagflowError
from lagflow.support.messages import remark, warn

FAULTS = (LagflowError, ArithmeticError, ValueError)
"""What one series can cause, also in the functions of a nonlinear model."""
NAMED = 5
"""The series that a message spells out."""
OWN_FIT = 15
"""The measurements in each column that a series needs for a fit of its own."""
JOINT_SERIES = 100
"""The most series in the joint fit."""


@dataclass(frozen=True, eq=False)
class Prepared:
    """Many series, and the job for them."""

    job: Job
    series: SeriesSet
    forecast: int = 0
    step: float | None = None
    """The usual time between the rows of a table."""
    own: Mapping[int, Job] = field(default_factory=dict)
    """The jobs of the series that have their own noise levels."""
    refused: Mapping[int, Exception] = field(default_factory=dict)
    """The errors of the series for which a cutoff could not be set, as when their rows are too far apart."""

    def job_of(self, number: int) -> Job:
        return self.own.get(number, self.job)

    def observations(self, number: int) -> Observations:
        if number in self.refused:
            raise self.refused[number]
        data = self.series.observations(self.job.model, number)
        return extended(data, self.forecast, step=self.step) if self.forecast else data


def all_failed(series: SeriesSet, failures: Mapping[int, Exception]) -> Exception:
    error = failures[first := min(failures)]
    if isinstance(error, LagflowError) and len({str(each) for each in failures.values()}) > 1:
        return type(error)(f"no series could be smoothed; {series.name(first)}: {error}")
    return error


def _valid(model: StateModel, series: SeriesSet, failures: dict[int, Exception]) -> Iterator[tuple[int, Observations]]:
    """The longest first."""
    for number in np.argsort(np.negative(series.lengths), kind="stable").tolist():
        try:
            data = series.observations(model, number)
            Job(with_any_process_noise(data.model), 0).on(data)
            check_cutoff(data[:HEAD_ROWS])
        except FAULTS as error:
            failures[number] = error
        else:
            model = data.model
            yield number, data


def prepare_many(model: StateModel, series: SeriesSet, options: Options) -> Prepared:
    """A lag that is to be chosen is the longest that any series needs."""
    failures: dict[int, Exception] = {}
    valid = _valid(model, series, failures)
    if (longest := next(valid, None)) is None:
        raise all_failed(series, failures)
    number, data = longest
    models: dict[int, StateModel] = {}
    others = data.model
    if missing_levels(data.model, data.R is not None):
        models, others = _fit_each(series, longest, valid, failures, options)
        data = replace(data, model=models.get(number, others))
    elif awaits_step(data.model):
        models, others = _at_own_steps(data, valid, options)
        data = replace(data, model=others)
    if options.lag == "auto":
        each = (replace(rows, model=models.get(i, others)) for i, rows in _valid(others, series, {}))
        options = replace(options, lag=choose_lag(each, options.backend))
    job = prepare(data, options)
    warn_of_doubts(job.on(data)[0])
    own = {number: job.changed(model=model) for number, model in models.items()}
    refused = failures if awaits_step(model) else {}
    return Prepared(
        job.changed(model=others) if models else job, series, options.forecast, table_step(data.table), own, refused
    )


def _at_own_steps(
    longest: Observations, rest: Iterator[tuple[int, Observations]], options: Options
) -> tuple[dict[int, StateModel], StateModel]:
    """For a cutoff, the models of the series whose rows are spaced otherwise than the longest's, and that one's."""

    def model_of(data: Observations) -> StateModel:
        return fit_noise_levels([data[:HEAD_ROWS]], {}, options.backend, "the data")[0]

    usual = model_of(longest)
    return {number: model for number, data in rest if len(data) > 1 and (model := model_of(data)) != usual}, usual


def _fit_each(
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
