"""A cheap sign of a wave that the stages miss, because they all meet it at the same phase.

Now and then a step is also sampled at five even instants, whose spacing differs each time. The *ripple* of a signal is
the fourth difference of these samples: far less than its roughness if the step follows it, and about its swing if not.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from lagflow.blocks.symbolic.derivatives import gain_positions
from lagflow.blocks.symbolic.functions import equal
from lagflow.blocks.symbolic.loops import Loop
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import STEP, Value, constant, zeros
from lagflow.graphs.netlist import Node
from lagflow.runtime.integrator import time_at
from lagflow.runtime.scheduler import Frame, Stage, Trace

from .events import by_block, is_integrated
from .grid import scattered

EVERY = 61
"""One step in so many is sampled, which adds a fiftieth to the stages. A prime keeps time with few clocks."""
WEIGHTS = (4, -16, 24, -16, 4)
"""Four times the fourth difference, so that a wave which moves a state by 0.3% of its reach is not negligible."""

Key = TypeVar("Key")


@dataclass(eq=False)
class _Sample(Stage):
    """The wires at a share of the step."""

    share: Value | float = 0.0

    def _instant(self, node: Node) -> dict[str, Value]:
        return {"time": time_at(self.trace.netlist.time_step or 1, self.share), "boundary": constant(0)}


def ripples(trace: Trace, signals: Callable[[Frame], Mapping[Key, Value]]) -> dict[Key, Value]:
    """That of each signal which is not linear in the time. It is zero in the steps that are not sampled."""
    loop = Loop(len(WEIGHTS) * equal(STEP % EVERY, 0))
    step = loop.carry(STEP)  # What follows from it is then computed in the loop, and so not in every step.
    loop.following[step] = step
    share = (loop.index + 1) * (1 + scattered(step / EVERY)) / (2 * len(WEIGHTS))
    states = dict(trace.after_jumps())
    for (memory, stage), (start, rate) in trace.integration.items():
        # The integral of a held rate is a clock too, such as the phase of an oscillator.
        if stage == 0 and rate is trace.integration[memory, 3][1]:
            states[memory.node, memory.key] = start + share * (trace.netlist.time_step or 1) * rate
    moving = {key: value for key, value in states.items() if is_integrated(key[0])}
    sums = {}
    for key, sample in signals(_Sample(trace, number=1, states=by_block(moving), share=share)).items():
        if _is_curved(sample, share):
            sums[key] = loop.carry(zeros(*sample.shape))
            loop.following[sums[key]] = sums[key] + constant(WEIGHTS)[loop.index] * sample
    loop.close([])
    return {key: loop.last(carry) for key, carry in sums.items()}


def _is_curved(sample: Value, share: Value) -> bool:
    """Whether a sample is not a linear function of its instant."""
    (loop,) = share.loops
    varying = ancestry([sample], lambda value: value.args if loop in value.loops and value is not share else ())
    return any(
        gain_positions(value.op, [loop in arg.loops for arg in value.args]) is None
        for value in varying
        if loop in value.loops and value is not share
    )
