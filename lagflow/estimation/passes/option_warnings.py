"""Warnings for choices of the caller's that run, but may not give what was meant."""

import warnings
from collections.abc import Iterator

import numpy as np

from lagflow.graphs.user_equations import DiagramCache
from lagflow.models.continuous import ContinuousModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.support.errors import LagflowError, LagflowWarning
from lagflow.support.messages import warn

from .jobs import Job

_answers: DiagramCache[list[str]] = DiagramCache()


def warn_of_doubts(job: Job) -> None:
    for message in (*_doubts(job), *_instabilities(job)):
        warn(message)


def _doubts(job: Job) -> Iterator[str]:
    if isinstance(job.model, ReadyMade) and job.params.get("stationary") and np.isinf(job.model.P0).any():
        yield "stationary gains have no diffuse start, so the first estimates are drawn towards x0, by default zero"
    if job.lag and not job.is_shipped and "lag" not in job.source.defaults:
        yield f"{job.quoted_label} has no param 'lag', so its output is taken to be {job.lag} row(s) late as it stands"


def _instabilities(job: Job) -> list[str]:
    """The default structures are stable, and a fixed point holds its estimate by design, so they are not checked."""
    if job.structure is None or job.estimand.row:
        return []
    try:
        job = _without_unknowns(job)
        return _answers.get(job.structure_key, lambda: _check(job))
    except LagflowError:
        return []  # The run says what is wrong, and where.


def _without_unknowns(job: Job) -> Job:
    """The model's own noise and a typical step stand in for those of rows that have not come yet."""
    params = {name: value for name, value in job.params.items() if not _is_awaited(value)}
    if isinstance(job.model, ContinuousModel) and job.model.R is not None and "dt" not in params:
        return job.changed(model=job.model.typical(), params=params)
    return job if len(params) == len(job.params) else job.changed(params=params)


def _is_awaited(param: object) -> bool:
    """Whether it has no rows, since each row will bring its own."""
    return isinstance(param, np.ndarray) and param.shape[:1] == (0,)


def _check(job: Job) -> list[str]:
    from lagflow.analysis import warn_if_unstable

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LagflowWarning)
        warn_if_unstable(job.diagram())
    return [str(each.message) for each in caught if each.category is LagflowWarning]
