"""A linear diagram's matrices over one period, once its gains have settled.

In continuous time they are solved exactly over a *tick*, through which each input is a few Legendre polynomials.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from lagflow.analysis.discretisation.hybrid_systems import HybridSystem
from lagflow.analysis.linear.converged_gains import GainRecord, at_converged_gains, check_requirements
from lagflow.analysis.linear.detectability import DECAYING
from lagflow.analysis.linear.differential_equations import is_transport
from lagflow.analysis.linear.poles import Complex
from lagflow.analysis.linear.signal_flow import Nonlinear, SignalFlow, Unanalysable
from lagflow.analysis.linear.signal_model import model_conditions
from lagflow.analysis.linear.sources_as_inputs import source_levels
from lagflow.analysis.linear.step_matrices import StepEquations
from lagflow.analysis.linear.transition_matrices import StateLayout
from lagflow.analysis.linear.wire_taps import add_moving_inputs, tapped, within
from lagflow.analysis.stability.feedback_loop import FeedbackLoop
from lagflow.analysis.stability.loop_verdict import matrices_over, method_and_steps
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value, symbol
from lagflow.graphs import Diagram
from lagflow.runtime.gain_periods import timing_of
from lagflow.support.errors import DiagramError

from .collocation import RADIANS, EvenCells
from .joined_systems import System

FEWEST_INSTANTS = 50
"""At how many instants of a period, at least, the outputs are taken in continuous time."""


def as_analysed(diagram: Diagram) -> Diagram:
    """With its converged gains from the start, and with none that makes up for the error of a run's integration."""
    for condition in model_conditions(diagram, None) if diagram.params.get("stationary") is False else ():
        # The gain on such a mode falls as 1/k. Its limit of zero does not do what the diagram does.
        if any(abs(pole) <= 2 - DECAYING for pole in condition.poles):
            raise DiagramError(f"the diagram's gains never settle, since {condition}")
    diagram = at_converged_gains(diagram)
    return diagram.with_params(solved_exactly=True) if "solved_exactly" in diagram.params else diagram


class Ports(NamedTuple):
    inputs: Sequence[str]
    outputs: Sequence[str]
    claim: str | None = None
    """The output that is the covariance of their error."""


class DiagramEquations:
    """From some inputs of a diagram to some of its wires."""

    has_start_up = False
    """Whether its first steps may differ from these equations, which then do not tell what its states keep."""

    def __init__(self, diagram: Diagram, ports: Ports) -> None:
        netlist, taps = tapped(diagram, ports.inputs, [*ports.outputs, *filter(None, [ports.claim])])
        add_moving_inputs(netlist, taps)
        self.flow = flow = SignalFlow(netlist)
        check_requirements(flow)
        self.names = [tap.input for tap in taps]
        self.inputs, self.outputs = (
            [flow.inputs[name] for name in self.names],
            [flow.outputs[name] for name in ports.outputs],
        )
        claim = flow.outputs[ports.claim] if ports.claim else None
        self.claim = None if claim in flow.driven else claim
        needed = flow.behind(self.outputs)
        if rounded := [value for value in needed if value in flow.rounded]:
            raise Nonlinear(f"{flow.blame(rounded[0])} rounds its signal")
        self.memories = flow.signal_memories(self.outputs)
        self.is_continuous = any(memory in flow.slopes or is_transport(memory) for memory in self.memories)
        flow.coefficients_of(flow.signals.intersection(needed), flow.signals)
        self.offsets = self._offsets(needed)
        """The constants that it adds to its signals."""
        self.linear = StepEquations(flow, flow.signals, self.memories, [*self.inputs, *self.offsets], self.outputs)

    def _offsets(self, needed: Sequence[Value]) -> dict[Value, Array]:
        flow = self.flow
        added = flow.sources(value for value in needed if value in flow.signals)
        self._sources = list(dict.fromkeys([*added, *(value for value in self.outputs if value not in flow.signals)]))
        offsets = {}
        for source, level in source_levels(flow, self._sources)[0].items():
            if level is None or source.loops:
                raise Unanalysable(
                    f"{flow.blame(source)} adds a signal of its own that keeps changing; make that an input"
                )
            if level.any():
                offsets[source] = level
        return offsets

    def own(self, loops: Sequence[FeedbackLoop]) -> list[FeedbackLoop]:
        """Those of the diagram's loops that are on the way to the outputs."""
        blocks = {memory.node.path for memory in self.memories}
        return [loop for loop in loops if not blocks.isdisjoint(loop.blocks)]

    def with_one_offset(self, matrices: Array) -> Array:
        """The last columns, those of the ``offsets``, become one, for an input that is one."""
        if not self.offsets:
            return np.pad(matrices, [(0, 0), (0, 0), (0, 1)])
        levels = np.concatenate([level.ravel() for level in self.offsets.values()])
        return np.dstack([matrices[:, :, : -len(levels)], matrices[:, :, -len(levels) :] @ levels])


@dataclass(frozen=True)
class Ticks:
    """How continuous time is cut up."""

    duration: float
    cells: EvenCells


class SettledEquations(DiagramEquations):
    """The inputs of its `system` are the coefficients of each input, if it moves, each at an instant, and a one."""

    def __init__(self, diagram: Diagram, ports: Ports) -> None:
        super().__init__(diagram, ports)
        record = GainRecord(self.flow, self.linear.gains)
        method, self.steps = method_and_steps(record, self.linear.gains, StateLayout(self.memories))
        if method == "run":
            raise Unanalysable("its gains neither settle nor repeat")
        timing = timing_of(self.flow.writes, [*self.linear.gains, *self._sources])
        self.has_start_up = bool(timing.start or timing.flush or timing.irregular or self.flow.netlist.backward)
        self.hybrid = self._hybrid(record) if self.is_continuous else None
        if self.hybrid is None:
            matrices = np.roll(matrices_over(self.linear, record, method, self.steps), record.first, 0)
            self._matrices = self.with_one_offset(matrices)

    def _hybrid(self, record: GainRecord) -> HybridSystem:
        flow, inputs = self.flow, [*self.inputs, *self.offsets]
        if flow.netlist.backward:
            raise Unanalysable("it has both a backward pass and blocks in continuous time")
        moving = [*(flow.inputs[within(name)] for name in self.names), *(symbol(each.shape) for each in self.offsets)]
        hybrid = HybridSystem.of(flow, flow.signals, self.memories, record, self.steps, inputs, self.outputs, moving)
        if hybrid is None:
            raise Unanalysable("one of its gains moves within a step")
        count, still = hybrid.moving[0], sum(each.size for each in self.offsets)
        matrices = np.delete(hybrid.matrices, np.arange(-count - still, -count), axis=2)
        return replace(hybrid, matrices=self.with_one_offset(matrices), moving=(count - still, 0))

    def system(self, ticks: Ticks | None = None) -> System:
        """Without ticks, each input is held through a step."""
        if self.hybrid and not ticks:
            held = self.hybrid.with_held_inputs().discretised(1)
            return System.of(held.layout.memories, held.matrices)
        if self.hybrid and ticks:
            steps = ticks.duration / self.hybrid.time_step
            exact = self.hybrid.discretised(round(steps) if self.hybrid.tick else steps, cells=ticks.cells)
            return System.of(exact.layout.memories, exact.matrices)
        unread = ticks.cells.size * sum(each.size for each in self.inputs) if ticks else 0
        matrices = np.insert(self._matrices, [self.linear.ports] * unread, 0, axis=2) if unread else self._matrices
        return System.of(self.memories, list(matrices))


def common_ticks(
    diagrams: Sequence[SettledEquations], rates: Complex, lag: int = 0, instants: int = FEWEST_INSTANTS
) -> Ticks:
    """Ticks that fit a lag in steps, and every period and delay of some diagrams, with cells for these rates too."""
    rates = np.concatenate([rates, *(each.hybrid.rates() for each in diagrams if each.hybrid)])
    longest = RADIANS / (fastest := float(np.abs(rates).max(initial=0.0)) or 1.0)
    steps = [Fraction(each.flow.netlist.time_step or 1).limit_denominator(10**12) for each in diagrams]
    counts = [math.gcd(each.hybrid.tick if each.hybrid else 1, lag) for each in diagrams]
    if timed := [(step, count) for step, count in zip(steps, counts, strict=True) if count]:
        unit = Fraction(1, math.lcm(*(step.denominator for step, _ in timed)))
        least = math.lcm(*(int(step / unit) for step, _ in timed))
        most, left = divmod(math.gcd(*(int(step * count / unit) for step, count in timed)), least)
        if left:
            raise Unanalysable("their time steps do not fit each other's delays and periods; give both the same step")
        periods = [each.steps * float(step) for each, step in zip(diagrams, steps, strict=True) if each.steps > 1]
        limit = min([longest, *(period / instants for period in periods)]) / float(least * unit)
        longest = float(least * unit * max(n for n in range(1, int(max(min(limit, most), 1)) + 1) if most % n == 0))
    return Ticks(longest, EvenCells.of(fastest, longest))
