"""Series as a spectrum needs them: with angles unwrapped, and without copies of rows or wild values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.observations import HEAD_ROWS, Observations
from lagflow.models.linear import StateModel

from .maximum_likelihood import Screening, gated, unwrapped, without_copies
from .robust_fit import read_series


class Screened(NamedTuple):
    data: Observations
    motion: Mapping[str, Array]
    """The params that mark its jumps."""

    def is_like(self, other: "Screened") -> bool:
        """Whether it has the same values, and jumps at the same rows."""
        same_values = np.allclose(self.data.z, other.data.z, rtol=1e-12, atol=0, equal_nan=True)
        own, others = (np.flatnonzero(each.motion.get("jump_variances", ())) for each in (self, other))
        return same_values and np.array_equal(own, others)


def screened_series(
    series: Sequence[Observations],
    model: StateModel,
    screening: Screening,
    backend: str,
    is_sized: bool = True,
    most_rows: int | None = HEAD_ROWS,
) -> list[Screened]:
    """Their first rows, up to a total. Unless the model's levels have their right size, no value counts as wild."""
    used, left = [], sum(map(len, series)) if most_rows is None else most_rows
    for data in series:
        data = replace(data[:left], model=model)
        z = without_copies(data.z, np.ravel(data.params()["dt"]))
        motion: Mapping[str, Array] = {}
        if not (is_sized and screening):
            z = unwrapped(z, screening.get("periods", np.zeros(model.m)))
        elif "robust" in screening:
            read = read_series(replace(data, z=z), model, screening, backend)
            z, motion = read.z, read.without_manoeuvres()
        else:
            z = gated(data, z, z, model, screening, backend)
        used.append(Screened(replace(data, z=z), motion))
        if (left := left - len(data)) <= 0:
            break
    return used
