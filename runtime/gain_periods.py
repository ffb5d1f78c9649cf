"""How gains depend on the number of the step: when their start-up ends, and with what period they repeat."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from lagflow.blocks.symbolic.loops import operands
from lagflow.blocks.symbolic.operations import COMPARISONS
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Value

from .program import Memory, Write

Line = tuple[float, float]
"""The slope and the offset of a number that, but for rounding down, is a linear function of the step."""


@dataclass
class Timing:
    start: int = 0
    """After this step, no comparison with the step changes its answer."""
    period: int = 1
    irregular: bool = False
    """Whether the step also enters in a way that neither ends nor repeats."""
    flush: int = 0
    """A bound on the steps that a change takes to pass through all delays."""

    def repeats(self, cycles_per_step: float) -> None:
        ratio = Fraction(cycles_per_step).limit_denominator(10**7)
        if math.isclose(ratio, cycles_per_step, rel_tol=1e-15):
            self.period = math.lcm(self.period, ratio.denominator)
        else:
            self.irregular = True

    def switches(self, slope: float, offset: float) -> None:
        if slope and math.isfinite(offset / slope):
            self.start = max(self.start, math.floor(-offset / slope) + 1)


def stages(memory: Memory) -> int:
    return memory.slots // memory.state.depth


def slot_period(memory: Memory) -> int:
    """The period of the order in which a memory is read, or one for a plain delay."""
    depth, every = memory.state.depth, max(memory.node.every, 1)
    if depth > 1 and memory.state.order == "mirror":
        return 2 * depth * every
    return depth * every if depth > 1 and every > 1 else 1


def timing_of(writes: Mapping[Memory, Write], gains: Sequence[Value]) -> Timing:
    def sources(value: Value) -> Sequence[Value]:
        if value.op == "read":
            return [writes[value.attr].value] if value.attr in writes else []
        return operands(value)

    timing, values = Timing(), list(ancestry(gains, sources))
    for memory in {value.attr for value in values if value.op == "read"}:
        timing.period = math.lcm(timing.period, slot_period(memory))
        timing.flush += memory.slots * max(memory.node.every, 1) * (2 if memory.state.order == "mirror" else 1)
    lines: dict[Value, Line] = {}
    for value in ancestry(values, lambda value: () if value.op == "read" else value.args):
        if (line := _line(value, lines, timing)) is not None:
            lines[value] = line
    direct = [*gains, *(source for value in values if value.op == "read" for source in sources(value))]
    timing.irregular |= any(lines.get(value, (0, 0))[0] for value in direct)
    return timing


def _line(value: Value, lines: dict[Value, Line], timing: Timing) -> Line | None:
    """A value's line, if it has one. Any other use that it makes of the step is noted in ``timing``."""
    if value.op == "step":
        return 1.0, 0.0
    if value.data is not None:
        return (0.0, value.data.item()) if value.size == 1 else None
    known = [lines[arg] for arg in value.args if arg in lines]
    if value.op == "read" or not any(slope for slope, _ in known):
        return None
    if value.op == "row" and value.args[1] in lines:  # Past the end of a table, its last row holds.
        timing.switches(known[-1][0], known[-1][1] - value.args[0].shape[0])
        return None
    if value.op == "select" and len(known) == 2 and (holds := _holds_in_the_end(value.args[0], lines)) is not None:
        return known[0] if holds else known[1]
    if len(known) < len(value.args):
        timing.irregular = True
        return None
    return _combined(value.op, known[0], known[-1], timing)


def _holds_in_the_end(test: Value, lines: dict[Value, Line]) -> bool | None:
    """The answer that a comparison of two lines comes to, which their slopes decide. None for any other test."""
    if test.op not in COMPARISONS or not all(arg in lines for arg in test.args):
        return None
    left, right = (lines[arg][0] for arg in test.args)
    return test.op != "equal" and left < right


def _combined(op: str, first: Line, last: Line, timing: Timing) -> Line | None:
    """An operation on the lines a k + b and c k + d, or on the first alone."""
    (a, b), (c, d) = first, last
    match op:
        case "neg":
            return -a, -b
        case "add" | "sub":
            sign = 1 if op == "add" else -1
            return 0.0 if math.isclose(a, -sign * c, rel_tol=1e-14) else a + sign * c, b + sign * d
        case "mul" | "matmul" if not (a and c):
            return a * d + b * c, b * d
        case "div" if d and not c:
            return a / d, b / d
        case "floor":
            timing.repeats(abs(a))
            return a, b - (a % 1 != 0) * math.copysign(1, a)
        case "sin" | "cos":
            cycles = abs(a) / (2 * math.pi)
            short = Fraction(cycles).limit_denominator(10**4)
            timing.repeats(float(short) if math.isclose(short, cycles, rel_tol=1e-14) else math.pi * 1e-9)
        case _ if op in COMPARISONS:
            timing.switches(a - c, b - d)
        case _:
            timing.irregular = True
    return None
