"""Running a job over all the rows of one series."""

from ...blocks.symbolic.operations import Array
from .forward_pass import Rows, outruns, run_forward
from .interval import refined, run_interval
from .jobs import Job


def run(job: Job, rows: Rows) -> tuple[Job, dict[str, Array]]:
    """The job as it was run, and its outputs. A lag far past the data is shortened, which changes no result."""
    count = len(rows["z"])
    if outruns(job.lag, count):
        job = job.changed(lag=None if job.structure is None else count)
    return refined(job, rows, run_interval(job, rows)) if job.is_interval else (job, run_forward(job, rows))
