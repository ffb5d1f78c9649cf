"""What only the whole diagram shows of loops that do not decay: poles in series, and hidden modes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lagflow.analysis.linear.converged_gains import GainRecord
from lagflow.analysis.linear.differential_equations import is_transport
from lagflow.analysis.linear.poles import StrongComponent, strong_components
from lagflow.analysis.linear.signal_flow import Feedback, SignalFlow, Unanalysable, coefficients
from lagflow.analysis.linear.sources_as_inputs import source_levels, with_sources
from lagflow.analysis.linear.step_matrices import StepEquations
from lagflow.analysis.linear.transition_matrices import StateLayout, Transition, transition
from lagflow.blocks.symbolic.values import Value
from lagflow.runtime.planner import downstream
from lagflow.runtime.program import Memory

from .continuous_loops import undamped_poles
from .feedback_loop import FeedbackLoop
from .hidden_modes import Modes, modes_at
from .loop_verdict import is_repeated, lasting_poles, matrices_over, method_and_steps

Findings = dict[Feedback, FeedbackLoop]

MOST_WORK = 10**8
"""Modes of simple poles are examined, outermost first, until the cubes of their parts' sizes add up to this."""
LONGEST_DELAY = 100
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
    return StepEquations(flow, own, _memories_to_follow(flow, own), inputs + sources, outputs)


def _is_linear_part(flow: SignalFlow, value: Value, backward: bool) -> bool:
    """Whether a signal can be part of a linear system that runs in this direction of time."""
    if value.op == "read":
        return value.attr in flow.writes and (value.attr.state.order == "backward") == backward
    return value.op != "symbol" and coefficients(value, flow.signals) is not None


def _entering(flow: SignalFlow, own: set[Value]) -> list[Value]:
    """The other signals that these read, in the order of the flow."""
    entering = ({operand for value in own for operand in flow.reach(value)} & flow.signals) - own
    return [value for value in flow.values if value in entering]


def _memories_to_follow(flow: SignalFlow, own: set[Value]) -> list[Memory]:
    memories = {value.attr for value in own if value.op == "read"}
    in_feedback = memories & {memory for key in flow.feedback for memory in key.memories}
    if any(is_transport(memory) and memory.state.depth > LONGEST_DELAY for memory in in_feedback):
        raise Unanalysable("a loop with a long dead time is too large to follow")
    return sorted(memories, key=lambda memory: memory.name)


def _is_self_driven(flow: SignalFlow, loop: Feedback) -> bool:
    """Whether no input leads to the loop, but a source or an initial value does."""
    signals = [value for value in flow.behind(loop.values) if value in flow.signals]
    started = any(value.op == "read" and not value.attr.state.initial.is_zero for value in signals)
    return loop.values.isdisjoint(flow.driven) and (started or bool(flow.sources(signals)))


def _driven_transition(
    flow: SignalFlow, loops: Findings, linear: StepEquations, layout: StateLayout, longest: int | None
) -> tuple[Transition, bool]:
    """The transition with the sources as further inputs, and whether those hold all that can excite a mode."""
    record = GainRecord(flow, linear.gains, longest)
    levels = source_levels(flow, [value for value in linear.inputs if value not in flow.signals], longest)[0]
    method, steps = method_and_steps(record, linear.gains, layout)
    if steps > 1 and max(loop.growth for loop in loops.values()) > MOST_GROWTH ** (1 / steps):
        raise Unanalysable("errors grow too fast to follow")
    system = transition(layout, with_sources(matrices_over(linear, record, method, steps), levels), record.first)
    # Where gains or sources have a start-up, the initial values are only a part of it, and mean nothing alone.
    if method != "constant" or any(source.data is None and level is not None for source, level in levels.items()):
        return system, False
    return replace(system, B=np.column_stack([system.B, layout.initial()])), True


def _lasting_modes(system: Transition, loops: Findings) -> Iterator[tuple[Modes, bool]]:
    """The modes of each pole that lasts, and whether it is on the unit circle."""
    parts, work = strong_components(system.A), 0
    for pole, doubt, on_circle in _poles_to_examine(loops, parts, system.steps):
        if work <= MOST_WORK or is_repeated(parts, pole, doubt):
            work += sum(len(part.states) ** 3 for part in parts if part.near(pole, doubt))
            yield modes_at(system, parts, pole, doubt), on_circle


def _from_the_modes(flow: SignalFlow, loops: Findings, linear: StepEquations, longest: int | None) -> Findings:
    """The loops again, with those marked whose modes are in series, unreachable or unseen."""
    layout, judged = StateLayout(linear.memories), dict(loops)
    system, is_complete = _driven_transition(flow, loops, linear, layout, longest)

    def holding(states: list[int]) -> list[Feedback]:
        memories = {linear.memories[owner] for owner in layout.owners[states]}
        return [key for key in loops if not memories.isdisjoint(key.memories)]

    for modes, on_circle in _lasting_modes(system, loops):
        for key in holding(modes.in_series):
            if on_circle and judged[key].verdict == "marginal":
                judged[key] = replace(judged[key], verdict="unstable", degree=modes.degree)
        for key in holding(modes.unreachable):
            if is_complete or not _is_self_driven(flow, key):
                judged[key] = replace(judged[key], hidden=True, unreachable=True)
        for key in holding(modes.unseen):
            judged[key] = replace(judged[key], hidden=True, unseen=True)
    return judged


def _poles_to_examine(loops: Findings, parts: list[StrongComponent], steps: int) -> list[tuple[complex, float, bool]]:
    """Those that last, and those that would but for the integration's damping."""
    chosen = lasting_poles(parts, steps)
    every = [(complex(pole), float(own)) for part in parts for pole, own in zip(part.poles, part.doubts, strict=True)]
    for undamped in (pole**steps for loop in loops.values() for pole in undamped_poles(loop)):
        pole, doubt = every[np.abs([each - undamped for each, _ in every]).argmin()]
        if all(abs(pole - each[0]) > doubt for each in chosen):
            chosen.append((pole, doubt, True))
    return chosen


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
