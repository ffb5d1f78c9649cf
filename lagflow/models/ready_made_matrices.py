"""From the description of a ready-made model to its matrices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.shapes import check_size
from lagflow.support.arrays import as_floats, as_list
from lagflow.support.errors import ModelError, suggest
from lagflow.support.messages import option

from .continuous import ContinuousModel
from .cutoff import process_std_at
from .linear import Model

READY_MADE = ("level", "velocity", "acceleration")
"""The models that a name alone chooses, in commands, in the editor and as a trend. Each has one more state."""
WIDE_PRIOR = 1e6
"""What stands in for their diffuse start in a diagram on its own, which cannot start diffuse."""
NOISES = ("measurement_std", "process_std", "seasonal_std")


Columns = int | str | Sequence[str] | None
Finding = Literal["white", "correlated", "understated", "unclear"]
"""What a fit has found of a sensor's noise. It is understated if it is correlated, and a given level ignores that."""


def _is_count(value: object) -> TypeGuard[int]:
    return isinstance(value, int | np.integer) and not isinstance(value, bool) and bool(value > 0)


@dataclass(frozen=True, eq=False)
class Recipe:
    """The arguments of the functions in ``ready_made``."""

    trend: str
    columns: Columns = None
    measurement_std: ArrayLike | None = None
    process_std: ArrayLike | None = None
    seasonal_std: ArrayLike | None = None
    period: ArrayLike = ()
    harmonics: int = 2
    control: bool = False
    cutoff: ArrayLike | None = None
    """It sets ``process_std`` once the sensor's level and the step of the rows are known."""
    findings: tuple[Finding, ...] = ()
    """For each column, if the levels were fitted. They change no estimate, but tell the diagnostics what to expect."""

    def requested(self) -> ReadyMade:
        """The model, from a caller's own arguments."""
        if self.cutoff is not None and self.process_std is not None:
            raise ModelError(f"{option('cutoff')} sets {option('process_std')}, so give only one of them")
        return self.model()

    @property
    def order(self) -> int:
        """The number of states in a column's trend."""
        return READY_MADE.index(self.trend) + 1

    @property
    def awaits_step(self) -> bool:
        """Whether it has a cutoff that is not yet turned into a noise level."""
        return self.cutoff is not None and self.process_std is None

    @property
    def to_fit(self) -> tuple[str, ...]:
        """The noise levels that only measurements can give."""
        return tuple(name for name in self.unknown if name != "process_std" or self.cutoff is None)

    @property
    def noises(self) -> tuple[str, ...]:
        return NOISES if np.size(self.period) else NOISES[:2]

    @property
    def _given(self) -> dict[str, ArrayLike | None]:
        return dict(zip(NOISES, (self.measurement_std, self.process_std, self.seasonal_std), strict=True))

    @property
    def follows_data(self) -> bool:
        """Whether the columns take their names from the data."""
        return isinstance(self.columns, int | None)

    @property
    def unknown(self) -> tuple[str, ...]:
        """The noise levels that were left out."""
        return tuple(name for name in self.noises if self._given[name] is None)

    @property
    def names(self) -> list[str]:
        columns = self.columns
        if columns is None:
            columns = max(1, *(np.asarray(given, object).size for given in (*self._given.values(), self.cutoff)))
        if _is_count(columns):
            check_size((columns, columns))
            return ["z"] if columns == 1 else [f"z{i}" for i in range(columns)]
        names = as_list(columns)
        if not names or not all(isinstance(name, str) for name in names):
            raise ModelError(f"columns must be a count or a list of names, but it is {columns!r}")
        return [str(name) for name in names]

    def levels(self, noise: str) -> Array:
        """One for each column, with 1 standing in for a level that is not known."""
        given = self._given[noise]
        levels = self._for_each_column(noise, 1 if given is None else given)
        if not ((levels >= 0) & (levels < 1e150)).all():
            raise ModelError(
                f"{noise} is a standard deviation, so it must be finite and not negative, but is {given!s}"
            )
        return levels

    def cutoffs(self) -> Array:
        """One for each column."""
        cutoffs = self._for_each_column("cutoff", self.cutoff)
        if not ((cutoffs > 0) & (cutoffs < math.inf)).all():
            raise ModelError(f"{option('cutoff')} is a frequency, so it must be above zero, but it is {self.cutoff!s}")
        if not self.levels("measurement_std").all():
            raise ModelError(f"with {option('measurement_std')} 0 the values pass as they are, so there is no cutoff")
        return cutoffs

    def _for_each_column(self, name: str, given: ArrayLike | None) -> Array:
        values, count = as_floats(name, given, ModelError), len(self.names)
        if values.shape not in ((), (1,), (count,)):
            raise ModelError(f"{name} must be one number, or one for each of {count} columns, but it is {given!s}")
        return np.broadcast_to(values, count)

    def process_std_for(self, step: float, spacing: ArrayLike) -> Array:
        """At rows that are usually ``step`` apart, where each column has a value every ``spacing`` on average."""
        sensor_density = self.levels("measurement_std") ** 2 * np.asarray(spacing)
        seasons = self.levels("seasonal_std") ** 2, self.frequencies()
        return process_std_at(self.cutoffs(), self.order, step, sensor_density, *seasons)

    def frequencies(self) -> list[float]:
        periods = as_floats("period", self.period, ModelError).ravel().tolist()
        if not all(0 < period < math.inf for period in periods):
            raise ModelError(f"a season's period must be a positive number, but it is {self.period}")
        if not _is_count(self.harmonics):
            raise ModelError(f"harmonics must be a whole number, 1 or more, but it is {self.harmonics!r}")
        check_size((2 * self.harmonics * len(periods),) * 2)
        frequencies: list[float] = []
        for frequency in (2 * math.pi * k / period for period in periods for k in range(1, self.harmonics + 1)):
            # Two cycles of one frequency could never be told apart.
            if not any(math.isclose(frequency, other) for other in frequencies):
                frequencies.append(frequency)
        return frequencies

    def model(self) -> ReadyMade:
        if self.trend not in READY_MADE:
            raise ModelError(f"there is no trend {self.trend!r}.{suggest(self.trend, READY_MADE)}")
        names, order, frequencies = self.names, self.order, self.frequencies()
        if self.cutoff is not None:
            self.cutoffs()
        size = order + 2 * len(frequencies)
        check_size((size * len(names),) * 2)
        F, H = np.zeros((size, size)), np.eye(1, size)
        F[:order, :order] = np.eye(order, k=1)
        suffixes = ["_trend" if frequencies else "", "_velocity", "_acceleration"][:order]
        for number, frequency in enumerate(frequencies, 1):
            i = len(suffixes)
            F[i, i + 1], F[i + 1, i], H[0, i] = frequency, -frequency, 1
            suffixes += [f"_cycle{number}", f"_cycle{number}_quadrature"]
        driven, each = np.eye(size)[:, order - 1 :], np.eye(len(names))
        spreads = np.column_stack([self.levels("process_std"), *[self.levels("seasonal_std")] * (size - order)])
        model = ReadyMade(
            np.kron(each, F),
            np.kron(each, H),
            np.diag(spreads.ravel() ** 2),
            np.diag(self.levels("measurement_std") ** 2),
            G=np.kron(each, driven),
            B=np.kron(each, driven[:, :1]) if self.control else None,
            states=[name + suffix for name in names for suffix in suffixes],
            measurements=names,
        )
        model._fill(recipe=self)
        return model


class ReadyMade(ContinuousModel):
    """A ``ContinuousModel`` that remembers how it was described. Without time stamps, its rows are 1 apart."""

    recipe: Recipe

    def replace(self, **changes: Any) -> Any:
        """With a new prior it is still ready-made. Any other change gives a plain ``ContinuousModel``."""
        if changes.keys() - {"x0", "P0"}:
            if "Q" not in changes:
                self._require_step("change")
            return ContinuousModel(**self.arguments() | changes)
        model = super().replace(**changes)
        model._fill(recipe=self.recipe)
        return model

    def following(self, **changes: Any) -> ReadyMade:
        """The model of a changed recipe, with the same prior."""
        model = replace(self.recipe, **changes).model()
        if model.n != self.n:
            if np.isfinite(self.P0.diagonal()).any():
                raise ModelError(f"x0 and P0 are for {self.m} column(s), but the data have {model.m}; give columns")
            return model
        changed: ReadyMade = model.replace(x0=self.x0, P0=self.P0)
        return changed

    def at_step(self, step: float, spacing: ArrayLike | None = None) -> ReadyMade:
        """With the process noise that any cutoff asks for. See ``Recipe.process_std_for``."""
        if not self.recipe.awaits_step:
            return self
        if not 0 < step < math.inf:
            raise ModelError(f"dt must be a positive number, but it is {step}")
        return self.following(process_std=self.recipe.process_std_for(step, step if spacing is None else spacing))

    def discretise(self, dt: float) -> Model:
        return ContinuousModel.discretise(self.at_step(dt), dt)

    def params(self) -> dict[str, Any]:
        self._require_step("give a diagram")
        return super().params()

    def to_dict(self) -> dict[str, Any]:
        self._require_step("save")
        return super().to_dict()

    def _require_step(self, use: str) -> None:
        """Until then, its ``Q`` only stands in for the one that the cutoff asks for."""
        if self.recipe.awaits_step:
            raise ModelError(
                f"a cutoff needs the step of the rows, so {use} model.discretise(dt) or smooth(model, data).model"
            )
