"""The jobs for many series: one for all, but with its own noise levels for each series if those are fitted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lagflow.estimation.fitting.noise_levels import (
    awaits_step,
    check_cutoff,
    missing_levels,
    with_any_process_noise,
)
from lagflow.estimation.inputs.forecast_rows import extended, table_step
from lagflow.estimation.inputs.many_series import SeriesSet
from lagflow.estimation.inputs.observations import HEAD_ROWS, Observations
from lagflow.estimation.inputs.options import Options
from lagflow.estimation.lag_choice import choose_lag
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.passes.option_warnings import warn_of_doubts
from lagflow.estimation.preparation import prepare
from lagflow.models.linear import StateModel
from lagflow.support.errors import LagflowError

from .levels_per_series import at_own_steps, fit_each

FAULTS = (LagflowError, ArithmeticError, ValueError)
"""What one series can cause, also in the functions of a nonlinear model."""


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
        models, others = fit_each(series, longest, valid, failures, options)
        data = replace(data, model=models.get(number, others))
    elif awaits_step(data.model):
        models, others = at_own_steps(data, valid, options)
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
