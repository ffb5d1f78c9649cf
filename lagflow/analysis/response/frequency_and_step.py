"""Frequency and step responses between any wires of a diagram."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lagflow.analysis.linear.converged_gains import check_requirements, runnable, stationary
from lagflow.analysis.linear.operating_points import At, Point
from lagflow.analysis.linear.poles import Complex
from lagflow.analysis.linear.signal_flow import Flow, Unanalysable
from lagflow.analysis.linear.wire_taps import Names, name_list, tapped
from lagflow.analysis.stability.continuous_loops import is_stiff
from lagflow.analysis.stability.diagram_verdict import each_loop
from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import main_outputs
from lagflow.runtime.integrator import too_long
from lagflow.support.arrays import as_floats
from lagflow.support.errors import DataError, DiagramError
from lagflow.support.figures import Target

from .plots import plot_bode, plot_steps
from .transfer import Path, linear_flow

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_STEPS = 200_000


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    """What `frequency_response` gives.

    Attributes
    ----------
    w : ndarray, shape (frequencies,)
        In radians a step or, if the diagram has a ``time_step``, a unit of time.
    response : ndarray of complex, shape (frequencies, outputs, inputs)
        The factor by which a sine of that frequency is multiplied.
    inputs, outputs : tuple of str
        The name of each entry.
    point : mapping of str to ndarray, or None
        The equilibrium at which the diagram was linearised, if it is not linear.

    Examples
    --------
    >>> lf.frequency_response(lf.load("kalman_filter"), [0, np.pi]).response.real.ravel().round(3)
    array([0.813, 0.187])
    """

    w: Array
    response: Complex
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    point: Point | None = None

    def plot(self, path: Target = None) -> Figure:
        """Draw magnitude and phase against the frequency, and return the Matplotlib figure.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save the figure, as ``.png``, ``.svg`` or ``.pdf``.
        """
        return plot_bode(self.w, _curves(self), path)


@dataclass(frozen=True, eq=False)
class StepResponse:
    """What `step_response` gives.

    Attributes
    ----------
    time : ndarray, shape (times,)
        From zero: in steps or, if the diagram has a ``time_step``, in its unit of time.
    response : ndarray, shape (times, outputs, inputs)
        The change in each output after one entry of an input rises by one.
    inputs, outputs : tuple of str
        The name of each entry.
    point : mapping of str to ndarray, or None
        The equilibrium at which the diagram was linearised, if it is not linear.

    Examples
    --------
    >>> lf.step_response(lf.load("kalman_filter"), 2).response.ravel().round(3)
    array([0.304, 0.494, 0.613])
    """

    time: Array
    response: Array
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    point: Point | None = None

    def plot(self, path: Target = None) -> Figure:
        """Draw the response against time, and return the Matplotlib figure.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save the figure, as ``.png``, ``.svg`` or ``.pdf``.
        """
        return plot_steps(self.time, _curves(self), path)


def _curves(result: FrequencyResponse | StepResponse) -> dict[str, Complex | Array]:
    pairs = np.ndindex(result.response.shape[1:])
    return {f"{result.inputs[j]} → {result.outputs[i]}": result.response[:, i, j] for i, j in pairs}


@contextmanager
def explaining(what: str) -> Iterator[None]:
    try:
        yield
    except Unanalysable as error:
        raise DiagramError(f"the diagram has no {what}: {error}") from None


def steady(diagram: Diagram) -> Diagram:
    """With its converged gains from the start, where it has such a form."""
    diagram = runnable(diagram)
    return stationary(diagram) or diagram


class _Between:
    def __init__(self, diagram: Diagram, inputs: Names, outputs: Names, at: At) -> None:
        diagram = steady(diagram)
        sources, ends = (
            name_list("inputs", inputs, diagram.inputs),
            name_list("outputs", outputs, main_outputs(diagram)),
        )
        if not (sources and ends):
            kind = "outputs" if sources else "inputs"
            raise DiagramError(f"the diagram has no {kind}, so name a wire with {kind}= or --{kind}")
        netlist, taps = tapped(diagram, sources, ends)
        check_requirements(flow := Flow(netlist))
        self.flow, self.point = linear_flow(flow, [tap.input for tap in taps], at)
        self.path = Path.of(self.flow, [(tap.input, tap.entries) for tap in taps])
        self.inputs = _entry_names({name: len(tap.entries) for name, tap in zip(sources, taps, strict=True)})
        self.outputs = _entry_names({name: value.size for name, value in self.flow.outputs.items()})


def _entry_names(sizes: dict[str, int]) -> tuple[str, ...]:
    return tuple(name if size == 1 else f"{name}[{i}]" for name, size in sizes.items() for i in range(size))


def frequency_band(path: Path, poles: Complex, decades: float) -> tuple[float, float]:
    """From so many decades below the slowest of the poles and delays to as many above the fastest."""
    sizes = np.abs([*poles, *([1 / path.longest_way] if path.longest_way else [])])
    sizes = sizes[sizes > 1e-7 * sizes.max(initial=0.0)]
    low, high = (sizes.min(), sizes.max()) if sizes.size else (1.0, 1.0)
    high = math.pi / path.interval if path.rates is None else high * 10**decades
    return float(min(low, high / 10) / 10**decades), float(high)


def frequency_response(
    diagram: Diagram, w: ArrayLike | None = None, *, inputs: Names = None, outputs: Names = None, at: At = None
) -> FrequencyResponse:
    """The frequency response of a diagram at its converged gains.

    In continuous time it is that of the differential equations and dead times themselves. If some blocks are
    sampled, it is the pulse transfer function: the outputs are read at the start of each period.

    Parameters
    ----------
    diagram : Diagram
        Its gains must settle, or repeat.
    w : array_like, optional
        Frequencies, in radians a step or, with a ``time_step``, a unit of time. By default they span its poles.
    inputs : str or iterable of str, optional
        Inputs, or wires to which the sine is added, whole or by entry as in ``error[0]``. By default every input.
    outputs : str or iterable of str, optional
        Outputs or wires. By default the estimate ``x`` of a smoother, or every output of any other diagram.
    at : mapping of str to number or array, optional
        The operating point of a diagram that is not linear, as for `stability`.

    Returns
    -------
    FrequencyResponse

    Examples
    --------
    >>> blocks = {"y": {"type": "continuous_filter", "in": "u", "b": [1], "a": [1, 1]}}
    >>> lag = lf.Diagram(time_step=0.1, inputs={"u": 1}, blocks=blocks, outputs={"y": "y"})
    >>> lf.frequency_response(lag, [1.0]).response
    array([[[0.5-0.5j]]])
    """
    frequencies = None if w is None else np.atleast_1d(as_floats("w", w, DataError))
    if frequencies is not None and (frequencies.ndim > 1 or not frequencies.size or not np.isfinite(frequencies).all()):
        raise DataError("w must be one frequency or a flat list of them, all finite")
    with explaining("frequency response"):
        between = _Between(diagram, inputs, outputs, at)
        if frequencies is None:
            poles = between.path.poles()
            low, high = frequency_band(between.path, poles, 1.5)
            peaks = poles.imag[(poles.imag > low) & (poles.imag < high) & (poles.real < -1e-9 * poles.imag)]
            frequencies = np.union1d(np.geomspace(low, high, 400), peaks)
        response = between.path.response(frequencies)
    return FrequencyResponse(frequencies, response, between.inputs, between.outputs, between.point)


def step_response(
    diagram: Diagram, duration: float | None = None, *, inputs: Names = None, outputs: Names = None, at: At = None
) -> StepResponse:
    """The response of a diagram, at its converged gains and from rest, to a unit step at time zero.

    Parameters
    ----------
    diagram : Diagram
        Its gains must settle, or repeat.
    duration : float, optional
        In steps or, with a ``time_step``, in time. By default it is long enough for the response to settle.
    inputs, outputs : str or iterable of str, optional
        As for `frequency_response`.
    at : mapping of str to number or array, optional
        The operating point of a diagram that is not linear, as for `stability`. The response is then that to a small
        step, scaled up.

    Returns
    -------
    StepResponse

    Examples
    --------
    >>> blocks = {"y": {"type": "delay", "in": "0.5 * y + u"}}
    >>> lf.step_response(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"}), 3).response.ravel()
    array([0.  , 1.  , 1.5 , 1.75])
    """
    if duration is not None and not (isinstance(duration, int | float | np.number) and 0 < duration < math.inf):
        raise DataError(f"duration must be a positive number, but it is {duration!r}")
    with explaining("step response"):
        between = _Between(diagram, inputs, outputs, at)
        path, flow = between.path, between.flow
        own = [key for key in flow.feedback if not set(key.memories).isdisjoint(path.layout.memories)]
        loops = each_loop(flow, None, own)[0].values()
        if duration is None:
            times = [loop.time_constant or loop.doubling_time or 0.0 for loop in loops]
            swings = [5 / abs(pole.imag) for pole in path.poles() if abs(pole.real) < 1e-9 * abs(pole.imag)]
            duration = max(7 * max([0.0, *times, *swings]) + path.longest_way, 20 * path.interval)
            duration = duration if path.rates is not None else min(duration, MOST_STEPS * path.time_step)
        steps = math.floor(duration / path.time_step * (1 + 1e-12))
        if path.delays is not None and not path.delays.any():
            time, response = _exact_steps(path, steps)
        elif stiff := [loop for loop in loops if is_stiff(loop) or "too long" in loop.reason]:
            raise Unanalysable(stiff[0].reason or too_long(path.time_step, stiff[0].fastest))
        elif steps > MOST_STEPS:
            raise Unanalysable(
                f"it would take {steps:,} steps, and the limit is {MOST_STEPS:,}; give a shorter duration"
            )
        else:
            count = len(between.inputs)
            time = np.arange(steps + 1) * path.time_step
            response = path.run(np.broadcast_to(np.eye(count), (steps + 1, count, count)))
    return StepResponse(time, response, between.inputs, between.outputs, between.point)


def _exact_steps(path: Path, steps: int) -> tuple[Array, Array]:
    """Of a differential equation, which needs no integration. A long duration is given at every few steps."""
    from scipy.linalg import expm

    assert path.rates is not None
    count, width, stride = path.ports, path.rates.shape[1], 1 + steps // 20_000
    transition = expm(np.vstack([path.rates[:count], np.zeros((width - count, width))]) * stride * path.time_step)
    states = [np.eye(width)[:, count:]]
    with np.errstate(all="ignore"):
        for _ in range(steps // stride):
            states.append(transition @ states[-1])
        return np.arange(len(states), dtype=float) * (stride * path.time_step), path.rates[count:] @ np.array(states)
