"""The step response between any wires of a diagram."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lagflow.analysis.linear.operating_points import At, Point
from lagflow.analysis.linear.signal_flow import Unanalysable, explaining
from lagflow.analysis.linear.wire_taps import Names
from lagflow.analysis.stability.continuous_loops import is_stiff
from lagflow.analysis.stability.diagram_verdict import judge_each_loop
from lagflow.analysis.stability.feedback_loop import FeedbackLoop
from lagflow.analysis.stability.linearisation import Linearisation
from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.runtime.integrator import too_long
from lagflow.support.errors import DataError
from lagflow.support.figures import Target

from .plots import named_curves, plot_steps
from .transfer import Ports, Transfer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_STEPS = 200_000
MOST_POINTS = 20_000
"""Of the response of a differential equation."""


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
    linearisation : Linearisation or None
        Its roundings, the limits that have opened a loop, and its other equilibria.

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
    linearisation: Linearisation | None = None

    def plot(self, path: Target = None) -> Figure:
        """Draw the response against time, and return the Matplotlib figure.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save the figure, as ``.png``, ``.svg`` or ``.pdf``.
        """
        return plot_steps(self.time, named_curves(self.response, self.inputs, self.outputs), path)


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
        ports = Ports(diagram, inputs, outputs, at)
        transfer = ports.transfer
        loops = list(judge_each_loop(ports.flow, None, ports.flow.loops_through(transfer.layout.memories))[0].values())
        duration = _settling_time(transfer, loops) if duration is None else duration
        steps = math.floor(duration / transfer.time_step * (1 + 1e-12))
        if transfer.delays is not None and not transfer.delays.any():
            time, response = _exact_steps(transfer, steps)
        else:
            time, response = _simulated_steps(transfer, loops, steps)
    return StepResponse(time, response, ports.inputs, ports.outputs, ports.point, ports.linearisation)


def _settling_time(transfer: Transfer, loops: Sequence[FeedbackLoop]) -> float:
    """Seven of the slowest time constants leave a thousandth. An undamped oscillation gets 5.6 periods."""
    times = [loop.time_constant or loop.doubling_time or 0.0 for loop in loops]
    swings = [5 / abs(pole.imag) for pole in transfer.poles() if abs(pole.real) < 1e-9 * abs(pole.imag)]
    duration = max(7 * max([0.0, *times, *swings]) + transfer.total_delay, 20 * transfer.interval)
    return duration if transfer.rates is not None else min(duration, MOST_STEPS * transfer.time_step)


def _simulated_steps(transfer: Transfer, loops: Sequence[FeedbackLoop], steps: int) -> tuple[Array, Array]:
    """Step by step, as a run would give it, so the step must be short enough for every loop."""
    if stiff := [loop for loop in loops if is_stiff(loop) or "too long" in loop.reason]:
        raise Unanalysable(stiff[0].reason or too_long(transfer.time_step, stiff[0].fastest))
    if steps > MOST_STEPS:
        raise Unanalysable(f"it would take {steps:,} steps, and the limit is {MOST_STEPS:,}; give a shorter duration")
    count = transfer.matrices.shape[2] - transfer.ports
    unit_steps = np.broadcast_to(np.eye(count), (steps + 1, count, count))
    return np.arange(steps + 1, dtype=float) * transfer.time_step, transfer.run(unit_steps)


def _exact_steps(transfer: Transfer, steps: int) -> tuple[Array, Array]:
    """Of a differential equation, which needs no integration. A long duration is given at every few steps."""
    from scipy.linalg import expm

    rates, count, stride = transfer.rates, transfer.ports, 1 + steps // MOST_POINTS
    assert rates is not None
    width = rates.shape[1]
    # A constant input is one more state: d/dt [s; u] = [[A, B], [0, 0]] [s; u].
    transition = expm(np.vstack([rates[:count], np.zeros((width - count, width))]) * stride * transfer.time_step)
    states = [np.eye(width)[:, count:]]
    with np.errstate(all="ignore"):
        for _ in range(steps // stride):
            states.append(transition @ states[-1])
        return np.arange(len(states), dtype=float) * (stride * transfer.time_step), rates[count:] @ np.array(states)
