"""The one step from observations and options to a job: fit what the model leaves out, and choose the lag."""

from dataclasses import replace

from lagflow.models.nonlinear import NonlinearModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.support.errors import DataError
from lagflow.support.messages import counted, option, spelled

from .fitting.noise_levels import fitted_and_told
from .inputs.observations import HEAD_ROWS, Observations
from .inputs.options import Options
from .lag_choice import choose_lag
from .outliers.screening import screening_for
from .outliers.search_job import check_robust
from .passes.jobs import Job


def describe_rows(count: int) -> str:
    return spelled("the data", counted(count, "row")) if count <= HEAD_ROWS else f"the first {HEAD_ROWS:,} rows"


def prepare(data: Observations, options: Options, which: str | None = None) -> Job:
    """``which`` says what rows these are, if they are not all. ``Job.on`` then adds the times of the rows to run."""
    model = data.model
    if options.forecast and model.r:
        advice = spelled("lagflow.forecast takes future_u", "add rows that hold them and no measurements")
        raise DataError(f"{option('forecast')} has no control inputs to use; {advice}")
    screening, ranges = screening_for(data, options)
    if isinstance(model, ReadyMade) and model.recipe.unknown:
        model = fitted_and_told([data[:HEAD_ROWS]], screening, options.backend, which or describe_rows(len(data)))
    lag = (
        choose_lag([replace(data, model=model)], options.backend, which)
        if isinstance(options.lag, str)
        else options.lag
    )
    structure = options.structure if options.at is None else options.structure or "fixed_point"
    job = Job(
        model, lag, structure, options.backend, bool(options.cov), options.structure_params, screening,
        angles=ranges, blockwise=options.blockwise,
    )  # fmt: skip
    job = _at_row(_iterated(job, options.iterations), options.at)
    if job.is_robust:
        check_robust(job)
    if options.cov is None:
        job = job.changed(cov="P" in job.source.spec.outputs)
    return job.changed(extras=("tally",)) if options.diagnose and job.is_standard else job


def _iterated(job: Job, iterations: int) -> Job:
    """A linear model's first pass is already exact, so only a nonlinear one takes more."""
    if iterations == 1 or not isinstance(job.model, NonlinearModel):
        return job
    if job.lag is not None or not job.is_standard or job.estimand.signal:
        whole = spelled("lag=None", "--lag all")
        raise DataError(f"{option('iterations')} needs the states over the whole interval, so it takes {whole}")
    return job.changed(iterations=iterations)


def _at_row(job: Job, at: int | None) -> Job:
    """The row of a fixed point goes to whichever param the structure declares for it."""
    if at is None:
        return job
    if not job.estimand.row:
        raise DataError(f"{job.label} takes no row at: a fixed-point smoother declares it, as estimates: {{row: at}}")
    return job.changed(params={**job.params, job.estimand.row: at})
