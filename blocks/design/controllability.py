"""The Krylov matrix and its rank, which tell the states that an input reaches."""

import numpy as np

from lagflow.blocks.symbolic.functions import (
    hcat,
    square_size,
)
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.tunables import derive, design_function
from lagflow.blocks.symbolic.values import Value, whole_number

from .constant_arguments import require_constant


def krylov(A: Value, G: Value) -> Value:
    """``[G, A G, A A G, ...]``, with as many terms as ``A`` has rows."""
    terms = [G]
    for _ in range(square_size(A, "krylov") - 1):
        terms.append(A @ terms[-1])
    return hcat(*terms)


def rank(matrix: Value) -> int:
    """The rank of a constant matrix, whatever the units of its rows and columns."""
    return whole_number(derive(_rank, require_constant(matrix, "rank")))


@design_function
def _rank(scaled: Array) -> Array:
    for axis in (1, 0):
        sizes = np.abs(scaled).max(axis=axis, keepdims=True, initial=0.0)
        scaled = scaled / np.where(sizes > 0, sizes, 1.0)
    return np.full((1, 1), float(np.linalg.matrix_rank(scaled) if scaled.size else 0))
