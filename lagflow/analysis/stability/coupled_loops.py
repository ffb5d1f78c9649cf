"""What only the whole diagram shows of loops that do not decay: poles in series, and hidden modes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lagflow.analysis.linear.converged_gains import Record
from lagflow.analysis.linear.differential_equations import is_transport
from lagflow.analysis.linear.poles import Part, parts_of
from lagflow.analysis.linear.signal_flow import Feedback, Flow, Unanalysable, coefficients
from lagflow.analysis.linear.sources_as_inputs import levels_of, with_sources
from lagflow.analysis.linear.step_matrices import Linear
from lagflow.analysis.linear.transition_matrices import StateLayout, transition
from lagflow.blocks.symbolic.values import Value
from lagflow.runtime.planner import downstream

from .continuous_loops import undamped_poles
from .feedback_loop import FeedbackLoop
from .hidden_modes import modes_at
from .loop_verdict import is_repeated, lasting_poles, matrices_over, span

Findings = dict[Feedback, FeedbackLoop]

MOST_WORK = 10**8
"""Modes of simple poles are examined, outermost first, until the cubes of their parts' sizes add up to this."""
LONGEST_DELAY = 100
MOST_GROWTH = 1e5
"""Over a period. Beyond it, rounding in the product would mask a cancellation."""


def in_context(flow: Flow, loops: Findings, longest: int | None) -> Findings:
    """The loops again, with what the rest of the diagram adds to each."""
    judged: Findings = {}
    for backward in (False, True):
        group = {key: loop for key, loop in loops.items() if (key.memories[0].state.order == "backward") == backward}
        if group:
            try:
                judged |= _examined(flow, group, _around(flow, group, backward), longest)
            except Unanalysable as error:
                judged |= _from_the_wiring(flow, group, str(error))
    return judged


def _around(flow: Flow, loops: Findings, backward: bool) -> Linear:
    """The linear system around the loops. What it hands to any other part is an output, and gets back an input."""
    inside = [value for loop in loops for value in loop.values]
    related = (set(flow.behind(inside)) | downstream(inside, flow.values, flow.reach)) & flow.signals
    needed = set(flow.behind(flow.outputs.values()))
    related &= needed | set(flow.behind(inside))

    def is_foreign(value: Value) -> bool:
        if value.op == "read":
            return value.attr not in flow.writes or (value.attr.state.order == "backward") != backward
        return value.op == "symbol" or coefficients(value, flow.signals) is None

    foreign = {value for value in related if is_foreign(value)}
    roots = [value for value in flow.outputs.values() if value in related]
    roots += [each for value in foreign & needed for each in flow.reach(value) if each in related]
    outputs = [value for value in dict.fromkeys(roots) if value not in foreign]
    own = related - foreign
    reads = (value.attr for value in own if value.op == "read")
    memories = sorted(set(reads), key=lambda memory: memory.name)
    entering = {each for value in own for each in flow.reach(value) if each in flow.signals and each not in own}
    inputs = [value for value in flow.values if value in entering]
    if any(value.loops for value in (*inputs, *outputs)):
        raise Unanalysable("a repeat near it is not linear")
    closing = {memory for key in flow.feedback for memory in key.memories}
    if any(is_transport(memory) and memory.state.depth > LONGEST_DELAY for memory in closing.intersection(memories)):
        raise Unanalysable("a loop with a long dead time is too large to follow")
    return Linear(flow, own, memories, inputs + [each for each in flow.sources(own) if not each.loops], outputs)


def _is_self_driven(flow: Flow, loop: Feedback) -> bool:
    """Whether no input leads to the loop, but a source or an initial value does."""
    signals = [value for value in flow.behind(loop.values) if value in flow.signals]
    started = any(value.op == "read" and not value.attr.state.initial.is_zero for value in signals)
    return loop.values.isdisjoint(flow.driven) and (started or bool(flow.sources(signals)))


def _examined(flow: Flow, loops: Findings, linear: Linear, longest: int | None) -> Findings:
    record, layout = Record(flow, linear.gains, longest), StateLayout(linear.memories)
    sources = [value for value in linear.inputs if value not in flow.signals]
    lasts = levels_of(flow, sources, longest)[0]
    method, steps = span(record, linear.gains, layout)
    if steps > 1 and max(loop.growth for loop in loops.values()) > MOST_GROWTH ** (1 / steps):
        raise Unanalysable("errors grow too fast to follow")
    system = transition(layout, with_sources(matrices_over(linear, record, method, steps), lasts), record.first)
    # Where gains or sources have a start-up, the initial values are only a part of it, and mean nothing alone.
    is_complete = method == "constant" and all(each.data is not None or level is None for each, level in lasts.items())
    if is_complete:
        system = replace(system, B=np.column_stack([system.B, layout.initial()]))
    parts, judged, work = parts_of(system.A), dict(loops), 0
    owner = {memory: key for key in loops for memory in key.memories}

    def concerned(states: list[int]) -> set[Feedback]:
        return {owner[memory] for state in states if (memory := linear.memories[layout.owners[state]]) in owner}

    for pole, doubt, on_circle in _poles_to_examine(loops, parts, steps):
        if work > MOST_WORK and not is_repeated(parts, pole, doubt):
            continue
        work += sum(len(part.states) ** 3 for part in parts if part.near(pole, doubt))
        modes = modes_at(system, parts, pole, doubt)
        for key in concerned(modes.in_series) if on_circle else ():
            if judged[key].verdict == "marginal":
                judged[key] = replace(judged[key], verdict="unstable", degree=modes.degree)
        for key in concerned(modes.unreachable):
            if is_complete or not _is_self_driven(flow, key):
                judged[key] = replace(judged[key], hidden=True, unreachable=True)
        for key in concerned(modes.unseen):
            judged[key] = replace(judged[key], hidden=True, unseen=True)
    return judged


def _poles_to_examine(loops: Findings, parts: list[Part], steps: int) -> list[tuple[complex, float, bool]]:
    """Those that last, and those that would but for the integration's damping."""
    chosen = lasting_poles(parts, steps)
    every = [(complex(pole), float(own)) for part in parts for pole, own in zip(part.poles, part.doubts, strict=True)]
    for undamped in (pole**steps for loop in loops.values() for pole in undamped_poles(loop)):
        pole, doubt = every[np.abs([each - undamped for each, _ in every]).argmin()]
        if all(abs(pole - each[0]) > doubt for each in chosen):
            chosen.append((pole, doubt, True))
    return chosen


def _from_the_wiring(flow: Flow, loops: Findings, cause: str) -> Findings:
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
