"""The latest rows of a run, which come and go in pieces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.passes.forward_pass import Rows, slice_rows

PIECES = 32
"""The pieces are joined after so many rows. To do it for each row of a stream would be slow."""


@dataclass(frozen=True)
class RowLog:
    """The rows numbered from ``start`` to before ``stop``. It never changes, so copies of a run can share it."""

    start: int = 0
    stop: int = 0
    pieces: tuple[Rows, ...] = ()

    def extended(self, rows: Rows) -> RowLog:
        log = RowLog(self.start, self.stop + _length(rows), (*self.pieces, rows))
        return log.since(log.start) if len(log.pieces) > PIECES or _length(rows) > PIECES else log

    def since(self, start: int) -> RowLog:
        return RowLog(start, self.stop, (self.between(start, self.stop),))

    def between(self, start: int, stop: int) -> dict[str, Array]:
        wanted, end = [], self.stop
        for piece in reversed(self.pieces):
            first = end - _length(piece)
            wanted.append(slice_rows(piece, max(start - first, 0), max(stop - first, 0)))
            if (end := first) <= start:
                break
        if len(wanted) == 1:
            return wanted[0]
        return {name: np.concatenate([piece[name] for piece in reversed(wanted)]) for name in wanted[0]}


def _length(rows: Rows) -> int:
    return len(next(iter(rows.values())))
