"""The frequency response between any wires of a diagram."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lagflow.analysis.equilibrium.operating_points import At, Point
from lagflow.analysis.linear.poles import Complex
from lagflow.analysis.linear.signal_flow import explaining
from lagflow.analysis.linear.wire_taps import Names
from lagflow.analysis.stability.linearisation_notes import Linearisation
from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.support.arrays import as_floats
from lagflow.support.errors import DataError
from lagflow.support.figures import Target

from .plots import named_curves, plot_bode
from .transfer import Ports, warn_of_lost_digits

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    linearisation : Linearisation or None
        Its roundings, the limits that have opened a loop, and its other equilibria.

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
    linearisation: Linearisation | None = None

    def plot(self, path: Target = None) -> Figure:
        """Draw magnitude and phase against the frequency, and return the Matplotlib figure.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save the figure, as ``.png``, ``.svg`` or ``.pdf``.
        """
        return plot_bode(self.w, named_curves(self.response, self.inputs, self.outputs), path)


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
        ports = Ports(diagram, inputs, outputs, at)
        if frequencies is None:
            poles = ports.transfer.poles()
            low, high = ports.transfer.frequency_band(poles, 1.5)
            peaks = poles.imag[(poles.imag > low) & (poles.imag < high) & (poles.real < -1e-9 * poles.imag)]
            frequencies = np.union1d(np.geomspace(low, high, 400), peaks)
        response = ports.transfer.response(frequencies)
        warn_of_lost_digits("the response", response, ports.transfer.nudged().response(frequencies), np.abs(response))
    return FrequencyResponse(frequencies, response, ports.inputs, ports.outputs, ports.point, ports.linearisation)
