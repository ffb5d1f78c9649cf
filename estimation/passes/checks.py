"""Warnings for choices of the caller's that run, but may not give what was meant."""

import hashlib
import threading
import warnings
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from ...graphs.subdiagrams import defaults
from ...models.continuous import ContinuousModel
from ...models.structural import ReadyMade
from ...runtime.checkpoints import fingerprint
from ...support.errors import LagflowError, LagflowWarning
from .jobs import REMEMBERED, Job

_answers: dict[Hashable, list[str]] = {}
_lock = threading.Lock()


def caution(job: Job, stacklevel: int = 3) -> None:
    for message in (*_doubts(job), *_instabilities(job)):
        warnings.warn(message, LagflowWarning, stacklevel=stacklevel)


def _doubts(job: Job) -> Iterator[str]:
    if isinstance(job.model, ReadyMade) and job.params.get("stationary") and np.isinf(job.model.P0).any():
        yield "stationary gains have no diffuse start, so the first estimates are drawn towards x0, by default zero"
    if job.lag and not job.is_shipped and "lag" not in defaults(job.source[0]):
        yield f"{job.name!r} has no param 'lag', so its output is taken to be {job.lag} row(s) late as it stands"


def _instabilities(job: Job) -> list[str]:
    """The default structures are stable, so they are not checked. An answer is remembered for the next call."""
    if job.structure is None:
        return []
    try:
        job = _without_unknowns(job)
        key = (job.name if job.is_shipped else fingerprint(job.source[0]), *map(_digest, job.settings.items()))
        with _lock:
            messages = _answers.pop(key) if key in _answers else _check(job)
            _answers[key] = messages
            if len(_answers) > REMEMBERED:
                del _answers[next(iter(_answers))]
    except LagflowError:
        return []  # The run says what is wrong, and where.
    return messages


def _without_unknowns(job: Job) -> Job:
    """The model's own noise and a typical step stand in for those of rows that have not come yet."""
    params = {name: value for name, value in job.params.items() if getattr(value, "shape", ())[:1] != (0,)}
    if isinstance(job.model, ContinuousModel) and job.model.R is not None and "dt" not in params:
        return job.changed(model=job.model.typical(), params=params)
    return job if len(params) == len(job.params) else job.changed(params=params)


def _digest(setting: tuple[str, Any]) -> Hashable:
    name, value = setting
    if isinstance(value, np.ndarray):
        return name, value.shape, hashlib.sha256(value.tobytes()).digest()
    return name, value if isinstance(value, Hashable) else repr(value)


def _check(job: Job) -> list[str]:
    from ...analysis import warn_if_unstable

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LagflowWarning)
        warn_if_unstable(job.diagram())
    return [str(each.message) for each in caught if each.category is LagflowWarning]
