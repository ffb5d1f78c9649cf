"""What a lag is worth on the rows of one record, with their own gaps, times and noise."""

import bisect
from collections.abc import Sequence

import numpy as np

from lagflow.blocks.symbolic.operations import Array


class RowPerformance:
    """From the outputs of ``parts/lag_terms.yaml``, which has the equations. Each has a matrix for each row."""

    def __init__(self, filtered: Array, loop: Array, later: Array, known: Array) -> None:
        self._filtered, self._later, self._known = filtered, later, known[:, :, 0]
        self._spans = [loop[1:]]
        self._possible = self._shortfall(0)
        self._rounding = 1e-13 * filtered.diagonal(0, 1, 2) * self._known

    def _span(self, power: int) -> Array:
        """For each row that has so many after it, the filter's transition over the next ``2**power`` rows."""
        while len(self._spans) <= power:
            half, length = self._spans[-1], 2 ** (len(self._spans) - 1)
            self._spans.append(half[length:] @ half[:-length])
        return self._spans[power]

    def _shortfall(self, lag: int) -> Array:
        """The variances at this lag less the whole interval's. Where the filter's is infinite, nothing counts."""
        count = len(self._filtered) - lag
        cross, done = self._filtered[:count], 0
        for power in range(lag.bit_length()):
            if lag >> power & 1:
                cross, done = self._span(power)[done : done + count] @ cross, done + 2**power
        return np.asarray(np.einsum("kij,kij->kj", cross, self._later[lag:] @ cross) * self._known[:count])

    def suffices(self, lag: int, share: float, groups: Sequence[Sequence[int]]) -> bool:
        """Whether the lag gives this share of the possible fall in the variances, summed over rows and each group.

        The last rows, which any lag serves, are left out. The share must also hold without up to two lags of first
        rows, where a wide prior makes the fall so large that it would hide all the rest.
        """
        count = len(self._filtered) - lag
        if count <= 1:
            return True
        excess = self._shortfall(lag) - (1 - share) * self._possible[:count] - self._rounding[:count]
        from_each_row = np.cumsum(excess[::-1], axis=0)[::-1][: min(2 * lag, count // 2) + 1]
        return all(from_each_row[:, list(group)].sum(axis=1).max() <= 0 for group in groups)

    def recommend(self, share: float, groups: Sequence[Sequence[int]], least: int = 0) -> int:
        """The shortest lag that suffices, from ``least`` on."""
        enough = least
        while not self.suffices(enough, share, groups):
            least, enough = enough + 1, 2 * enough + 1
        return bisect.bisect_left(range(enough), True, least, key=lambda lag: self.suffices(lag, share, groups))
