"""The response in time of linear equations around delay lines, to many input sequences at once.

Fixed point is scaled from it, and step responses and the sensitivity to gains are taken from it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Protocol, TypeVar

import numpy as np

from lagflow.blocks.symbolic.operations import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Matrix = TypeVar("Matrix", Array, "csr_array[np.float64]")
Slot = TypeVar("Slot", contravariant=True)


class DelayLine(Protocol[Slot, Matrix]):
    """A ring buffer. A slot holds a matrix with a row for each port, and a column for each input sequence."""

    def __getitem__(self, slot: Slot, /) -> Matrix: ...
    def __setitem__(self, slot: Slot, entries: Matrix, /) -> None: ...


def time_response(
    matrices: Iterable[Matrix],
    inputs: Iterable[Matrix],
    lines: Sequence[DelayLine[Slot, Matrix]],
    slots: Iterable[Sequence[Slot]],
) -> Iterator[Matrix]:
    """The outputs of ``[written; outputs] = matrix [read; inputs]`` at each step, for as long as there are inputs.

    At each step, one slot of each line is read and then overwritten. The lines are left holding the last state.
    """
    for entering, matrix, now in zip(inputs, matrices, slots, strict=False):
        given = [line[slot] for line, slot in zip(lines, now, strict=True)]
        given.append(entering)
        moved, row = matrix @ _stacked(given), 0
        for line, slot, read in zip(lines, now, given, strict=False):
            line[slot], row = moved[row : row + read.shape[0]], row + read.shape[0]
        yield moved[row:]


def _stacked(parts: Sequence[Matrix]) -> Matrix:
    if isinstance(parts[-1], np.ndarray):
        return np.concatenate(parts)
    from scipy.sparse import vstack

    return vstack(parts, format="csr")
