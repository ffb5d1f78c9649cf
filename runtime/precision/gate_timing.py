"""Gains that follow the step number, through a start-up and then with a period, as terms with gates."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lagflow.blocks.symbolic.loops import operands
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs.netlist import Node
from lagflow.runtime.gain_periods import timing_of
from lagflow.runtime.program import Program, Write

from .sum_networks import Gate, NoNetwork, Term

LONGEST_START = LONGEST_PERIOD = 10_000
NEEDS = (
    "Fixed point needs a diagram that is linear or linear in pieces, with gains that are constant or follow a "
    "sample_time, as a smoother is with stationary=true; float runs any"
)


def refusal(node: Node | None, cause: str) -> NoNetwork:
    return NoNetwork(f"{node.error(cause) if node else f'an output: {cause}'}. {NEEDS}")


class Clock(NamedTuple):
    """From the step ``start`` on, all gains, switches and sources repeat with the ``period``."""

    start: int
    period: int

    def terms(self, coefficients: Array, source: int) -> list[Term]:
        """A term for each stretch of steps over which a coefficient stays the same.

        There is one coefficient for all steps, or one for each of the start-up and of a period after it.
        """
        cycle, source = coefficients[self.start :], int(source)
        if len(cycle) <= 1 or (cycle == cycle[0]).all():
            stretches = _stretches(coefficients)
            ends = {len(coefficients): math.inf}
            return [
                Term(each, source, Gate(steps.start, ends.get(steps.stop, steps.stop))) for each, steps in stretches
            ]
        divisors = (length for length in range(2, self.period) if self.period % length == 0)
        period = next((length for length in divisors if (cycle[length:] == cycle[:-length]).all()), self.period)
        early, late = _stretches(coefficients[: self.start]), _stretches(np.roll(cycle[:period], self.start))
        return [
            *(Term(each, source, Gate(steps.start, steps.stop)) for each, steps in early),
            *(Term(each, source, Gate(self.start, period=period, phases=phases)) for each, phases in late),
        ]


def _stretches(coefficients: Array) -> Iterator[tuple[float, range]]:
    changes = (np.flatnonzero(coefficients[1:] != coefficients[:-1]) + 1).tolist()
    for first, stop in zip([0, *changes], [*changes, len(coefficients)], strict=True):
        if first < stop:
            yield float(coefficients[first]), range(first, stop)


def sampled(new: int, held: int, every: int) -> list[Term]:
    """One register at every so many steps, and another between."""
    return [Term(1.0, new, Gate(period=every)), Term(1.0, held, Gate(period=every, phases=range(1, every)))]


def clock_of(program: Program, signals: set[Value], values: Sequence[Value], writes: Sequence[Write]) -> Clock:
    """``signals`` are those of the program's ``values`` that depend on an input or a state."""
    if program.feeds:
        raise NoNetwork(f"the param {next(iter(program.feeds))!r} varies in time. {NEEDS}")
    for memory in program.memories:
        if memory.state.order == "backward" or (memory.state.order == "mirror" and memory.state.depth > 1):
            raise refusal(memory.node, "it runs backwards or in frames")
    users = [value for value in values if value in signals and value.op != "read"]
    needs = [(user, [each for each in operands(user) if each not in signals]) for user in users]
    ends = [*program.outputs.values(), *program.wires.values(), *(write.value for write in writes)]
    start, period = 0, 1
    for user, controls in [*needs, *((end, [end]) for end in ends if end not in signals)]:
        timing = timing_of({}, controls)
        start, period = max(start, timing.start), math.lcm(period, timing.period)
        if timing.irregular or start > LONGEST_START:
            raise refusal(program.origins.get(user), "a gain, switch or source in it keeps changing")
        if period > LONGEST_PERIOD:
            cause = f"with it, the diagram repeats only after more than {LONGEST_PERIOD:,} steps"
            raise refusal(program.origins.get(user), cause)
    return Clock(start, period)
