"""The stability of a diagram, loop by loop."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import main_outputs
from lagflow.runtime.integrator import too_long
from lagflow.runtime.precision.formats import Points, Ranges, Scaling, Wide
from lagflow.support.errors import DataError, DiagramError, LagflowError
from lagflow.support.messages import diagram_name, option, warn

from .equilibrium.operating_points import At
from .gain_sensitivity import tolerance
from .linear.converged_gains import runnable
from .linear.detectability import Condition
from .linear.differential_equations import delay_channels
from .linear.signal_flow import Feedback, SignalFlow
from .linear.signal_model import model_conditions
from .precision.rounding import rounding, wide_blocks_of, with_rounded_gains
from .stability import report_text
from .stability.continuous_loops import DISCRETISED, continuous_advice, digits_warning, is_stiff
from .stability.coupled_loops import Findings, with_coupling
from .stability.diagram_verdict import judge_diagram, judge_each_loop, non_decaying
from .stability.feedback_loop import FeedbackLoop, Verdict
from .stability.linearised_model import report_on_linearised
from .stability.nonlinear_loops import at_operating_points, warn_if_opened
from .stability.report import StabilityReport

GLANCE = 1000
"""The steps of its gains that are looked at before a structure is run."""
BY_COST = ("fixed16", "fixed32", "float", "double")
MOST_DIGITS = 16
UNDAMPED = "it is stable on paper, but rounding its coefficients takes away all damping, so rounding errors pile up"
NEAR_THE_EDGE = 1e-3
"""A loop whose largest pole is this near the unit circle is judged on paper too, in case rounding has moved it."""
MOVED = "it is marginal on paper, but rounding its coefficients moves its largest pole to {}"
LEAKS = f"{MOVED}, so it slowly loses what it should hold"
GROWS = f"{MOVED}, so errors grow. An integrator with a state of its own, as in a pid, keeps its pole at 1"
SWAMPED = (
    "its largest pole is {}, but its rounding errors grow with the signal and outweigh it, so they feed on themselves"
)


def stability(
    diagram: Diagram,
    *,
    states: Sequence[str] | None = None,
    precision: str | None = None,
    ranges: Ranges = None,
    wide: Wide = None,
    fraction_bits: Points = None,
    at: At = None,
) -> StabilityReport:
    """Find the feedback loops of a diagram and judge each, with every measurement present.

    Parameters
    ----------
    diagram : Diagram
        In discrete or in continuous time.
    states : sequence of str, optional
        Names for the states of the diagram's model, used to say which are not detectable or not stabilisable.
    precision : {"double", "float", "fixed32", "fixed16"}, optional
        Judges the loops with their coefficients rounded to it, and adds its noise and its dead band to the report.
    ranges : mapping of str to number or array, optional
        With ``precision``, the largest size of each input, by default one, and of any wire that nothing else bounds.
    wide : list of str or bool, optional
        In ``fixed16``, blocks that compute in 32 bits, besides those of slow loops. True is all, and False none at all.
    fraction_bits : mapping of str to int or array, optional
        In fixed point, the bits after the binary point of some inputs and outputs, as a converter has them.
    at : mapping of str to number or array, optional
        The operating point of loops that are not linear. An input that it names is held at that value, and any other
        at zero. The diagram starts from the state that it gives a block, as it would from that block's ``initial``, and
        is judged at the equilibrium that it then reaches.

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
    scaling = Scaling.of("double" if precision is None else precision, ranges, wide, fraction_bits)
    return report_for(diagram, states, precision, scaling, at)


def report_for(
    diagram: Diagram, states: Sequence[str] | None, precision: str | None, scaling: Scaling, at: At
) -> StabilityReport:
    if scaling.ranges and precision is None:
        raise DataError(f"ranges are for the rounding noise, so they need {option('precision')} too")

    def judge(linear: Diagram, point: At) -> StabilityReport:
        if precision:
            return built_report(linear, precision, scaling, point, states)
        return loops_report(linear, "double", point, states)

    report = report_on_linearised(runnable(diagram), at, judge)
    for loop in report.loops:
        warn_if_opened(loop.linearisation)
    return report


def built_report(
    diagram: Diagram,
    precision: str,
    scaling: Scaling,
    at: At = None,
    states: Sequence[str] | None = None,
    outputs: list[str] | None = None,
) -> StabilityReport:
    """In a precision. Rounding can make a loop unstable though no pole is outside the unit circle."""
    for name, node in diagram.netlist.inputs.items():
        if node.feed is not None and not len(node.feed):
            raise DiagramError(f"{name} varies in time, but has no rows to try it on")
    flow, findings = _judged(diagram, precision, at, wide_blocks_of(diagram, precision, scaling, outputs))
    if any(loop.verdict == "marginal" or abs(loop.growth - 1) < NEAR_THE_EDGE for loop in findings.values()):
        paper = {_states_of(key): loop.verdict for key, loop in _judged(diagram, "double", at)[1].items()}
        findings = {key: _beside_paper(loop, paper.get(_states_of(key))) for key, loop in findings.items()}
    report = _reported(diagram, precision, at, states, flow, findings)
    noise = rounding(diagram, precision, scaling, outputs, report.verdict == "stable")

    def with_noise(loop: FeedbackLoop) -> FeedbackLoop:
        if loop.verdict == "stable" and not noise._swamped.isdisjoint(loop.blocks):
            return replace(loop, verdict="unstable", reason=SWAMPED.format(report_text.pole_size(loop.growth)))
        return loop

    remedy = partial(_usable_precision, diagram, precision, scaling, at, outputs)
    return replace(report, loops=tuple(map(with_noise, report.loops)), rounding=noise, _remedy=remedy)


def _beside_paper(loop: FeedbackLoop, on_paper: Verdict | None) -> FeedbackLoop:
    """A loop whose pole rounding has moved onto the unit circle, or off it."""
    match on_paper, loop.verdict:
        case "stable", "marginal":
            return replace(loop, verdict="unstable", growth=1.0, reason=UNDAMPED)
        case "marginal", "stable":
            return replace(loop, verdict="marginal", reason=LEAKS.format(report_text.pole_size(loop.growth)))
        case "marginal", "unstable" if loop.doubling_time:
            return replace(loop, reason=GROWS.format(report_text.pole_size(loop.growth)))
    return loop


def _states_of(key: Feedback) -> frozenset[str]:
    """They tell a loop in any precision. Its blocks do not, since one block may hold several loops, as a PID does."""
    return frozenset(memory.name for memory in key.memories)


def _usable_precision(diagram: Diagram, precision: str, scaling: Scaling, at: At, outputs: list[str] | None) -> str:
    """A sentence on the first of the costlier precisions that is usable. None can mend a fault on paper."""
    tries = [(other, other, scaling) for other in BY_COST[BY_COST.index(precision) + 1 :]]
    if not tries or (on_paper := loops_report(diagram, "double", at).verdict) == "unstable":
        return ""
    if precision == "fixed16" and scaling.wide is not True:
        tries.insert(0, ("fixed16 with --wide all (wide=True)", precision, replace(scaling, wide=True)))
    for name, other, words in tries:
        with contextlib.suppress(DiagramError, DataError):
            report = built_report(diagram, other, words, at, outputs=outputs)
            if report.usable and report.rounding:
                digits = min(report.rounding.digits, MOST_DIGITS)
                return f"It is not usable as it is, but it is in {name}, which leaves {digits:.1f} digits."
    return "" if on_paper == "marginal" else "It is not usable in any precision."


def loops_report(
    diagram: Diagram, precision: str, at: At = None, states: Sequence[str] | None = None
) -> StabilityReport:
    """With the coefficients rounded, but not the signals."""
    return _reported(diagram, precision, at, states, *_judged(diagram, precision, at))


def _judged(diagram: Diagram, precision: str, at: At, wide: Collection[str] = ()) -> tuple[SignalFlow, Findings]:
    """The coefficients of the ``wide`` blocks have 32 bits."""
    flow, findings = judge_diagram(diagram, at, partial(with_rounded_gains, precision, wide))
    return flow, at_operating_points(flow, findings, at)


def _reported(
    diagram: Diagram, precision: str, at: At, states: Sequence[str] | None, flow: SignalFlow, findings: Findings
) -> StabilityReport:
    loops, conditions, channels = tuple(findings.values()), model_conditions(diagram, states), 0
    if (time_step := flow.netlist.time_step) is None:
        live = _feeding_an_output(flow, findings)
        notes = [
            f"No output depends on the loop {report_text.cycle(loop)}, so it cannot spoil a run."
            for key, loop in non_decaying(findings).items()
            if key not in live
        ]
        advice = " ".join([*notes, _advice(diagram, list(live.values()), conditions)]).strip()
    else:
        advice = continuous_advice(loops, time_step, bool(conditions) and all(each.holds for each in conditions))
        channels = delay_channels(flow, [flow.outputs[name] for name in main_outputs(diagram)])
    name = _with_lag(diagram.name or diagram.title or "diagram", diagram)
    name = name if precision == "double" else f"{name}, in {precision}"
    return StabilityReport(name, loops, conditions, advice, channels, diagram, None, partial(tolerance, diagram, at))


def _quick_verdicts(diagram: Diagram) -> list[FeedbackLoop]:
    """The loops that feed an output, from a quick look. A diagram that cannot be judged has none."""
    findings: Findings = {}
    with contextlib.suppress(Exception):  # The run itself reports what is wrong with a diagram.
        flow = SignalFlow(runnable(diagram).netlist)
        findings = _feeding_an_output(flow, judge_each_loop(flow, GLANCE)[0])
        marginal = {key: loop for key, loop in non_decaying(findings).items() if loop.verdict == "marginal"}
        if len(marginal) > 1 or any(key.per_stage for key in marginal):
            findings |= with_coupling(flow, marginal, GLANCE)
    return list(findings.values())


def diverges(diagram: Diagram) -> bool:
    """Whether a quick look finds a loop in which errors grow exponentially."""
    return any(loop.doubling_time for loop in _quick_verdicts(diagram))


def warn_if_unstable(diagram: Diagram) -> None:
    """Give a ``LagflowWarning`` if a quick look finds an unstable loop, or a step that is too long."""
    if not (loops := _quick_verdicts(diagram)):
        return
    # A design function such as pade_excess warns of a poor choice, but is used only for constants.
    tables = {
        name: value
        for name, value in diagram.params.items()
        if isinstance(value, np.ndarray) and value.ndim == 3 and len(value)
    }
    if tables:
        with contextlib.suppress(LagflowError):
            diagram.with_params(**{name: table[len(table) // 2] for name, table in tables.items()})
    name = _with_lag(diagram_name(diagram.name or diagram.title), diagram)
    if loop := next((loop for loop in loops if loop.verdict == "unstable"), None):
        details = " ".join(report_text.sentences(loop))
        warn(f"{name} is unstable, in the loop {report_text.cycle(loop)}. {details} See 'lagflow check'.")
    elif loop := next(filter(is_stiff, loops), None):
        warn(f"{name}: {too_long(loop.time_step or 1.0, loop.fastest)}")
    elif lost := digits_warning(loops):
        warn(f"{name}: {lost} {DISCRETISED}")


def _feeding_an_output(flow: SignalFlow, findings: Findings) -> Findings:
    needed = set(flow.behind(flow.outputs.values()))
    return {key: loop for key, loop in findings.items() if not needed.isdisjoint(key.values)}


def _with_lag(name: str, diagram: Diagram) -> str:
    lag = diagram.params.get("lag")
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
