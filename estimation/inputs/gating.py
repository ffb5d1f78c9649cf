"""The gate and the angles: options of the estimator diagram, and the way back into range."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from ...blocks.symbolic.operations import Array
from ...models.linear import StateModel
from ...support.arrays import as_floats
from ...support.errors import DataError, suggest

PATIENCE = 5
Angles = float | tuple[float, float] | Mapping[Any, float | tuple[float, float]]
"""A period or a range ``(low, high)``: for every measurement, or for some by name or number."""


@dataclass(frozen=True, eq=False)
class Screen:
    options: dict[str, Any] = field(default_factory=dict)
    """Params of the estimator diagram."""
    ranges: dict[int, tuple[float, float]] = field(default_factory=dict)
    """Of each state that is an angle."""

    @property
    def gated(self) -> bool:
        return "gate" in self.options

    def wrap(self, mean: Array) -> None:
        """Bring angles into their range, in place. States lie along the last axis."""
        for state, (low, high) in self.ranges.items():
            angle = mean[..., state]
            moved = np.where((angle >= low) & (angle < high), angle, (angle - low) % (high - low) + low)
            mean[..., state] = np.where(moved >= high, low, moved)


def screen_for(
    model: StateModel, gate: Any, patience: Any, angles: Angles | None, names: Sequence[str] | None = None
) -> Screen:
    """``names`` are those of the measurements, if the model has none."""
    screen = Screen()
    if gate is not None:
        if not isinstance(gate, Real) or isinstance(gate, bool) or not 0 < float(gate) < math.inf:
            raise DataError(f"gate must be a positive number of standard deviations, such as 5, but it is {gate!r}")
        if not isinstance(patience, Integral) or not 1 <= int(patience) < 2**53:
            raise DataError(f"patience must be a whole number of rows, 1 or more, but it is {patience!r}")
        screen.options.update(gate=float(gate), patience=int(patience))
    if angles is None:
        return screen
    periods, linear = np.zeros(model.m), model.typical()
    for key, given in (angles if isinstance(angles, Mapping) else dict.fromkeys(range(model.m), angles)).items():
        column, (low, high) = _column(key, model, names), _range(given)
        periods[column] = high - low
        if (state := _angle_state(linear.A, linear.H, column)) is not None:
            screen.ranges[state] = low, high
    screen.options["periods"] = periods
    return screen


def _column(key: Any, model: StateModel, names: Sequence[str] | None) -> int:
    known = list(names or model.measurements or ())
    if key in known:
        return known.index(key)
    if isinstance(key, Integral) and 0 <= int(key) < model.m:
        return int(key)
    raise DataError(f"angles names {key!r}, which is none of the {model.m} measurement(s).{suggest(str(key), known)}")


def _range(given: Any) -> tuple[float, float]:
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
