"""Measurements that wrap, and the states that they show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import StateModel
from lagflow.support.arrays import as_floats
from lagflow.support.errors import DataError, suggest

Angles = float | tuple[float, float] | Mapping[Any, float | tuple[float, float]]
"""A period or a range ``(low, high)``: for every measurement, or for some by name or number."""
Ranges = dict[int, tuple[float, float]]


@dataclass(frozen=True)
class AngleRanges:
    measurements: Ranges = field(default_factory=dict)
    states: Ranges = field(default_factory=dict)

    def periods(self, m: int) -> Array:
        return np.array([high - low for low, high in (self.measurements.get(i, (0.0, 0.0)) for i in range(m))])


def angle_ranges(model: StateModel, angles: Angles | None, names: Sequence[str] | None) -> AngleRanges:
    """``names`` are those of the measurements, if the model has none."""
    if angles is None:
        return AngleRanges()
    linear = model.typical()
    ranges = AngleRanges(measurement_ranges(angles, model.m, names or model.measurements or ()))
    for column, ends in ranges.measurements.items():
        if (state := _angle_state(linear.A, linear.H, column)) is not None:
            ranges.states[state] = ends
    return ranges


def measurement_ranges(angles: Angles | None, m: int, names: Sequence[str]) -> Ranges:
    """By the number of the measurement."""
    if angles is None:
        return {}
    given = angles if isinstance(angles, Mapping) else dict.fromkeys(range(m), angles)
    return {_column(key, m, list(names)): _range(ends) for key, ends in given.items()}


def wrap(values: Array, ranges: Ranges) -> None:
    """Bring angles, which lie along the last axis, into their range in place."""
    for index, (low, high) in ranges.items():
        angle = values[..., index]
        moved = np.where((angle >= low) & (angle < high), angle, (angle - low) % (high - low) + low)
        values[..., index] = np.where(moved >= high, low, moved)


def _column(key: object, m: int, known: list[str]) -> int:
    if isinstance(key, str) and key in known:
        return known.index(key)
    if isinstance(key, Integral) and 0 <= int(key) < m:
        return int(key)
    raise DataError(f"angles names {key!r}, which is none of the {m} measurement(s).{suggest(str(key), known)}")


def _range(given: object) -> tuple[float, float]:
    ends = as_floats("angles", given, DataError)
    ends = np.array([0, ends]) if ends.ndim == 0 else ends
    if ends.shape != (2,) or not (np.isfinite(ends).all() and ends[0] < ends[1]):
        raise DataError(f"an angle needs a period such as 360, or a range such as (-180, 180), but has {given!r}")
    return float(ends[0]), float(ends[1])


def _angle_state(A: Array, H: Array, column: int) -> int | None:
    """The state that the measurement shows alone or, in a sum, the first that a whole turn would stay in."""
    transition, row = A.reshape(-1, *A.shape[-2:])[0], H.reshape(-1, *H.shape[-2:])[0, column]
    for state in np.flatnonzero(np.abs(row) == 1):
        if np.count_nonzero(row) == 1 or np.array_equal(transition[:, state], np.arange(len(row)) == state):
            return int(state)
    return None
