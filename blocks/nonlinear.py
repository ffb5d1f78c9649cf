"""The everyday nonlinearities of sensors and actuators. Each works on every entry of its input."""

import math
from typing import Literal

import numpy as np

from .base import Block, Operand, Setting, State, register
from .delays import filled
from .sample_time import Paced
from .symbolic.elementary import clip, nearest_whole
from .symbolic.errors import EquationError
from .symbolic.functions import row_sums
from .symbolic.values import Value, constant, select


def limited(signal: Value, low: Value, high: Value) -> Value:
    if (crossed := low > high).is_constant and not crossed.is_zero:
        raise EquationError("low must not be above high")
    return clip(signal, low, high)


def _positive(name: str, value: Value) -> Value:
    if value.is_constant and not (1 - (value > 0)).is_zero:
        raise EquationError(f"{name} must be positive")
    return value


@register
class Saturation(Block):
    """The input, kept between ``low`` and ``high``.

    Parameters
    ----------
    low, high : float, array_like or str, optional
        The limits, for all entries or for each. One that is left out does not limit.

    Examples
    --------
    >>> block = lf.blocks.Saturation(source="u", low=-1, high=1)
    >>> diagram = lf.Diagram(inputs={"u": 1}, blocks={"y": block}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[-3, 0.5, 3])["y"].T
    array([[-1. ,  0.5,  1. ]])
    """

    type: Literal["saturation"] = "saturation"
    low: Operand = -math.inf
    high: Operand = math.inf

    def output(self, signal: Value, low: Value, high: Value) -> Value:
        """The limited input.

        Parameters
        ----------
        signal, low, high : Value
            The input and its limits.
        """
        return limited(signal, low, high)


@register
class DeadZone(Block):
    """Zero while the input is between ``low`` and ``high``, and otherwise how far it is beyond them.

    Parameters
    ----------
    low, high : float, array_like or str
        The ends of the zone, for all entries or for each.

    Examples
    --------
    >>> block = lf.blocks.DeadZone(source="u", low=-1, high=1)
    >>> diagram = lf.Diagram(inputs={"u": 1}, blocks={"y": block}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[-3, 0.5, 3])["y"].T
    array([[-2.,  0.,  2.]])
    """

    type: Literal["dead_zone"] = "dead_zone"
    low: Operand
    high: Operand

    def output(self, signal: Value, low: Value, high: Value) -> Value:
        """What a saturation would cut off.

        Parameters
        ----------
        signal, low, high : Value
            The input and the ends of the zone.
        """
        return signal - limited(signal, low, high)


@register
class Quantiser(Block):
    """The multiple of ``interval`` that is nearest to the input. A tie goes to the even multiple.

    Parameters
    ----------
    interval : float, array_like or str, default 1
        The distance between levels, for all entries or for each.

    Examples
    --------
    >>> block = lf.blocks.Quantiser(source="u", interval=0.5)
    >>> diagram = lf.Diagram(inputs={"u": 1}, blocks={"y": block}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[0.2, 0.3, -1.1])["y"].T
    array([[ 0. ,  0.5, -1. ]])
    """

    type: Literal["quantiser"] = "quantiser"
    interval: Operand = 1

    def output(self, signal: Value, interval: Value) -> Value:
        """The nearest level.

        Parameters
        ----------
        signal, interval : Value
            The input, and the distance between levels.
        """
        return nearest_whole(signal / _positive("interval", interval)) * interval


@register
class RateLimit(Paced):
    """Follow the input, but rise no faster than ``rise`` and fall no faster than ``fall``.

    In continuous time it moves at the start of each step, and holds its output until the next.

    Parameters
    ----------
    rise, fall : float, array_like or str
        The greatest change in a unit of time, or in a step of a discrete diagram. Both are positive, and ``fall`` is
        ``rise`` unless given.
    initial : float, array_like or str, default 0
        The output before the first step.

    Examples
    --------
    >>> block = lf.blocks.RateLimit(source="u", rise=2)
    >>> diagram = lf.Diagram(inputs={"u": 1}, blocks={"y": block}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[5, 5, 5, 0])["y"].T
    array([[2., 4., 5., 3.]])
    """

    type: Literal["rate_limit"] = "rate_limit"
    rise: Operand
    fall: Operand = None
    initial: Setting = 0

    def states(self, signal: Value) -> dict[str, State]:
        """The last output.

        Parameters
        ----------
        signal : Value
            The input.
        """
        return {"last": State(filled(constant(self.initial), signal))}

    def output(self, signal: Value, rise: Value, fall: Value | None, last: Value) -> Value:
        """The input, as far as it is within reach.

        Parameters
        ----------
        signal, rise, fall, last : Value
            The input, the two rates and the last output.
        """
        up, down = _positive("rise", rise), _positive("fall", rise if fall is None else fall)
        return clip(signal, last - down * self._interval, last + up * self._interval)

    def update(self, signal: Value, rise: Value, fall: Value | None, last: Value) -> dict[str, Value]:
        """Remember the output.

        Parameters
        ----------
        signal, rise, fall, last : Value
            As for ``output``.
        """
        return {"last": self.output(signal, rise, fall, last)}


@register
class Lookup(Block):
    """Straight lines through the points ``(x, y)``, and level beyond the first and the last, as ``numpy.interp``.

    Parameters
    ----------
    x, y : (points,) array_like or str
        At least two points, with ``x`` rising.

    Examples
    --------
    >>> block = lf.blocks.Lookup(source="u", x=[0, 1, 3], y=[0, 10, 20])
    >>> diagram = lf.Diagram(inputs={"u": 1}, blocks={"y": block}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[0.5, 2, 9])["y"].T
    array([[ 5., 15., 20.]])
    """

    type: Literal["lookup"] = "lookup"
    x: Setting
    y: Setting

    def output(self, signal: Value) -> Value:
        """The height of the line under each entry.

        Parameters
        ----------
        signal : Value
            The input.
        """
        x, y = np.squeeze(self.x), np.squeeze(self.y)
        if x.ndim != 1 or x.shape != y.shape or len(x) < 2:
            raise EquationError("x and y must be flat lists of one length, with at least two points")
        if not np.isfinite([x, y]).all() or not (np.diff(x) > 0).all():
            raise EquationError("x and y must be finite, and each x must be larger than the one before")
        # A row for each entry of the input, and a column for each line of the table.
        shape = (signal.size, len(x) - 1)
        inside = clip(signal, x[0], x[-1]).reshape(signal.size, 1).stretch(shape)
        starts, ends, levels, slopes = (
            constant(np.broadcast_to(row, shape))
            for row in (x[:-1], [*x[1:-1], math.inf], y[:-1], np.diff(y) / np.diff(x))
        )
        heights = levels + slopes * (inside - starts)
        elsewhere = (inside < starts) + (inside >= ends)
        return row_sums(select(elsewhere, 0, heights)).reshape(*signal.shape)
