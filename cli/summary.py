"""The few lines that say what was smoothed, and whether the model suits it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..blocks.symbolic.operations import Array
from .terminal import counted

FEWEST = 10
CHANCE = 3.3
"""Standard errors that chance exceeds once in a thousand times."""
SIZE, CORRELATION = 1.25, 0.2
"""Smaller faults are not reported, however many rows make them certain."""


@dataclass
class Counts:
    rows: int = 0
    gaps: int = 0
    late: int = 0
    dropped: int = 0

    def add(self, z: Array) -> None:
        self.rows += len(z)
        self.gaps += int(np.isnan(z).sum())


def _fault(count: float, energy: float, echo: float) -> str:
    if not energy:
        return "all zero"
    size, correlation, faults = math.sqrt(energy / count), echo / energy, []
    if abs(math.log(size)) > max(CHANCE / math.sqrt(2 * count), math.log(SIZE)):
        faults.append(f"{size:.3g} times the expected size")
    if abs(correlation) > max(CHANCE / math.sqrt(count), CORRELATION):
        faults.append(f"correlated from row to row ({correlation:.2f})")
    return " and ".join(faults)


def verdict(names: Sequence[str], tally: Array) -> str:
    """Normalised innovations should have unit variance and no correlation in time."""
    judged = {name: sums[2:] for name, sums in zip(names, tally, strict=True) if sums[2] >= FEWEST}
    if not judged:
        return "too few innovations to judge the model"
    if faults := [f"\n  {name}: {fault}" for name, sums in judged.items() if (fault := _fault(*sums))]:
        return "the innovations do not fit the model, so the standard deviations may mislead" + "".join(faults)
    count, energy, _ = np.sum(list(judged.values()), axis=0)
    return f"the innovations fit the model: {math.sqrt(energy / count):.2f} times the expected size"


def summary(counts: Counts, lag: int | None, names: Sequence[str], tally: Array | None, gated: bool) -> str:
    parts = [counted(counts.rows, "row"), counted(counts.gaps, "gap")]
    parts += [f"{int(tally[:, 1].sum()):,} rejected"] if gated and tally is not None else []
    parts += [f"{counts.late:,} late"] * bool(counts.late) + [f"{counts.dropped:,} too late"] * bool(counts.dropped)
    parts += [
        f"nothing in {name}"
        for name, seen in zip(names, () if tally is None else tally[:, 0], strict=False)
        if not seen
    ]
    parts.append("whole interval" if lag is None else f"lag {lag}")
    return ", ".join(parts) + ("" if tally is None else f"; {verdict(names, tally)}")
