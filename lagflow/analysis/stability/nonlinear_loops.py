"""Loops that are not linear: their verdict at an operating point, and their equations there for any other analysis."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lagflow.analysis.equilibrium.operating_points import NO_SLOPE, At, OperatingPoint, Point, given_point
from lagflow.analysis.linear.signal_flow import Feedback, Nonlinear, SignalFlow, Unanalysable, coefficients
from lagflow.blocks.symbolic.values import Value
from lagflow.runtime.planner import downstream
from lagflow.runtime.program import Memory
from lagflow.support.messages import NARRATOR, warn

from .coupled_loops import Findings, with_coupling
from .diagram_verdict import judge_each_loop, non_decaying
from .feedback_loop import SEVERITY, FeedbackLoop
from .linearisation_notes import Linearisation, Verdict
from .report_text import opening


def at_operating_points(flow: SignalFlow, findings: Findings, at: At) -> Findings:
    """The loops that are not linear, judged at an equilibrium. Any other stays as it is."""
    judged = {}
    for key, loop in findings.items():
        loop = _at_equilibrium(flow, key, loop, at)
        if rounded := _rounding_blocks(flow, key.values):
            loop = replace(loop, linearisation=replace(loop.linearisation or Linearisation(), rounded=rounded))
        judged[key] = loop
    return judged


def _rounding_blocks(flow: SignalFlow, values: Collection[Value]) -> tuple[str, ...]:
    nodes = (flow.origins.get(value) for value in flow.rounded if value in values)
    return tuple(dict.fromkeys(node.path for node in nodes if node))


def _at_equilibrium(flow: SignalFlow, key: Feedback, loop: FeedbackLoop, at: At) -> FeedbackLoop:
    if loop.verdict != "unknown" or not (nonlinearities := flow.nonlinear(key.values)):
        return loop
    if any(value.op == "call" for value in nonlinearities) or any(memory.node.in_gains for memory in key.memories):
        return loop
    # With the inputs at zero, a loop that is linear but for gains that they set would get an empty verdict.
    if not at and all(coefficients(value, key.values) is not None for value in nonlinearities):
        return replace(loop, reason=f"{loop.reason}; to judge it at one operating point, give at= or --at")
    try:
        point = OperatingPoint(flow, nonlinearities, at)
    except Unanalysable as error:
        return replace(loop, reason=f"{loop.reason}, and {error}")
    loop = replace(loop, linearisation=_described(point, [key]))
    if point.doubt:
        return replace(loop, reason=point.doubt if point.doubt == NO_SLOPE else f"{loop.reason}, and {point.doubt}")
    parts = _parts(point.flow, key.memories)
    opened = replace(loop, verdict="stable", method="constant", growth=0.0, reason="", time_step=flow.netlist.time_step)
    worst = max(parts, key=lambda part: (SEVERITY.index(part.verdict), part.growth), default=opened)
    poles = np.concatenate([loop.poles, *(part.poles for part in parts)])
    order = np.lexsort((-poles.imag, -(poles.real if worst.time_step else np.abs(poles))))
    fastest = max((part.fastest for part in parts), default=0.0)
    worst = replace(worst, hidden=False, unreachable=False, unseen=False, at_fault=(), fastest=fastest)
    worst = replace(worst, point=point.point, linearisation=loop.linearisation)
    return replace(worst, blocks=loop.blocks, cycle=loop.cycle, poles=poles[order])


def _parts(linear: SignalFlow, memories: Iterable[Memory]) -> list[FeedbackLoop]:
    """The loops that are left of some states' own once they are linearised."""
    parts = judge_each_loop(linear, None, linear.loops_through(memories))[0]
    return list((parts | with_coupling(linear, non_decaying(parts), None)).values())


def _described(point: OperatingPoint, keys: Sequence[Feedback]) -> Linearisation:
    memories = [memory for key in keys for memory in key.memories]

    def verdict(linear: SignalFlow | None) -> Verdict:
        if linear is None:
            return "unknown"
        return max((part.verdict for part in _parts(linear, memories)), key=SEVERITY.index, default="stable")

    others = tuple((each.states, verdict(None if each.doubt else each.flow)) for each in point.others())
    found = Linearisation(is_reached=point.is_reached, others=others)
    with contextlib.suppress(Unanalysable):  # Where a run has ended without an equilibrium, there may be no slopes.
        if (opened := point.opened(memories)) or point.is_at_a_limit:
            as_it_is = verdict(None if point.doubt else point.flow)
            return replace(found, opened=opened, verdict=as_it_is, closed_verdict=verdict(point.closed))
    return found


@dataclass(frozen=True, eq=False)
class SmallSignal:
    """The linear equations from some inputs to the outputs."""

    flow: SignalFlow
    point: Point | None = None
    linearisation: Linearisation | None = None
    closed: SignalFlow | None = None
    """The same with its limits passing their signals, if one has opened a loop."""
    operating_point: OperatingPoint | None = None


def nonlinear_between(flow: SignalFlow, inputs: Sequence[str]) -> list[Value]:
    """What is not linear on the way from some inputs to the outputs."""
    return flow.nonlinear(_between(flow, inputs))


def _between(flow: SignalFlow, inputs: Sequence[str]) -> list[Value]:
    reached = downstream([flow.inputs[name] for name in inputs], flow.values, flow.reach)
    return [value for value in flow.behind(flow.outputs.values()) if value in reached]


def small_signal(
    flow: SignalFlow, inputs: Sequence[str], at: At, nonlinearities: Sequence[Value] | None = None
) -> SmallSignal:
    """The flow itself if its outputs are linear in these inputs, or else its linearisation. An open loop warns."""
    given_point(flow, at)
    rounded = _rounding_blocks(flow, set(_between(flow, inputs)))
    if not (nonlinearities := nonlinear_between(flow, inputs) if nonlinearities is None else nonlinearities):
        return SmallSignal(flow, None, Linearisation(rounded) if rounded else None)
    point = OperatingPoint(flow, nonlinearities, at, varied=inputs)
    found = replace(_described(point, flow.loops_through(flow.signal_memories(nonlinearities))), rounded=rounded)
    if point.doubt:
        text = ". ".join([point.doubt, *filter(None, [opening(found).rstrip(".")])])
        raise Nonlinear(text) if point.doubt == NO_SLOPE else Unanalysable(text)
    warn_if_opened(found)
    return SmallSignal(point.flow, point.point, found, point.closed if found.opened else None, point)


def warn_if_opened(found: Linearisation | None) -> None:
    """In Python, where a result need not be printed. A command says the same in its report."""
    if found and found.opened and NARRATOR.get() is None:
        warn(opening(found))
