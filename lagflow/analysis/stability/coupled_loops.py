"""What only the whole diagram shows of loops that do not decay: poles in series, and hidden modes."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lagflow.analysis.discretisation.hybrid_systems import HybridSystem
from lagflow.analysis.linear.converged_gains import GainRecord
from lagflow.analysis.linear.differential_equations import is_transport
from lagflow.analysis.linear.poles import strong_components
from lagflow.analysis.linear.signal_flow import Feedback, SignalFlow, Unanalysable, coefficients
from lagflow.analysis.linear.sources_as_inputs import source_levels, with_sources
from lagflow.analysis.linear.step_matrices import StepEquations
from lagflow.analysis.linear.transition_matrices import Matrices, StateLayout, Transition, transition
from lagflow.blocks.symbolic.values import Value
from lagflow.runtime.planner import downstream

from .continuous_loops import UNSETTLED
from .feedback_loop import FeedbackLoop
from .hidden_modes import Modes, modes_at
from .loop_verdict import doubt_of_gains, is_repeated, lasting_poles, matrices_over, method_and_steps

Findings = dict[Feedback, FeedbackLoop]

MOST_WORK = 10**8
"""Modes of simple poles are examined, outermost first, until the cubes of their parts' sizes add up to this."""
MOST_DELAYED = 400
"""States of transport delays within loops, each of which adds a pole to be found."""
MOST_GROWTH = 1e5
"""Over a period. Beyond it, rounding in the product would mask a cancellation."""


def with_coupling(flow: SignalFlow, loops: Findings, longest: int | None) -> Findings:
    """The loops again, with what the rest of the diagram adds to each."""
    judged: Findings = {}
    for backward in (False, True):
        group = {key: loop for key, loop in loops.items() if (key.memories[0].state.order == "backward") == backward}
        if group:
            try:
                judged |= _from_the_modes(flow, group, _surrounding_system(flow, group, backward), longest)
            except Unanalysable as error:
                judged |= _from_the_wiring(flow, group, str(error))
    return judged


def _surrounding_system(flow: SignalFlow, loops: Findings, backward: bool) -> StepEquations:
    """The linear system around the loops. What it hands to any other part is an output, and gets back an input."""
    inside = [value for loop in loops for value in loop.values]
    needed = set(flow.behind(flow.outputs.values()))
    # The signals that feed the loops, and those on the way from the loops to an output.
    related = flow.signals & (set(flow.behind(inside)) | (downstream(inside, flow.values, flow.reach) & needed))
    own = {value for value in related if _is_linear_part(flow, value, backward)}
    handed_on = [operand for value in (related - own) & needed for operand in flow.reach(value)]
    outputs = [value for value in dict.fromkeys([*flow.outputs.values(), *handed_on]) if value in own]
    inputs = _entering(flow, own)
    if any(value.loops for value in (*inputs, *outputs)):
        raise Unanalysable("a repeat near it is not linear")
    sources = [source for source in flow.sources(own) if not source.loops]
    memories = sorted({value.attr for value in own if value.op == "read"}, key=lambda memory: memory.name)
    return StepEquations(flow, own, memories, inputs + sources, outputs)


def _is_linear_part(flow: SignalFlow, value: Value, backward: bool) -> bool:
    """Whether a signal can be part of a linear system that runs in this direction of time."""
    if value.op == "read":
        return value.attr in flow.writes and (value.attr.state.order == "backward") == backward
    return value.op != "symbol" and coefficients(value, flow.signals) is not None


def _entering(flow: SignalFlow, own: set[Value]) -> list[Value]:
    """The other signals that these read, in the order of the flow."""
    entering = ({operand for value in own for operand in flow.reach(value)} & flow.signals) - own
    return [value for value in flow.values if value in entering]


def _is_self_driven(flow: SignalFlow, loop: Feedback) -> bool:
    """Whether no input leads to the loop, but a source or an initial value does."""
    signals = [value for value in flow.behind(loop.values) if value in flow.signals]
    started = any(value.op == "read" and not value.attr.state.initial.is_zero for value in signals)
    return loop.values.isdisjoint(flow.driven) and (started or bool(flow.sources(signals)))


class _DrivenSystem:
    """The linear system around some loops, with its sources as further inputs."""

    def __init__(self, flow: SignalFlow, loops: Findings, linear: StepEquations, longest: int | None) -> None:
        self.flow, self.linear, self.record = flow, linear, GainRecord(flow, linear.gains, longest)
        self.levels = source_levels(flow, [value for value in linear.inputs if value not in flow.signals], longest)[0]
        self.method, self.steps = method_and_steps(self.record, linear.gains, StateLayout(linear.memories))
        if self.method == "run" and flow.netlist.time_step and not self.record.whole_run:
            raise Unanalysable(UNSETTLED)
        if self.steps > 1 and max(loop.growth for loop in loops.values()) > MOST_GROWTH ** (1 / self.steps):
            raise Unanalysable("errors grow too fast to follow")
        # Where gains or sources have a start-up, the initial values are only a part of it, and mean nothing alone.
        self.is_complete = self.method == "constant" and not any(
            source.data is None and level is not None for source, level in self.levels.items()
        )
        """Whether its inputs hold all that can excite a mode."""

    def exact(self) -> tuple[StateLayout, Transition] | None:
        """None if it has no continuous part, or no exact solution."""
        if self.method == "run":
            return None
        linear = self.linear
        arguments = linear.signals, linear.memories, self.record, self.steps, linear.inputs, linear.outputs
        if (hybrid := HybridSystem.of(self.flow, *arguments)) is None:
            return None
        system = replace(hybrid, matrices=with_sources(hybrid.matrices, self.levels)).discretised()
        return self._transition(system.layout, system.matrices, 0)

    def stepped(self) -> tuple[StateLayout, Transition]:
        matrices = with_sources(matrices_over(self.linear, self.record, self.method, self.steps), self.levels)
        return self._transition(StateLayout(self.linear.memories), matrices, self.record.first)

    def _transition(self, layout: StateLayout, matrices: Matrices, first: int) -> tuple[StateLayout, Transition]:
        in_feedback = {memory.name for key in self.flow.feedback for memory in key.memories}
        if sum(each.size for each in layout.memories if is_transport(each) and each.name in in_feedback) > MOST_DELAYED:
            raise Unanalysable("a loop with a long dead time is too large to follow")
        system = transition(layout, matrices, first)
        return layout, replace(system, B=np.column_stack([system.B, layout.initial()])) if self.is_complete else system


def _lasting_modes(system: Transition, least_doubt: float) -> Iterator[tuple[Modes, bool]]:
    """The modes of each pole that lasts, and whether it is on the unit circle."""
    parts, work = strong_components(system.A), 0
    for pole, doubt, on_circle in lasting_poles(parts, system.steps, least_doubt):
        if work <= MOST_WORK or is_repeated(parts, pole, doubt):
            work += sum(len(part.states) ** 3 for part in parts if part.near(pole, doubt))
            yield modes_at(system, parts, pole, doubt), on_circle


def _from_the_modes(flow: SignalFlow, loops: Findings, linear: StepEquations, longest: int | None) -> Findings:
    """The loops again, with those marked whose modes are in series, unreachable or unseen."""
    driven = _DrivenSystem(flow, loops, linear, longest)
    if (exact := driven.exact()) is None:
        return _marked(loops, driven, *driven.stepped())
    loops = _marked(loops, driven, *exact)
    # A gain that cancels a growing mode across a delay may be designed for the integration, and cancel only in a run.
    growing = {key: loop for key, loop in loops.items() if loop.doubling_time and not loop.hidden and not loop.delayed}
    if growing and any(map(is_transport, linear.memories)):
        with contextlib.suppress(Unanalysable):
            loops |= _marked(growing, driven, *driven.stepped())
    return loops


def _marked(loops: Findings, driven: _DrivenSystem, layout: StateLayout, system: Transition) -> Findings:
    judged = dict(loops)

    def holding(states: list[int]) -> list[Feedback]:
        names = {layout.memories[owner].name for owner in layout.owners[states]}
        return [key for key in loops if any(memory.name in names for memory in key.memories)]

    for modes, on_circle in _lasting_modes(system, doubt_of_gains(driven.record)):
        for key in holding(modes.in_series):
            if on_circle and judged[key].verdict == "marginal":
                judged[key] = replace(judged[key], verdict="unstable", degree=modes.degree)
        for key in holding(modes.unreachable):
            if driven.is_complete or not _is_self_driven(driven.flow, key):
                judged[key] = replace(judged[key], hidden=True, unreachable=True)
        for key in holding(modes.unseen):
            judged[key] = replace(judged[key], hidden=True, unseen=True)
    return judged


def _from_the_wiring(flow: SignalFlow, loops: Findings, cause: str) -> Findings:
    """What can be said without numbers."""
    needed, judged = set(flow.behind(flow.outputs.values())), {}
    for key, loop in loops.items():
        unreachable = key.values.isdisjoint(flow.driven) and not _is_self_driven(flow, key)
        unseen, behind = key.values.isdisjoint(needed), set(flow.behind(key.values))
        judged[key] = replace(loop, hidden=unreachable or unseen or None, unreachable=unreachable, unseen=unseen)
        others = (other for other in loops if other is not key or key.per_stage)
        if loop.verdict == "marginal" and any(
            loops[other].verdict == "marginal" and not behind.isdisjoint(other.values) for other in others
        ):
            reason = f"it is marginal and so is a loop that feeds it, but {cause}"
            judged[key] = replace(judged[key], verdict="unknown", reason=reason)
    return judged
