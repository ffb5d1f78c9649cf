"""Where the substeps of a step lie."""

import math
from dataclasses import dataclass
from typing import TypeVar

from lagflow.blocks.delays import DelayLine
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs.netlist import Netlist

Numbers = TypeVar("Numbers", Value, Array)
GOLDEN = (math.sqrt(5) - 1) / 2


def scattered(number: Numbers) -> Numbers:
    """For each whole number a share from 0 to 1. The shares spread evenly, and keep time with no period."""
    turns = (number + 1) * GOLDEN
    return turns - turns // 1


def shorter_step(time_step: float, parts: int) -> float:
    """As a user would type it, since its last bit can decide in which step an event falls."""
    return time_step if parts == 1 else float(f"{time_step / parts:.15g}")


@dataclass(frozen=True)
class Grid:
    """A step in equal parts, which are integrated as a shorter ``time_step`` would be.

    A *close* grid shows the error of that: it cuts each part in two, and its events act on time. The cut wanders about
    the middle third, since a wave whose period divides the step could hide from any even cut as well.
    """

    parts: int
    is_close: bool = False
    shows_parts: bool = False
    """Whether the results are given at the start of every part, as the shorter step would give them."""

    @property
    def substeps(self) -> int:
        return self.parts * (2 if self.is_close else 1)

    def span(self, netlist: Netlist, step: Numbers, substep: Numbers) -> tuple[Numbers, Numbers | float]:
        """The start and the length of a substep, counted in parts from the start of its step."""
        if not self.is_close:
            return substep, 1.0
        part, period = substep // 2, _common_delay(netlist)
        is_second = substep - 2 * part
        cut = (1 + scattered((step % period if period else step) * self.parts + part)) / 3
        return part + is_second * cut, cut + is_second * (1 - 2 * cut)


def _common_delay(netlist: Netlist) -> int:
    """The steps after which the cuts must repeat, for what leaves a delay line to meet the stage that it entered at."""
    staged = (node.block for node in netlist.nodes if node.block and node.block.staged)
    return math.gcd(*(block.length if isinstance(block, DelayLine) else 1 for block in staged))
