"""Whether two linear diagrams have the same response, and where they first differ."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lagflow.analysis.linear.poles import Indices
from lagflow.analysis.linear.signal_flow import Unanalysable, checked
from lagflow.analysis.linear.wire_taps import Names, name_list
from lagflow.analysis.stability.diagram_verdict import judge_diagram
from lagflow.analysis.stability.feedback_loop import FeedbackLoop, for_json
from lagflow.analysis.stability.report_text import listed
from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import main_outputs
from lagflow.support.errors import DiagramError
from lagflow.support.messages import counted, spelled

from . import report_text
from .response_difference import ResponseDifference
from .settled_equations import Ports, SettledEquations, Ticks, as_analysed, common_ticks

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Equivalence:
    """What `equivalent` finds. It is true if the diagrams are equivalent, and printing it gives the report in words.

    Attributes
    ----------
    names : (str, str)
        Those of the two diagrams.
    equal : bool
        Whether they have the same response, to rounding error.
    input, output : str or None
        The entries between which they first differ.
    after : int, float or None
        How long after an impulse they do: in steps or, in continuous time, as a time. Before it, this is negative.
    hidden : (tuple of FeedbackLoop, tuple of FeedbackLoop)
        For each diagram, the loops with a mode that does not decay, and that its response does not show.
    notes : tuple of str
        The findings, as sentences.

    Examples
    --------
    >>> found = lf.equivalent(lf.load("innovation_ladder"), lf.load("meditch"))
    >>> found.equal, [[loop.verdict for loop in loops] for loops in found.hidden]
    (True, [[], ['unstable']])
    """

    names: tuple[str, str]
    equal: bool
    hidden: tuple[tuple[FeedbackLoop, ...], tuple[FeedbackLoop, ...]]
    notes: tuple[str, ...]
    input: str | None = None
    output: str | None = None
    after: float | None = None

    def __bool__(self) -> bool:
        return self.equal

    def __str__(self) -> str:
        hiding = [
            f"{name} hides {'an UNSTABLE' if any(loop.verdict == 'unstable' for loop in loops) else 'a MARGINAL'} mode"
            for name, loops in zip(self.names, self.hidden, strict=True)
            if loops
        ]
        verdict = f"equivalent on paper, but {listed(hiding)}" if hiding else "equivalent"
        headline = f"{' and '.join(self.names)}: {verdict if self.equal else 'DIFFERENT'}"
        return "\n".join([headline, *report_text.paragraphs(self.notes)])

    __repr__ = __str__

    def to_dict(self) -> dict[str, object]:
        """Plain data for JSON."""
        hidden = [[loop.to_dict() for loop in loops] for loops in self.hidden]
        return {"format": FORMAT, **{name: for_json(value) for name, value in vars(self).items()}, "hidden": hidden}


def equivalent(a: Diagram, b: Diagram, outputs: Names = None) -> Equivalence:
    """Whether two linear diagrams have the same response, once their gains have settled.

    Of initial values, only what never dies away counts.
    Inputs and outputs are matched by name or, if each diagram has only one, whatever it is called.

    Parameters
    ----------
    a, b : Diagram
        Linear, with gains that settle or repeat. Both are in discrete time, or both in continuous time.
    outputs : str or iterable of str, optional
        The wires to compare. By default the estimate ``x`` if either is a smoother, and otherwise all the outputs.

    Returns
    -------
    Equivalence

    Examples
    --------
    >>> ladder = lf.load("innovation_ladder", lag=3)
    >>> bool(lf.equivalent(ladder, lf.load("sliding_window", lag=3)))
    True
    >>> found = lf.equivalent(ladder, ladder.with_params(lag=4))
    >>> found.equal, found.input, found.output, found.after
    (False, 'z', 'x', 0)
    """
    diagrams = checked(a), checked(b)
    first, second = (each.name or each.title for each in diagrams)
    names = (first, second) if first and second and first != second else ("the first diagram", "the second diagram")
    inputs = _matched([[name for name, shape in each.inputs.items() if math.prod(shape)] for each in diagrams])
    wires = _matched([name_list("outputs", outputs, _compared(each, diagrams)) for each in diagrams])
    if not all(wires):
        raise DiagramError("a diagram with no outputs has no response to compare")
    sides = [_side(*each) for each in zip(names, diagrams, map(Ports, inputs, wires), strict=True)]
    hidden = sides[0].hidden, sides[1].hidden
    hiding = [f"In {side.name}: {report_text.lasting_loop(loop)}" for side in sides for loop in side.hidden]
    if mismatch := next(_mismatches(*sides), None):
        return Equivalence(names, False, hidden, (mismatch, *hiding))
    starting = [side for side in sides if side.lasting and side.equations.has_start_up]
    try:
        ticks = _ticks(sides)
        difference = ResponseDifference(sides[0].equations, sides[1].equations, ticks, counts_start=not starting)
    except (Unanalysable, np.linalg.LinAlgError) as error:
        raise DiagramError(f"the diagrams cannot be compared: {error}") from None
    if (place := difference.first()) is None:
        notes = [_same_or_offset(sides[0], difference.offset_outputs)]
        notes += [f"In {side.name}: {report_text.START_UP}" for side in starting]
        notes += _drift(sides)
        return Equivalence(names, not len(difference.offset_outputs), hidden, (*notes, *hiding))
    source, output = sides[0].entries("input")[place.input], sides[0].entries("output")[place.output]
    after = place.age * ticks.duration if ticks else place.age
    when = f"from a time of {after:.6g} after" if ticks else _steps_from(place.age)
    at = f", seen at step {place.step} of every {place.period}" * (place.period > 1)
    by = "" if ticks else f", by {place.size:.3g}"
    note = f"They first differ in {output}, {when} a unit impulse at {source}{at}{by}."
    return Equivalence(names, False, hidden, (note, *hiding), source, output, after)


class _Side(NamedTuple):
    name: str
    ports: Ports
    equations: SettledEquations
    hidden: tuple[FeedbackLoop, ...]
    lasting: list[FeedbackLoop]
    """The loops on the way to its outputs that have a mode that does not decay, hidden or not."""

    def sizes(self, kind: str) -> dict[str, int]:
        names, values = (
            (self.ports.inputs, self.equations.inputs)
            if kind == "input"
            else (self.ports.outputs, self.equations.outputs)
        )
        return {name: value.size for name, value in zip(names, values, strict=True)}

    def entries(self, kind: str) -> list[str]:
        return [name if size == 1 else f"{name}[{i}]" for name, size in self.sizes(kind).items() for i in range(size)]


def _side(name: str, diagram: Diagram, ports: Ports) -> _Side:
    if diagram.spec.estimates and diagram.spec.estimates.row:
        advice = f"{spelled('verify', 'lagflow verify without --against')} says whether it is optimal"
        raise DiagramError(f"{name} estimates one row, so it has no settled response to compare; {advice}")
    diagram = as_analysed(diagram)
    try:
        equations = SettledEquations(diagram, ports)
    except Unanalysable as error:
        advice = f"{spelled('Simulation', 'lagflow run')} can run both on the same data"
        raise DiagramError(f"{name} has no settled linear response to compare: {error}; {advice}") from None
    loops = [loop for loop in judge_diagram(diagram, None)[1].values() if loop.verdict in ("marginal", "unstable")]
    hidden = tuple(loop for loop in loops if loop.hidden is not False)
    return _Side(name, ports, equations, hidden, equations.own(loops))


def _compared(diagram: Diagram, both: Sequence[Diagram]) -> list[str]:
    """Beside a smoother's estimate, another diagram's further outputs do not count."""
    if "x" in diagram.outputs and any(main_outputs(each) == ["x"] for each in both):
        return ["x"]
    return main_outputs(diagram)


def _matched(names: Sequence[list[str]]) -> list[list[str]]:
    """The second diagram's in the order of the first's."""
    first, second = names
    return [first, [*(name for name in first if name in second), *(name for name in second if name not in first)]]


def _mismatches(a: _Side, b: _Side) -> Iterator[str]:
    """What tells two diagrams apart before any response does."""
    for kind in ("input", "output"):
        first, second = a.sizes(kind), b.sizes(kind)
        is_named_alike = first.keys() == second.keys() or len(first) == len(second) == 1
        if not is_named_alike or list(first.values()) != list(second.values()):
            own, other = (", ".join(f"{name} of {size}" for name, size in each.items()) for each in (first, second))
            yield f"Their {kind}s do not match: {a.name} has {own or 'none'}, and {b.name} has {other or 'none'}."
    steps = [side.equations.flow.netlist.time_step for side in (a, b)]
    if a.equations.is_continuous or b.equations.is_continuous:
        if None in steps:
            yield "One is in continuous time, and the other has no time step."
    elif None not in steps and steps[0] != steps[1]:
        yield f"They take steps of {steps[0]:g} and of {steps[1]:g}."


def _ticks(sides: Sequence[_Side]) -> Ticks | None:
    equations = [side.equations for side in sides]
    return common_ticks(equations, np.zeros(0, complex)) if any(each.is_continuous for each in equations) else None


def _steps_from(age: int) -> str:
    return f"{counted(abs(age), 'step')} {'after' if age > 0 else 'before'}" if age else "at the step of"


def _drift(sides: Sequence[_Side]) -> list[str]:
    shown = [(side.name, loop) for side in sides for loop in side.lasting if loop.hidden is False]
    warning = "In a mode that does not decay, even a difference too small to tell from rounding adds up."
    return [warning] * bool(shown) + [f"In {name}: {report_text.lasting_loop(loop)}" for name, loop in shown]


def _same_or_offset(side: _Side, offset: Indices) -> str:
    if len(offset):
        where = listed([side.entries("output")[entry] for entry in offset])
        return (
            f"They respond alike to their inputs, but their constants or initial values leave a difference in {where}."
        )
    return f"Their settled responses at {listed(side.ports.outputs)} are the same. What dies away is not compared."
