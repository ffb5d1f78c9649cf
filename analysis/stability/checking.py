"""The stability of a diagram, loop by loop."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...blocks.continuous_design import transition_and_gramian
from ...blocks.symbolic.operations import Array
from ...graphs import Diagram
from ...graphs.flatten import flatten
from ...runtime.planner import downstream
from ...support.errors import DataError, LagflowError, LagflowWarning
from ..continuous_systems import delay_channels
from ..detectability import Condition, decorrelated, detectability, stabilisability
from ..flow import Feedback, Flow, Unanalysable, coefficients, main_outputs
from ..gains import Record, check_requirements, runnable, stationary
from ..linearisation import Linear
from . import wording
from .continuous_loops import DISCRETISED, continuous_advice, digits_warning, in_s_plane, undamped_poles
from .interactions import Findings, in_context
from .loops import FeedbackLoop
from .reports import StabilityReport
from .verdicts import judge, judge_gains

GLANCE = 1000
"""The steps of its gains that are looked at before a structure is run."""


def stability(diagram: Diagram, *, states: Sequence[str] | None = None) -> StabilityReport:
    """Find the feedback loops of a diagram and judge each, with every measurement present.

    Parameters
    ----------
    diagram : Diagram
        In discrete or in continuous time.
    states : sequence of str, optional
        Names for the states of the diagram's model, used to say which are not detectable or not stabilisable.

    Returns
    -------
    StabilityReport

    Examples
    --------
    >>> blocks = {"y": {"type": "delay", "in": "0.5 * y + u"}}
    >>> print(lf.stability(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"})))
    diagram: stable
      stable    y
                Largest pole 0.5; time constant 1.4 steps.
    """
    diagram = runnable(diagram)
    flow = Flow(diagram.netlist)
    check_requirements(flow)
    found, settled = _each_loop(flow, None)
    if not settled and (direct := stationary(diagram)) is not None:
        other = Flow(direct.netlist)
        again, settled = _each_loop(other, None)
        flow, found = (other, again) if settled else (flow, found)
    found |= in_context(flow, _lasting(found), None)
    loops, conditions = tuple(found.values()), _conditions(diagram, states)
    if (time_step := flow.netlist.time_step) is None:
        live = _feeding_an_output(flow, found)
        notes = [
            f"No output depends on the loop {wording.cycle(loop)}, so it cannot spoil a run."
            for key, loop in _lasting(found).items()
            if key not in live
        ]
        advice = " ".join([*notes, _advice(diagram, list(live.values()), conditions)]).strip()
        return StabilityReport(_name(diagram), loops, conditions, advice, diagram=diagram)
    advice = continuous_advice(loops, time_step, bool(conditions) and all(each.holds for each in conditions))
    channels = delay_channels(flow, [flow.outputs[name] for name in main_outputs(diagram)])
    return StabilityReport(_name(diagram), loops, conditions, advice, channels, diagram)


def warn_if_unstable(diagram: Diagram, stacklevel: int = 3) -> None:
    """Give a ``LagflowWarning`` if a quick look finds an unstable loop. A diagram that cannot be judged passes."""
    found: Findings = {}
    with contextlib.suppress(Exception):  # The run itself reports what is wrong with a diagram.
        flow = Flow(runnable(diagram).netlist)
        found = _feeding_an_output(flow, _each_loop(flow, GLANCE)[0])
        marginal = {key: loop for key, loop in _lasting(found).items() if loop.verdict == "marginal"}
        if len(marginal) > 1 or any(key.per_stage or undamped_poles(loop).size for key, loop in marginal.items()):
            found |= in_context(flow, marginal, GLANCE)
    if loop := next((loop for loop in found.values() if loop.verdict == "unstable"), None):
        details = " ".join(wording.sentences(loop))
        message = f"{_name(diagram)} is unstable, in the loop {wording.cycle(loop)}. {details} See 'lagflow check'."
        warnings.warn(message, LagflowWarning, stacklevel=stacklevel)
    elif lost := digits_warning(list(found.values())):
        warnings.warn(f"{_name(diagram)}: {lost} {DISCRETISED}", LagflowWarning, stacklevel=stacklevel)


def _feeding_an_output(flow: Flow, found: Findings) -> Findings:
    needed = set(flow.behind(flow.outputs.values()))
    return {key: loop for key, loop in found.items() if not needed.isdisjoint(key.values)}


def _lasting(found: Findings) -> Findings:
    return {key: loop for key, loop in found.items() if loop.verdict in ("marginal", "unstable") and not loop.reason}


def _each_loop(flow: Flow, longest: int | None) -> tuple[Findings, bool]:
    """The verdict on each loop by itself, and whether the gains settled.

    A loop whose gains need no time-varying param is judged apart, since the params may end before its period does.
    """
    fed = downstream([flow.symbols[name] for name in flow.feeds], flow.values, flow.reach)

    def is_fed(key: Feedback) -> bool:
        if key.values.isdisjoint(flow.signals):
            return not fed.isdisjoint(key.values)
        needs = (coefficients(value, key.values) for value in key.values)
        return any(fed.intersection(key.values if gains is None else gains) for gains in needs)

    varying = [key for key in flow.feedback if is_fed(key)]
    first, settled = _some_loops(flow, [key for key in flow.feedback if key not in varying], longest)
    found = first | _some_loops(flow, varying, longest)[0]
    return {key: found[key] for key in flow.feedback if key in found}, settled


def _some_loops(flow: Flow, loops: Sequence[Feedback], longest: int | None) -> tuple[Findings, bool]:
    found: Findings = {key: FeedbackLoop(*flow.blocks(key), "unknown", hidden=None) for key in loops}
    linear: dict[Feedback, Linear] = {}
    written = {
        key: [flow.writes[memory].value for memory in key.memories]
        for key in loops
        if key.values.isdisjoint(flow.signals)
    }
    for key in found.keys() - written.keys():
        try:
            linear[key] = Linear.of_loop(flow, key)
        except Unanalysable as error:
            found[key] = replace(found[key], reason=str(error))
    gains = [gain for key in found if key in linear for gain in linear[key].gains]
    try:
        record = Record(flow, [*gains, *(value for values in written.values() for value in values)], longest)
    except Unanalysable as error:
        return {key: replace(loop, reason=loop.reason or str(error)) for key, loop in found.items()}, True
    judged: dict[Feedback, FeedbackLoop | None] = dict(found)
    for key, values in written.items():
        used = not key.values.isdisjoint(flow.gains)
        judged[key] = judge_gains(replace(found[key], hidden=False), values, record, used)
    for key, equations in linear.items():
        try:
            judged[key] = loop = judge(replace(found[key], hidden=False), equations, record)
            if loop and flow.netlist.time_step is not None:
                judged[key] = in_s_plane(loop, flow, key, record)
        except Unanalysable as error:
            judged[key] = replace(found[key], reason=str(error))
    return {key: loop for key, loop in judged.items() if loop}, record.settled


def _name(diagram: Diagram) -> str:
    name, lag = diagram.name or diagram.title or "diagram", diagram.params.get("lag")
    return f"{name}, lag {lag}" if isinstance(lag, int) and lag and not diagram.netlist.backward else name


def _advice(diagram: Diagram, loops: Sequence[FeedbackLoop], conditions: Sequence[Condition]) -> str:
    if not any(loop.hidden and loop.verdict in ("marginal", "unstable") for loop in loops):
        return ""
    if not all(condition.holds for condition in conditions):
        return ""
    repair = "'lagflow check --fix OUT' or minimal() takes out a hidden mode if the gains settle."
    is_smoother = len(conditions) == 2 and "lag" in diagram.params and not diagram.netlist.backward
    return (
        f"For a fixed lag use innovation_ladder, which is stable whenever the filter is. {repair}"
        if is_smoother
        else repair
    )


def _conditions(diagram: Diagram, states: Sequence[str] | None) -> tuple[Condition, ...]:
    """Those of a filter whose params have the usual letters, as far as they are constant."""
    letters = {name: name for name in "AHQRGS"}
    if (time_step := diagram.netlist.time_step) is not None:
        letters |= {"A": "F", "R": "R_density"}
    names = [name for name in "AHQRGS" if letters[name] in diagram.params]
    if "z" not in diagram.spec.inputs or names[:2] != ["A", "H"] or diagram.params.get("transition_function"):
        return ()
    try:
        probes = flatten(diagram.spec, probes=[letters[name] for name in names]).probes
    except LagflowError:
        return ()
    given: dict[str, Array] = {
        name: np.asarray(value.data) for name in names if (value := probes[letters[name]].constant) is not None
    }
    A, H = given.get("A"), given.get("H")
    if A is None or H is None or A.shape != (H.shape[1],) * 2 or not np.isfinite([A.sum(), H.sum()]).all():
        return ()
    if time_step is not None:
        A = transition_and_gramian(A, np.zeros_like(A), time_step)[0]
    if states is not None and len(states) != len(A):
        raise DataError(f"states has {len(states)} names, but the model has {len(A)} states")
    seen, G = detectability(A, H, states), given.get("G", np.eye(len(A)))
    m, p = len(H), G.shape[1]
    shapes = {"Q": (p, p), "R": (m, m), "G": (len(A), p), "S": (p, m)}
    given = {"G": G, "S": np.zeros((p, m)), **given}
    if given.keys() < set(names) or any(np.shape(given.get(name, 0)) != shape for name, shape in shapes.items()):
        return (seen,)
    return seen, stabilisability(*decorrelated(*(given[name] for name in "AHQRGS")), states)
