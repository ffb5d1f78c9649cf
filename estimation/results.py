"""What the smoothers return."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..blocks.operations import Array


def _deviations(cov: Array | None) -> Array | None:
    return None if cov is None else np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))


@dataclass(frozen=True, eq=False)
class Estimates:
    """Row j estimates x(j). Without covariances, ``cov`` and ``std`` are None."""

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

    @property
    def std(self) -> Array | None:
        return _deviations(self.cov)

    def __len__(self) -> int:
        return len(self.mean)

    def __repr__(self) -> str:
        rows, states = self.mean.shape[-2:]
        return f"<Estimates: {rows} rows of {states} states, lag {self.lag}, from {self.structure}>"


class Estimate:
    """One row from a live smoother. It owns its numbers, and cuts them into arrays only when asked."""

    __slots__ = ("_layout", "_numbers", "index")

    def __init__(self, index: int, numbers: Array, layout: tuple[slice, slice | None]) -> None:
        self.index = index
        """The number of the row that it estimates, from zero."""
        self._numbers, self._layout = numbers, layout

    @property
    def mean(self) -> Array:
        return self._numbers[self._layout[0]]

    @property
    def cov(self) -> Array | None:
        mean, cov = self._layout
        return None if cov is None else self._numbers[cov].reshape(mean.stop - mean.start, -1)

    @property
    def std(self) -> Array | None:
        return _deviations(self.cov)

    def __repr__(self) -> str:
        return f"<Estimate of row {self.index}: {self.mean}>"
