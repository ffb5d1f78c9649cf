"""The robust fit's share of the work: between two maximisations, it finds the likeliest reading of each series."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.observations import Observations
from lagflow.estimation.outliers.reading_search import search_interval
from lagflow.estimation.outliers.search_job import MOTION, check_robust, following, manoeuvre_boost
from lagflow.estimation.passes.forward_pass import run_forward
from lagflow.estimation.passes.jobs import Job
from lagflow.models.linear import StateModel

TURNS = 30
STARTS = (1, 1e-2, 1e-4)
"""Factors on the guessed variances. Many wild values inflate those, and too large a noise would pass them all."""
START_ROWS = 2000
"""The rows by which a start is chosen."""


@dataclass(frozen=True)
class ReadSeries:
    z: Array
    """The measurements, with angles unwrapped and wild values missing."""
    motion: dict[str, Array]
    """The signals for its jumps and manoeuvres."""
    loglik: float
    """Of the reading and all the measurements together, so that it compares models that leave out different ones."""

    def without_manoeuvres(self) -> dict[str, Array]:
        """The motion with its jumps alone. Too small a process noise would pass for one long manoeuvre, and stay."""
        weights = self.motion["process_weights"]
        return {**self.motion, "process_weights": np.where(weights == 1 / manoeuvre_boost(), 1.0, weights)}


def _originals(z: Array) -> NDArray[np.intp]:
    """For each value, the row at which its sensor first gave it, if it has given no other since."""
    originals = np.repeat(np.arange(len(z))[:, None], z.shape[1], axis=1)
    for column, own in zip(z.T, originals.T, strict=True):
        seen = np.flatnonzero(~np.isnan(column))
        own[seen] = np.maximum.accumulate(np.where(np.diff(column[seen], prepend=np.nan) != 0, seen, 0))
    return originals


def read_series(data: Observations, model: StateModel, screening: dict[str, Any], backend: str) -> ReadSeries:
    """A value that only repeats the one before shares its verdict, and has no say.

    Rounded or held values would otherwise be read as free of noise, with each change a jump or a wild value.
    """
    originals = _originals(data.z)
    changes = np.where(originals == np.arange(len(data))[:, None], data.z, np.nan)
    job, rows = Job(model, None, None, backend, False, screening=screening).on(replace(data, z=changes))
    check_robust(job)
    reading, search = search_interval(job, rows)
    z = np.where(reading["left_out"], np.nan, rows["z"])
    if "periods" in screening:
        z = run_forward(following(job, reading).changed(lag=0, extras=("screened",)), rows | reading)["screened"]
    z = np.take_along_axis(z[:, :, 0], originals, axis=0)
    return ReadSeries(z, {name: reading[name] for name in MOTION}, search.loglik)
