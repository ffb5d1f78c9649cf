"""Blocks that take no input."""

import math
from typing import Literal

import numpy as np

from .base import Block, Count, Operand, Setting, register
from .continuous import whole_steps
from .covariance_checks import check_covariance
from .sample_time import Paced, number
from .symbolic.errors import EquationError
from .symbolic.functions import equal, maximum, modulo, normal, sin
from .symbolic.linear_algebra import cholesky, covariance_of
from .symbolic.values import Value, constant, select


@register
class Constant(Block):
    """``out(k) = value``.

    Parameters
    ----------
    value : float, array_like or str
        A number, a vector or a matrix.

    Examples
    --------
    >>> block = lf.blocks.Constant(value=3)
    >>> lf.Simulation(lf.Diagram(blocks={"y": block}, outputs={"y": "y"})).run(2)["y"].T
    array([[3., 3.]])
    """

    type: Literal["constant"] = "constant"
    value: Operand

    def output(self, value: Value) -> Value:
        """The value, at every step.

        Parameters
        ----------
        value : Value
            The constant.
        """
        return value


@register
class Impulse(Block):
    """``value`` at step ``when`` and zero at every other.

    Parameters
    ----------
    value : float, array_like or str, default 1
        The height of the impulse.
    when : int or str, default 0
        Its step.

    Examples
    --------
    >>> block = lf.blocks.Impulse(value=5, when=1)
    >>> lf.Simulation(lf.Diagram(blocks={"y": block}, outputs={"y": "y"})).run(3)["y"].T
    array([[0., 5., 0.]])
    """

    type: Literal["impulse"] = "impulse"
    value: Operand = 1
    when: Operand = 0

    def output(self, value: Value, when: Value, step: Value) -> Value:
        """The value if its step has come, and otherwise zero.

        Parameters
        ----------
        value, when, step : Value
            The height, its step, and the number of the present step.
        """
        return select(equal(step, when), value, 0)


@register
class Step(Paced):
    """``initial`` before the time ``when``, and ``value`` from then on.

    Parameters
    ----------
    value, initial : float, array_like or str, default 1 and 0
        The output after the step and before it.
    when : float or str, default 0
        A time, or the number of a step in a discrete diagram. In continuous time it must be a whole number of steps.

    Examples
    --------
    >>> block = lf.blocks.Step(value=5, when=2)
    >>> lf.Simulation(lf.Diagram(blocks={"y": block}, outputs={"y": "y"})).run(4)["y"].T
    array([[0., 0., 5., 5.]])
    """

    type: Literal["step"] = "step"
    value: Operand = 1
    when: Setting = 0
    initial: Operand = 0

    def output(self, value: Value, initial: Value, step: Value) -> Value:
        """One level or the other. It changes between steps, so that no integration sees it early.

        Parameters
        ----------
        value, initial, step : Value
            The two levels, and the number of the step.
        """
        when = max(number("when", self.when), 0.0)
        if self._is_sampled:
            return select(step < math.ceil(when / self._interval * (1 - 1e-12)), initial, value)
        return select(step < whole_steps("when", when, self._interval, 0), initial, value)


class Waveform(Block):
    """A function of time, which in a discrete diagram is the number of the step."""

    @property
    def is_continuous(self) -> bool:
        """False, since it needs no ``time_step`` and may have a ``sample_time``."""
        return False


@register
class Ramp(Waveform):
    """``initial`` until the time ``when``, and from there a straight line that rises at ``slope``.

    Parameters
    ----------
    slope : float, array_like or str, default 1
        The rise in a unit of time, or in a step of a discrete diagram.
    when : float or str, default 0
        The time at which it starts to rise.
    initial : float, array_like or str, default 0
        The output until then.

    Examples
    --------
    >>> block = lf.blocks.Ramp(slope=2, when=1)
    >>> lf.Simulation(lf.Diagram(blocks={"y": block}, outputs={"y": "y"})).run(4)["y"].T
    array([[0., 0., 2., 4.]])
    """

    type: Literal["ramp"] = "ramp"
    slope: Operand = 1
    when: Operand = 0
    initial: Operand = 0

    def output(self, slope: Value, when: Value, initial: Value, time: Value) -> Value:
        """The height of the line.

        Parameters
        ----------
        slope, when, initial, time : Value
            The block's keys, and the time.
        """
        return initial + slope * maximum(time - when, 0)


@register
class Sine(Waveform):
    """``out(t) = offset + amplitude sin(2 pi frequency t + phase)``.

    Parameters
    ----------
    frequency : float, array_like or str
        In cycles for each unit of time, or for each step of a discrete diagram.
    amplitude : float, array_like or str, default 1
        The greatest distance from ``offset``.
    phase : float, array_like or str, default 0
        In radians.
    offset : float, array_like or str, default 0
        The mean.

    Examples
    --------
    >>> block = lf.blocks.Sine(frequency=0.25, offset=1)
    >>> lf.Simulation(lf.Diagram(blocks={"y": block}, outputs={"y": "y"})).run(4)["y"].T.round(9)
    array([[1., 2., 1., 0.]])
    """

    type: Literal["sine"] = "sine"
    frequency: Operand
    amplitude: Operand = 1
    phase: Operand = 0
    offset: Operand = 0

    def output(self, frequency: Value, amplitude: Value, phase: Value, offset: Value, time: Value) -> Value:
        """The height of the wave.

        Parameters
        ----------
        frequency, amplitude, phase, offset, time : Value
            The block's keys, and the time.
        """
        return offset + amplitude * sin(2 * math.pi * frequency * time + phase)


@register
class Periodic(Block):
    """Take ``values``, a list of numbers, vectors or matrices, in turn and start again.

    Parameters
    ----------
    values : (period,), (period, n) or (period, n, m) array_like, or str
        The outputs of one period.

    Examples
    --------
    >>> block = lf.blocks.Periodic(values=[1, 2])
    >>> lf.Simulation(lf.Diagram(blocks={"y": block}, outputs={"y": "y"})).run(5)["y"].T
    array([[1., 2., 1., 2., 1.]])
    """

    type: Literal["periodic"] = "periodic"
    values: Setting

    def output(self, step: Value) -> Value:
        """The entry whose turn it is.

        Parameters
        ----------
        step : Value
            The number of the step.
        """
        table = np.atleast_1d(self.values)
        if not table.size:
            raise EquationError("values is empty")
        rows, columns = (*table.shape[1:], 1, 1)[:2]
        return constant(table.reshape(len(table), -1))[modulo(step, len(table))].reshape(rows, columns)


@register
class Noise(Paced):
    """White Gaussian noise. A seed always gives the same run, and blocks of different names are independent.

    Parameters
    ----------
    cov : float, (n, n) array_like or str, default 1
        The covariance of each sample. A number is the variance of every entry.
    width : int or str, optional
        The number of entries, if ``cov`` is a number.
    seed : int or str, default 0
        Another seed gives another run.
    density : float, (n, n) array_like or str, optional
        In place of ``cov``, in continuous time: the spectral density, so that the integral of the noise over a time t
        has the covariance ``density * t`` whatever the step. Each sample is held until the next.

    Examples
    --------
    >>> block = lf.blocks.Noise(cov=4)
    >>> noise = lf.Simulation(lf.Diagram(blocks={"y": block}, outputs={"y": "y"})).run(10_000)["y"]
    >>> print(noise.std().round(1))
    2.0
    """

    type: Literal["noise"] = "noise"
    cov: Operand = 1
    width: Count = None
    seed: Operand = 0
    density: Operand = None

    def output(self, cov: Value, seed: Value, identity: Value, step: Value, density: Value | None = None) -> Value:
        """One sample.

        Parameters
        ----------
        cov : Value
            Its covariance.
        seed, identity, step : Value
            The whole numbers on which alone the sample depends.
        density : Value, optional
            The spectral density, which then sets the covariance.
        """
        name = "cov"
        if density is not None:
            if "cov" in self.model_fields_set:
                raise EquationError("give cov or density, not both")
            if self._time_step is None:
                raise EquationError("a density is for continuous time; give cov, or give the diagram a time_step")
            name, cov = "density", density / self._interval
        cov = covariance_of(cov, self.width or 1)
        if self.width is not None and cov.shape[0] != self.width:
            raise EquationError(f"width is {self.width}, but {name} is {cov.shape[0]}x{cov.shape[1]}")
        factor = cholesky(cov)
        if cov.data is not None:
            check_covariance(name, cov.data, EquationError)
        return factor @ normal((cov.shape[0], 1), seed, *identity, step)
