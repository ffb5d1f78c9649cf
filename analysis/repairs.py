"""Other realizations of a diagram's response: the smallest, one in other coordinates, and a verified repair."""

from __future__ import annotations

import contextlib
import warnings
from dataclasses import replace
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from ..blocks.design import rank
from ..blocks.symbolic.operations import Array
from ..blocks.symbolic.values import constant
from ..graphs import Diagram
from ..runtime import Simulation
from ..support.errors import DiagramError, LagflowError, LagflowWarning
from .flow import checked
from .orders import order
from .realizations import Names, StateSpace, SteadyEquations, as_diagram, state_space
from .reduction import POINTS, reduced, response
from .stability.checking import stability
from .stability.wording import pole_size

AGREEMENT = 1e-7


class NoRepair(DiagramError):
    """No stable diagram with the same response was found. The message says why."""


def minimal(diagram: Diagram, inputs: Names = None, outputs: Names = None) -> Diagram:
    """A diagram with the response of ``state_space(diagram)`` and the fewest states, so with no hidden mode.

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
    reading = _discrete(diagram, inputs, outputs)
    full = reading.system(unseen=False)
    small, forecasts = reduced(full), dict[str, Array]()
    if (wider := _with_innovation(reading)) is not None and len((both := reduced(wider)).A) == len(small.A):
        small, forecasts = _less_innovation(both, reading)
    if not _same_response(full, small):
        raise DiagramError("the diagram is too ill-conditioned to reduce: rounding would change its response")
    return _diagram(reading, small, "minimal realization", forecasts)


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
    reading = _discrete(system, None, None)
    plain, wider = reading.system(), _with_innovation(reading, unseen=True)
    if wider is None or wider.states != plain.states:
        return _diagram(reading, plain.transformed(T), "in other coordinates", {})
    changed, forecasts = _less_innovation(wider.transformed(T), reading)
    return _diagram(reading, changed, "in other coordinates", forecasts)


def repair(diagram: Diagram) -> Diagram:
    """``minimal``, once the diagram that it gives has been found stable and to have the same response."""
    try:
        repaired = Diagram.from_dict(minimal(diagram).to_dict())
        same = _same_response(state_space(diagram), state_space(repaired, outputs=repaired.outputs))
    except DiagramError as error:
        raise NoRepair(str(error)) from None
    if not same:
        raise NoRepair("rounding changes the response of the minimal realization")
    if (report := stability(repaired)).verdict != "stable":
        size = pole_size(max(loop.growth for loop in report.loops), 6)
        raise NoRepair(
            f"a pole of size {size} is part of the response itself, so every realization is {report.verdict}"
        )
    return repaired


def _discrete(diagram: Diagram, inputs: Names, outputs: Names) -> SteadyEquations:
    if checked(diagram).netlist.time_step is not None:
        raise DiagramError("only a discrete-time diagram can be realized anew, but this one has a time_step")
    return SteadyEquations(diagram, inputs, outputs)


def _same_response(a: StateSpace, b: StateSpace) -> bool:
    points = POINTS / np.abs(POINTS) * 1.0001
    first, second = (np.array([response(system, point) for point in points]) for system in (a, b))
    terms = (np.abs(a.C) @ np.abs(a.B)).max(axis=1, initial=0.0)[:, None]
    size = np.abs(first).max(axis=(0, 2), initial=0.0)[:, None]
    return bool((np.abs(first - second) <= AGREEMENT * size + 1e-13 * terms).all())


INNOVATION = "(innovation)"


def _with_innovation(reading: SteadyEquations, unseen: bool = False) -> StateSpace | None:
    """The system with a further output: the difference from the first input that is zeroed where that is missing."""
    flow, first = reading.flow, next(iter(reading.inputs.values()), None)
    if first is None or first.shape[1] > 1:
        return None
    for value in flow.masked:
        if value is not first and value.shape == first.shape and value in flow.driven and not value.loops:
            with contextlib.suppress(DiagramError):
                system = reading.system({INNOVATION: value}, unseen)
                direct = system.D[-first.size :]
                diagonal = np.diag(direct.diagonal())
                if rank(constant(diagonal)) == first.size and np.count_nonzero(direct) == first.size:
                    return system
    return None


def _less_innovation(system: StateSpace, reading: SteadyEquations) -> tuple[StateSpace, dict[str, Array]]:
    """The system as it was, and the forecast of the first input that makes the innovation zero."""
    name, value = next(iter(reading.inputs.items()))
    outputs, m = {key: shape for key, shape in system.outputs.items() if key != INNOVATION}, value.size
    forecast = -system.C[-m:] / system.D[-m:].diagonal()[:, None]
    return replace(system, C=system.C[:-m], D=system.D[:-m], outputs=outputs), {name: forecast} if forecast.size else {}


def _diagram(reading: SteadyEquations, system: StateSpace, what: str, forecasts: dict[str, Array]) -> Diagram:
    title = f"{reading.diagram.title or reading.diagram.name or 'Diagram'}, {what}"
    initial = _initial_state(reading, system)
    if initial is None:
        message = "the new diagram starts at rest: what the old one puts out with no input is no motion of its states"
        warnings.warn(message, LagflowWarning, stacklevel=3)
    return as_diagram(
        system, reading.diagram, title, np.zeros(len(system.A)) if initial is None else initial, forecasts
    )


def _initial_state(reading: SteadyEquations, system: StateSpace) -> Array | None:
    """The state from which the system moves as the diagram does with no input, at least after its start-up."""
    size, start = len(system.A), reading.start
    lag = reading.diagram.params.get("lag")
    rows = max(len(system.C), 1)
    # A hidden unstable mode spoils a long run, so the shortest that may determine the state is tried last.
    for count in (
        start + order(reading.diagram) + size + 2,
        max(start, lag if isinstance(lag, int) else 0) + size // rows + 4,
    ):
        inputs = {name: np.zeros((count, *shape)) for name, shape in reading.diagram.inputs.items()}
        try:
            run = Simulation(reading.diagram, "numpy" if count < 100 else "compiled", outputs=system.outputs)
            free = np.hstack([each.reshape(count, -1) for each in run.run(count, **inputs).values()])
        except LagflowError:
            continue
        if not free.any():
            return np.zeros(size)
        views = [system.C]
        while len(views) < count:
            views.append(views[-1] @ system.A)
        units = np.where(free.any(axis=0), np.abs(free).max(axis=0), np.abs(system.C).max(axis=1, initial=1e-300))
        seen, wanted = np.array(views) / units[:, None], free / units
        for first in sorted({0, max(start - 1, 0), start}) if np.isfinite(seen).all() else ():
            matrix = seen[first:].reshape(wanted[first:].size, size)
            state = np.linalg.lstsq(matrix, wanted[first:].ravel(), rcond=1e-11)[0]
            if np.abs(matrix @ state - wanted[first:].ravel()).max() <= AGREEMENT:
                return np.asarray(state, np.float64)
    return None
