"""Judging every loop of a flow, each by the method that suits it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

from lagflow.analysis.discretisation.hybrid_systems import HybridSystem
from lagflow.analysis.equilibrium.operating_points import At, given_point
from lagflow.analysis.linear.converged_gains import GainRecord, check_requirements, stationary
from lagflow.analysis.linear.differential_equations import rate_equations, stage_of
from lagflow.analysis.linear.signal_flow import Feedback, SignalFlow, Unanalysable, coefficients
from lagflow.analysis.linear.step_matrices import StepEquations
from lagflow.analysis.linear.transition_matrices import StateLayout
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs import Diagram
from lagflow.runtime.planner import downstream

from .continuous_loops import as_integrated, from_rates, reset_interval
from .coupled_loops import Findings, with_coupling
from .dead_time import continuous_poles
from .feedback_loop import FeedbackLoop
from .floquet import by_floquet
from .loop_verdict import judge, judge_gains, method_and_steps
from .sampled_loops import over_a_period


def judge_diagram(
    diagram: Diagram, at: At, built: Callable[[SignalFlow], SignalFlow] = lambda flow: flow
) -> tuple[SignalFlow, Findings]:
    """All that can be said of each loop. ``built`` turns the equations on paper into those that are to be judged."""
    flow = SignalFlow(diagram.netlist)
    check_requirements(flow)
    given_point(flow, at)
    findings, settled = judge_each_loop(flow := built(flow), None)
    if not settled and (direct := stationary(diagram)) is not None:
        other = built(SignalFlow(direct.netlist))
        again, settled = judge_each_loop(other, None)
        flow, findings = (other, again) if settled else (flow, findings)
    findings |= with_coupling(flow, non_decaying(findings), None)
    return flow, findings


def non_decaying(findings: Findings) -> Findings:
    return {key: loop for key, loop in findings.items() if loop.verdict in ("marginal", "unstable") and not loop.reason}


def judge_each_loop(
    flow: SignalFlow, longest: int | None, keys: Sequence[Feedback] | None = None
) -> tuple[Findings, bool]:
    """The verdict on each loop (or on those of ``keys``) by itself, and whether the gains settled.

    A loop whose gains need no time-varying param is judged apart, since the params may end before its period does.
    """
    keys = flow.feedback if keys is None else keys
    fed = downstream([flow.symbols[name] for name in flow.feeds], flow.values, flow.reach)

    def is_fed(key: Feedback) -> bool:
        if key.values.isdisjoint(flow.signals):
            return not fed.isdisjoint(key.values)
        needs = (coefficients(value, key.values) for value in key.values)
        return any(fed.intersection(key.values if gains is None else gains) for gains in needs)

    varying = [key for key in keys if is_fed(key)]
    first, settled = _judge_together(flow, [key for key in keys if key not in varying], longest)
    findings = first | _judge_together(flow, varying, longest)[0]
    return {key: findings[key] for key in keys if key in findings}, settled


def _judge_together(flow: SignalFlow, loops: Sequence[Feedback], longest: int | None) -> tuple[Findings, bool]:
    """The verdicts on loops whose gains are recorded in one run, and whether those settled."""
    unknown: Findings = {key: FeedbackLoop(*flow.blocks(key), "unknown", hidden=None) for key in loops}
    solved: Findings = {}
    linear: dict[Feedback, StepEquations] = {}
    watched: dict[Feedback, list[Value]] = {}
    for key in loops:
        try:
            if key.values.isdisjoint(flow.signals):  # A part of the gain computation is judged by what it stores.
                watched[key] = [flow.writes[memory].value for memory in key.memories]
            else:
                linear[key] = StepEquations.of_loop(flow, key)
                if periodic := by_floquet(replace(unknown[key], hidden=False), flow, key):
                    solved[key] = periodic
                else:
                    watched[key] = linear[key].gains
        except Unanalysable as error:
            unknown[key] = replace(unknown[key], reason=str(error))
    try:
        record = GainRecord(flow, itertools.chain(*watched.values()), longest)
    except Unanalysable as error:
        return unknown | solved | {key: replace(unknown[key], reason=str(error)) for key in watched}, True
    judged: dict[Feedback, FeedbackLoop | None] = dict(unknown | solved)
    for key, values in watched.items():
        blank = replace(unknown[key], hidden=False)
        try:
            if key in linear:
                judged[key] = _linear_loop(blank, flow, key, linear[key], record)
            else:
                judged[key] = judge_gains(blank, values, record, used=not key.values.isdisjoint(flow.gains))
        except Unanalysable as error:
            judged[key] = replace(unknown[key], reason=str(error))
    return {key: loop for key, loop in judged.items() if loop}, record.settled


def _linear_loop(
    loop: FeedbackLoop, flow: SignalFlow, key: Feedback, linear: StepEquations, record: GainRecord
) -> FeedbackLoop | None:
    if flow.netlist.time_step is None:
        return judge(loop, linear, record)
    if _is_a_copy(flow, key):
        return None
    method, steps = method_and_steps(record, linear.gains, StateLayout(key.memories))
    # Params that vary in time may end before a reset has come round.
    never_repeats = method == "run" or (record.whole_run and reset_interval(flow, key))
    hybrid = None if never_repeats else HybridSystem.of(flow, key.values, key.memories, record, steps)
    if hybrid is None:
        stepped = judge(loop, linear, record)
        return stepped and as_integrated(stepped, flow, key, record)
    loop = replace(loop, method=method, steps=steps, time_step=hybrid.time_step, delayed=hybrid.total_delay > 0)
    loop = replace(loop, fastest=hybrid.fastest)
    is_differential = hybrid.is_constant and hybrid.states
    equations = rate_equations(flow, key.values, key.memories, record) if is_differential else None
    if equations and (found := continuous_poles(*equations)):
        return from_rates(loop, *found)
    return over_a_period(loop, hybrid)


def _is_a_copy(flow: SignalFlow, key: Feedback) -> bool:
    """Transport delays with no state between them form a loop at each stage of the integration."""
    stage, nodes = min(map(stage_of, key.memories)), {memory.node for memory in key.memories}
    alike = (other for other in flow.feedback if {memory.node for memory in other.memories} == nodes)
    return stage > 0 and any(stage_of(other.memories[0]) < stage for other in alike)
