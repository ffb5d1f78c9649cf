"""The step response between any wires of a diagram."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lagflow.analysis.discretisation.periodic_systems import PeriodicSystem
from lagflow.analysis.equilibrium.operating_points import At, Point
from lagflow.analysis.linear.signal_flow import Unanalysable, explaining
from lagflow.analysis.linear.wire_taps import Names
from lagflow.analysis.stability.continuous_loops import is_stiff
from lagflow.analysis.stability.diagram_verdict import judge_each_loop
from lagflow.analysis.stability.feedback_loop import FeedbackLoop
from lagflow.analysis.stability.linearisation_notes import Linearisation
from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.runtime.integrator import too_long
from lagflow.support.errors import DataError
from lagflow.support.figures import Target
from lagflow.support.messages import warn

from .plots import named_curves, plot_steps
from .transfer import Ports, Transfer, warn_of_lost_digits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_STEPS = 200_000
MOST_POINTS = 20_000
"""Of the response of a differential equation."""
SETTLED, MOST_DOUBLINGS = 0.01, 8
"""A response has settled if it moves by less than this share of its peak in its last time constant."""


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
        In steps or, with a ``time_step``, in time. By default it is long enough for the response to settle, and
        warns if that would take over 200,000 samples.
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
        loops = list(judge_each_loop(ports.flow, None, ports.flow.loops_through(transfer.memories))[0].values())
        _check_step(transfer, loops)
        response, stride = _until_settled(transfer, loops) if duration is None else _run(transfer, duration)
        time = np.arange(len(response), dtype=float) * (stride * transfer.time_step)
        peaks = np.maximum.accumulate(np.abs(response))  # So far, so that a mode that grows does not mask an error.
        nudged = transfer.nudged().run(_unit_steps(transfer, len(response)), stride)
        warn_of_lost_digits("the response", response, nudged, peaks)
    return StepResponse(time, response, ports.inputs, ports.outputs, ports.point, ports.linearisation)


def _unit_steps(transfer: Transfer, count: int) -> Array:
    return np.broadcast_to(np.eye(transfer.inputs), (count, transfer.inputs, transfer.inputs))


def _run(transfer: Transfer, duration: float) -> tuple[Array, int]:
    """The response, and the steps from each of its rows to the next."""
    steps = math.floor(duration / transfer.time_step * (1 + 1e-12))
    stride = _stride(transfer.tick, steps)
    return transfer.run(_unit_steps(transfer, steps // stride + 1), stride), stride


def _until_settled(transfer: Transfer, loops: Sequence[FeedbackLoop]) -> tuple[Array, int]:
    """Modes in series take longer than the slowest alone, so a stable response is lengthened while it still moves."""
    duration, longest = _settling_time(transfer, loops), MOST_STEPS * (transfer.tick or math.inf) * transfer.time_step
    is_stable = all(loop.verdict == "stable" for loop in loops)
    window = max([0.0, *(loop.time_constant or 0.0 for loop in loops)])
    for _ in range(MOST_DOUBLINGS):
        response, stride = _run(transfer, min(duration, longest))
        if duration > longest:
            break
        period, rows = max(transfer.steps // stride, 1), int(window / (stride * transfer.time_step))
        last = response[::-1][: rows + 1 : period]
        if not is_stable or (np.ptp(last, axis=0) <= SETTLED * np.abs(response).max(axis=0)).all():
            return response, stride
        duration *= 2
    end = (len(response) - 1) * stride * transfer.time_step
    warn(
        f"the step response ends at {end:,.6g}, before its slowest mode has run its course, which takes about "
        f"{duration:.3g}. It is limited to {MOST_STEPS:,} samples; frequency_response at zero gives a final value"
    )
    return response, stride


def _settling_time(transfer: Transfer, loops: Sequence[FeedbackLoop]) -> float:
    """Seven of the slowest time constants leave a thousandth. An undamped oscillation gets 5.6 periods."""
    times = [loop.time_constant or loop.doubling_time or 0.0 for loop in loops]
    swings = [5 / abs(pole.imag) for pole in transfer.poles() if abs(pole.real) < 1e-9 * abs(pole.imag)]
    return max(7 * max([0.0, *times, *swings]) + transfer.total_delay, 20 * transfer.interval)


def _check_step(transfer: Transfer, loops: Sequence[FeedbackLoop]) -> None:
    """Equations with no exact solution are followed as a run would, so the step must be short enough for every loop."""
    stiff = [loop for loop in loops if is_stiff(loop) or "too long" in loop.reason]
    if stiff and isinstance(transfer.system, PeriodicSystem):
        raise Unanalysable(stiff[0].reason or too_long(transfer.time_step, stiff[0].fastest))


def _stride(tick: int, steps: int) -> int:
    """A long response is given at every few steps."""
    if not tick:
        return 1 + steps // MOST_POINTS
    if steps > MOST_STEPS * tick:
        most = MOST_STEPS * tick
        raise Unanalysable(f"it would take {steps:,} steps, and the limit is {most:,}; give a shorter duration")
    return next(stride for stride in range(max(-(-steps // MOST_STEPS), 1), tick + 1) if tick % stride == 0)
