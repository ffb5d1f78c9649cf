"""Blocks that take no input."""

from typing import Literal

import numpy as np

from .base import Block, Count, Operand, Setting, register
from .covariances import check_covariance
from .symbolic.algebra import cholesky, covariance_of
from .symbolic.functions import equal, modulo, normal
from .symbolic.values import EquationError, Value, constant, select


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
class Noise(Block):
    """White Gaussian noise. A seed always gives the same run, and blocks of different names are independent.

    Parameters
    ----------
    cov : float, (n, n) array_like or str, default 1
        The covariance of each sample. A number is the variance of every entry.
    width : int or str, optional
        The number of entries, if ``cov`` is a number.
    seed : int or str, default 0
        Another seed gives another run.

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

    def output(self, cov: Value, seed: Value, identity: Value, step: Value) -> Value:
        """One sample.

        Parameters
        ----------
        cov : Value
            Its covariance.
        seed, identity, step : Value
            The whole numbers on which alone the sample depends.
        """
        cov = covariance_of(cov, self.width or 1)
        if self.width is not None and cov.shape[0] != self.width:
            raise EquationError(f"width is {self.width}, but cov is {cov.shape[0]}x{cov.shape[1]}")
        factor = cholesky(cov)
        if cov.data is not None:
            check_covariance("cov", cov.data, EquationError)
        return factor @ normal((cov.shape[0], 1), seed, *identity, step)
