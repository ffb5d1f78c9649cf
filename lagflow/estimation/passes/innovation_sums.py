"""The sums from which the innovations are judged, in constant memory."""

import math
from typing import NamedTuple

import numpy as np

from lagflow.blocks.symbolic.operations import Array

MEAN_SIZE = math.sqrt(2 / math.pi)
"""That of a standard Gaussian value."""


class InnovationSums(NamedTuple):
    """One measurement's row of the estimator diagram's output ``tally``, summed over time.

    Below, e is an innovation in standard deviations, and s is the running mean of the sizes of those before it.
    """

    seen: float
    rejected: float
    judged: float
    squares: float
    lag1_products: float
    sizes: float
    """Of |e|."""
    far: float
    """The count of sizes over six."""
    spreads: float
    """Of s."""
    spread_squares: float
    spread_products: float
    """Of s |e|."""
    overdue: float = 0
    """Only a robust run has this and the rest. It counts the wild values that make a run too long for a burst."""
    jumps: float = 0
    manoeuvres: float = 0
    """The values that came during one."""

    @property
    def size(self) -> float:
        return math.sqrt(self.squares / self.judged) if self.judged else math.nan

    @property
    def correlation(self) -> float:
        return self.lag1_products / self.squares if self.squares else math.nan

    @property
    def unevenness(self) -> float:
        """The correlation of |e| with s, which is zero if the spread never changes."""
        own = self.squares - self.sizes * self.sizes / self.judged
        earlier = self.spread_squares - self.spreads * self.spreads / self.judged
        both = self.spread_products - self.sizes * self.spreads / self.judged
        return both / math.sqrt(own * earlier) if min(own, earlier) > 1e-9 * self.squares else 0.0


REMARKS = len(InnovationSums._field_defaults)
TERMS = len(InnovationSums._fields) - REMARKS


def no_sums(measurements: int, is_robust: bool) -> Array:
    return np.zeros((measurements, TERMS + REMARKS * is_robust))


def completed(sums: Array, terms: int) -> Array:
    """The first release kept five terms. The next are filled in as Gaussian innovations would have left them."""
    if sums.shape[-1] < TERMS:
        judged, squares = sums[..., 2], sums[..., 3]
        sizes, products = MEAN_SIZE * np.sqrt(judged * squares), MEAN_SIZE**2 * squares
        sums = np.concatenate([sums, np.stack([sizes, 0 * sizes, sizes, products, products], axis=-1)], axis=-1)
    return np.concatenate([sums, np.zeros((*sums.shape[:-1], terms - sums.shape[-1]))], axis=-1)
