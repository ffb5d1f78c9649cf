"""The covariances of a model's independent parts, without the zeros between them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lagflow.blocks.symbolic.operations import Array


class BlockDiagonal:
    """Stands for an array of shape (rows, n, n). Each block is the places of some states, and their covariances."""

    def __init__(self, blocks: Sequence[tuple[NDArray[np.intp], Array]]) -> None:
        self.blocks, size = blocks, sum(len(states) for states, _ in blocks)
        self.shape = (len(blocks[0][1]), size, size)

    def variances(self) -> Array:
        variances = np.empty(self.shape[:2])
        for states, cov in self.blocks:
            variances[:, states] = cov.diagonal(0, 1, 2)
        return variances

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        dense = np.zeros(self.shape)
        for states, cov in self.blocks:
            dense[:, states[:, None], states] = cov
        return dense
