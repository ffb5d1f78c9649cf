"""Other realizations of a diagram's response: the smallest, one in other coordinates, and a verified repair."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from lagflow.analysis.linear.signal_flow import checked
from lagflow.analysis.linear.sources_as_inputs import sources_as_inputs
from lagflow.analysis.linear.transfer_matrices import transfer_matrix
from lagflow.analysis.linear.wire_taps import Names, name_list
from lagflow.analysis.precision.rounding_report import ENOUGH_DIGITS, USABLE_DIGITS
from lagflow.analysis.stability.report_text import pole_size
from lagflow.analysis.stability_check import built_report, loops_report
from lagflow.blocks.design.controllability import rank
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import constant
from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import is_smoother
from lagflow.runtime.precision.formats import Scaling
from lagflow.support.errors import DiagramError
from lagflow.support.messages import warn

from .initial_state import AGREEMENT, fitted_state, same_outputs
from .order_reduction import POINTS, reduced
from .second_order_sections import in_sections
from .state_space import OFFSET, START, StateSpace, SteadyEquations
from .state_space_diagram import as_diagram

INNOVATION = "(innovation)"
OTHER_START = "it starts up in a way that constant gains cannot follow, so its first outputs differ"


class NoRepair(DiagramError):
    """No stable diagram with the same outputs was found. The message says why."""


def minimal(diagram: Diagram, inputs: Names = None, outputs: Names = None) -> Diagram:
    """A diagram with the response of ``state_space(diagram)`` and the fewest states, so with no hidden mode.

    Constants, noise and initial values are kept, with the modes that they drive.

    Parameters
    ----------
    diagram : Diagram
        Linear, in discrete time, and with gains that settle.
    inputs, outputs : str or iterable of str, optional
        By default every input, and the estimate ``x`` of a smoother or every output of any other diagram.

    Returns
    -------
    Diagram

    Examples
    --------
    >>> repaired = lf.minimal(lf.load("meditch", lag=5))
    >>> lf.stability(repaired).verdict, lf.order(repaired)
    ('stable', 5)
    """
    return _with_warning(*_Realizer(diagram, inputs, outputs).realized(reduced, "minimal realization"))


@overload
def change_coordinates(system: Diagram, T: ArrayLike) -> Diagram: ...
@overload
def change_coordinates(system: StateSpace, T: ArrayLike) -> StateSpace: ...
def change_coordinates(system: Diagram | StateSpace, T: ArrayLike) -> Diagram | StateSpace:
    """The same response with the state ``T s``, where ``s`` is the state of ``state_space(system)``.

    Parameters
    ----------
    system : Diagram or StateSpace
        A diagram must be linear and in discrete time.
    T : array_like, shape (n, n)
        An invertible matrix.

    Returns
    -------
    Diagram or StateSpace
        Of the same kind as ``system``.

    Examples
    --------
    >>> system = lf.state_space(lf.load("kalman_filter"))
    >>> lf.change_coordinates(system, [[2.0]]).B / system.B
    array([[2.]])
    """
    if isinstance(system, StateSpace):
        return system.transformed(T)
    realizer = _Realizer(system, None, None)
    return _with_warning(*realizer.realized(lambda own: own.transformed(T), "in other coordinates", unseen=True))


def _with_warning(diagram: Diagram, is_same: bool) -> Diagram:
    if not is_same:
        warn(f"the new diagram has the old one's response, but {OTHER_START}")
    return diagram


def repair(diagram: Diagram, precision: str | None = None, scaling: Scaling | None = None) -> Diagram:
    """A stable diagram whose outputs have been found the same: the minimal one, unless that keeps too few digits."""
    try:
        realizer = _Realizer(diagram, None, None)
        smallest, is_same = realizer.realized(reduced, "minimal realization")
    except DiagramError as error:
        raise NoRepair(str(error)) from None
    if (report := loops_report(smallest, "double")).verdict != "stable":
        size = pole_size(max(loop.growth for loop in report.loops), 6)
        raise NoRepair(
            f"a pole of size {size} is part of the response itself, so every realization is {report.verdict}"
        )
    if not is_same:
        raise NoRepair(f"{OTHER_START}. A filter within it can be given stationary=true")
    if precision is None:
        return smallest
    best, most = smallest, -math.inf
    of_ports = (scaling or Scaling()).of_ports({*smallest.inputs, *smallest.outputs})
    for candidate in realizer.alternatives(smallest):
        with contextlib.suppress(DiagramError):
            report = built_report(candidate, precision, of_ports)
            if report.verdict == "stable" and report.rounding and report.rounding.digits > most:
                best, most = candidate, report.rounding.digits
        if most >= ENOUGH_DIGITS:
            break
    if most < USABLE_DIGITS:
        raise NoRepair(f"no realization that was tried keeps a digit in {precision}; use a longer word")
    return best


class _Realizer:
    def __init__(self, diagram: Diagram, inputs: Names, outputs: Names) -> None:
        if checked(diagram).netlist.time_step is not None:
            raise DiagramError("only a discrete-time diagram can be realized anew, but this one has a time_step")
        bare, self.sources = sources_as_inputs(diagram)
        self.equations = SteadyEquations(bare, [*name_list("inputs", inputs, diagram.inputs), *self.sources], outputs)
        flow = self.equations.flow
        if rounded := [value for value in flow.behind(self.equations.outputs.values()) if value in flow.rounded]:
            raise DiagramError(f"{flow.blame(rounded[0])} rounds its signal, which a new realization would leave out")
        self.original = diagram if self.sources else self.equations.diagram

    def _title(self, what: str) -> str:
        return f"{self.original.title or self.original.name or 'Diagram'}, {what}"

    def realized(
        self, change: Callable[[StateSpace], StateSpace], what: str, unseen: bool = False
    ) -> tuple[Diagram, bool]:
        """The diagram of the changed system, and whether it gives the same outputs from the first step."""
        attempts = []
        # A smoother's initial values serve its start-up, and most often need no state of their own.
        for started in (False, True) if is_smoother(self.original) else (True,):
            full, system, forecasts = self._changed(change, unseen, started)
            if not _same_response(full, system):
                raise DiagramError("the diagram is too ill-conditioned to change: rounding would alter its response")
            initial, system = system.B[:, -1], _without(system, START)
            system = system if system.B[:, -1].any() or system.D[:, -1].any() else _without(system, OFFSET)
            build = partial(
                as_diagram, system, self.original, self._title(what), forecasts=forecasts, sources=self.sources
            )
            attempts.append(build(initial=initial))
            if self._is_same(attempts[-1], full):
                return attempts[-1], True
            fitted = fitted_state(self.equations, system)
            if fitted is not None and self._is_same(refitted := build(initial=fitted), full):
                return refitted, True
        return attempts[0], False

    def _is_same(self, other: Diagram, full: StateSpace) -> bool:
        return same_outputs(self.original, other, self.equations.start, full)

    def _changed(
        self, change: Callable[[StateSpace], StateSpace], unseen: bool, started: bool
    ) -> tuple[StateSpace, StateSpace, dict[str, Array]]:
        """The system before and after, and the forecast that stands in for a gap if it takes no more states."""

        def prepared(system: StateSpace) -> StateSpace:
            return system if started else replace(system, B=np.pad(system.B[:, :-1], [(0, 0), (0, 1)]))

        full = prepared(self.equations.system(unseen=unseen, driven=True))
        changed, wider = change(full), self._with_innovation(unseen)
        if wider is None or (unseen and wider.states != full.states):
            return full, changed, {}
        if len((both := change(prepared(wider))).A) != len(changed.A) or not len(both.A):
            return full, changed, {}
        name, value = next(iter(self.equations.inputs.items()))
        forecast = -both.C[-value.size :] / both.D[-value.size :].diagonal()[:, None]
        narrower = replace(both, C=both.C[: -value.size], D=both.D[: -value.size], outputs=changed.outputs)
        return full, narrower, {name: forecast}

    def _with_innovation(self, unseen: bool) -> StateSpace | None:
        """The system with a further output: the difference from the first input that is zeroed in its gaps."""
        flow, first = self.equations.flow, next(iter(self.equations.inputs.values()), None)
        if first is None or first.shape[1] > 1:
            return None
        for value in flow.masked:
            if value is not first and value.shape == first.shape and value in flow.driven and not value.loops:
                with contextlib.suppress(DiagramError):
                    system = self.equations.system({INNOVATION: value}, unseen, driven=True)
                    direct = system.D[-first.size :]
                    diagonal = np.diag(direct.diagonal())
                    if rank(constant(diagonal)) == first.size and np.count_nonzero(direct) == first.size:
                        return system
        return None

    def alternatives(self, smallest: Diagram) -> Iterator[Diagram]:
        """Realizations of the same outputs, which differ in their rounding."""
        yield smallest
        system = SteadyEquations(smallest, None, list(smallest.outputs)).system()
        sections = in_sections(system, self._title("second-order sections"))
        if sections and not is_smoother(self.original) and self._is_same(sections, self.equations.system()):
            again = SteadyEquations(sections, None, list(sections.outputs)).system()
            if _same_response(system, again) and not (self.sources or self.equations.flow.masked):
                yield sections
        with contextlib.suppress(DiagramError):
            balanced, is_same = self.realized(partial(reduced, balanced=True), "balanced realization")
            if is_same:
                yield balanced


def _without(system: StateSpace, last: str) -> StateSpace:
    inputs = {name: shape for name, shape in system.inputs.items() if name != last}
    return replace(system, B=system.B[:, :-1], D=system.D[:, :-1], inputs=inputs)


def _same_response(a: StateSpace, b: StateSpace) -> bool:
    first, second = (transfer_matrix(each.A, each.B, each.C, each.D, POINTS) for each in (a, b))
    terms = (np.abs(a.C) @ np.abs(a.B)).max(axis=1, initial=0.0)[:, None]
    size = np.abs(first).max(axis=(0, 2), initial=0.0)[:, None]
    return bool((np.abs(first - second) <= AGREEMENT * size + 1e-13 * terms).all())
