"""What the smoothers return."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..blocks.symbolic.operations import Array
from ..models.linear import StateModel
from ..support.errors import DataError
from .inputs.frames import Frame, make_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def deviations(cov: Array | None) -> Array | None:
    return None if cov is None else np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))


@dataclass(frozen=True, eq=False)
class Origin:
    """References to what some estimates were made from, for plots and frames."""

    z: Array
    t: Any
    measurements: Sequence[str] | None
    frame: Frame | None
    filtered: Callable[[], Estimates] | None
    """Runs the filter over the same rows."""
    time_label: str | None = None
    ranges: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    """Of each state that is an angle."""


@dataclass(frozen=True, eq=False)
class Estimates:
    """Row j estimates x(j). Without covariances, ``cov`` and ``std`` are None.

    If the measurements were a data frame, ``mean``, ``std`` and ``rejected`` are frames too, with its index.
    """

    mean: Array
    """Of shape (rows, states)."""
    cov: Array | None
    """Of shape (rows, states, states). A state that nothing has determined has the variance ``inf``."""
    loglik: float
    """The log-likelihood of all the measurements, or NaN if the structure does not give it."""
    lag: int | None = None
    structure: str = ""
    """The diagram that was run."""
    states: tuple[str, ...] | None = None
    model: StateModel | None = None
    """The model that was used, with any noise levels that were fitted."""
    rejected: NDArray[np.bool_] | None = None
    """With a gate, the measurements that it treated as missing, of shape (rows, measurements)."""
    _origin: Origin | None = field(default=None, kw_only=True)

    @property
    def _names(self) -> Sequence[str]:
        return self.states or [f"x{i}" for i in range(self.mean.shape[-1])]

    @property
    def std(self) -> Array | None:
        found, frame = deviations(self.cov), None if self._origin is None else self._origin.frame
        return found if frame is None or found is None else frame.like(found, self._names)

    def _one_series(self, what: str) -> Origin:
        if len(self.mean.shape) != 2:
            raise DataError(f"{what} takes the estimates of one series")
        return self._origin or Origin(np.empty((len(self), 0)), None, None, None, None)

    def to_frame(self, library: str | None = None) -> Any:
        """One data frame with the times, ``NAME`` and ``NAME_std`` for each state, and any flags of the gate.

        ``library`` is ``"pandas"`` or ``"polars"``: by default that of the measurements, or else pandas.
        """
        origin, mean, std = self._one_series("to_frame"), np.asarray(self.mean), deviations(self.cov)
        columns: list[tuple[str, Any]] = []
        for i, name in enumerate(self._names):
            columns += [(name, mean[:, i])] + ([] if std is None else [(f"{name}_std", std[:, i])])
        for i, flags in enumerate(() if self.rejected is None else np.asarray(self.rejected).T):
            columns.append((f"{origin.measurements[i] if origin.measurements else f'z{i}'}_rejected", flags))
        return make_frame(columns, origin.t, origin.frame, library)

    def plot(self, path: str | os.PathLike[str] | None = None, *, only: str | Sequence[str] | None = None) -> Figure:
        """Draw the measurements and the filtered and smoothed estimates, with 95% bands, and save them to ``path``.

        ``only`` names the states to show.
        """
        from .plots import plot_estimates

        origin = self._one_series("plot")
        return plot_estimates(
            self,
            origin.filtered() if origin.filtered and self.lag != 0 else None,
            z=origin.z,
            H=getattr(self.model, "H", None) if origin.z.size else None,
            t=origin.t,
            states=self.states,
            rejected=None if self.rejected is None else np.asarray(self.rejected),
            path=path,
            measurements=origin.measurements,
            only=only,
            time_label=origin.time_label,
            periods={state: high - low for state, (low, high) in origin.ranges.items()},
        )

    def __len__(self) -> int:
        return len(self.mean)

    def __repr__(self) -> str:
        rows, states = self.mean.shape[-2:]
        return f"<Estimates: {rows} rows of {states} states, lag {self.lag}, from {self.structure}>"


@dataclass(eq=False, slots=True)
class Estimate:
    """One row from a live smoother."""

    index: int
    """The number of the row that it estimates, from zero."""
    mean: Array
    cov: Array | None
    t: Any = None
    """The time stamp of that row, if rows have them. Dates come back as ``datetime64``, in UTC."""
    rejected: NDArray[np.bool_] | None = None
    """With a gate, which of that row's measurements it treated as missing."""

    @property
    def std(self) -> Array | None:
        return deviations(self.cov)

    def __repr__(self) -> str:
        return f"<Estimate of row {self.index}: {self.mean}>"
