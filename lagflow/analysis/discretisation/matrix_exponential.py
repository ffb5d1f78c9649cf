"""The exponential of a matrix, whatever the units of its states.

SciPy's ``expm`` squares as often as the matrix's norm asks, and solves a linear system. Both depend on the units, so a
filter given by its polynomial loses every digit. Taylor's series takes only products, which a change of units does not
alter, and which keep a zero where one state cannot reach another. The number of squarings is set by the spectral radius
of ``|A|``, the least norm that any balancing could give.
"""

import math

import numpy as np

from lagflow.blocks.symbolic.operations import Array

TERMS = 20
"""At a norm of 1/2, 14 terms reach rounding. The others are for entries that are small because a chain is long."""


def exponentials(A: Array, times: Array) -> Array:
    """``exp(A t)`` for each of the times, or of a stack of matrices. It is infinite or NaN where it overflows."""
    largest = np.abs(A).max(axis=tuple(range(A.ndim - 2)))
    norm = float(np.abs(np.linalg.eigvals(largest)).max(initial=0.0) * np.abs(times).max())
    squarings, identity = max(math.frexp(norm)[1] + 1, 0), np.eye(len(largest))
    small = A * np.ldexp(times, -squarings)[:, None, None]
    # Carried as exp(A t) - I, so that a slow mode keeps its digits through the squarings that a fast one needs.
    change = small / TERMS
    with np.errstate(all="ignore"):
        for term in range(TERMS - 1, 0, -1):
            change = (small + small @ change) / term
        for _ in range(squarings):
            change = 2 * change + change @ change
    return np.asarray(identity + change)
