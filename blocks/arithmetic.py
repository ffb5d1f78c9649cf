"""Blocks with no memory."""

from functools import reduce
from typing import Literal

from .base import Block, Operand, Signal, register
from .symbolic.errors import EquationError
from .symbolic.functions import vcat
from .symbolic.shapes import describe
from .symbolic.values import Unknown, Value


@register
class Gain(Block):
    """Multiply a signal by a matrix: ``out(k) = gain(k) @ in(k)``. A number, or a signal one wide, scales it.

    Parameters
    ----------
    gain : float, (m, n) array_like or str
        The matrix, for an input n wide. An expression may read signals, so that the gain changes with time.

    Examples
    --------
    >>> block = lf.blocks.Gain(source="u", gain=[[1], [10]])
    >>> diagram = lf.Diagram(inputs={"u": 1}, blocks={"y": block}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[1, 2])["y"].T
    array([[ 1.,  2.],
           [10., 20.]])
    """

    type: Literal["gain"] = "gain"
    gain: Operand

    def output(self, signal: Value, gain: Value) -> Value:
        """The product.

        Parameters
        ----------
        signal, gain : Value
            The input and the matrix.
        """
        if gain.is_number or (not gain.is_constant and gain.shape == (1, 1)):
            return gain * signal
        if not isinstance(signal, Unknown) and gain.shape[1] != signal.shape[0]:
            raise EquationError(
                f"gain is {gain.shape[0]}x{gain.shape[1]}, so its input must be {gain.shape[1]} wide, "
                f"but {self.source!r} is {describe(signal.shape)}"
            )
        return gain @ signal


@register
class Sum(Block):
    """Add signals of one shape. A leading minus subtracts: ``in: [z, -expected]``.

    Examples
    --------
    >>> block = lf.blocks.Sum(source=["u", "-v"])
    >>> diagram = lf.Diagram(inputs={"u": 1, "v": 1}, blocks={"y": block}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[5, 7], v=[1, 2])["y"].T
    array([[4., 5.]])
    """

    type: Literal["sum"] = "sum"

    def output(self, signals: list[Value]) -> Value:
        """The sum.

        Parameters
        ----------
        signals : list of Value
            The inputs, each with its sign applied.
        """
        named = zip(self.sources.values(), signals, strict=True)
        shapes = {value.shape: text.lstrip("+- ") for text, value in named if not isinstance(value, Unknown)}
        if len(shapes) > 1:
            sizes = " and ".join(f"{text!r} is {describe(shape)}" for shape, text in shapes.items())
            raise EquationError(f"the inputs of a sum must have one shape, but {sizes}")
        return reduce(lambda a, b: a + b, signals)


@register
class Stack(Block):
    """Join signals into one wider signal, the first on top.

    Examples
    --------
    >>> block = lf.blocks.Stack(source=["u", "v"])
    >>> diagram = lf.Diagram(inputs={"u": 1, "v": 1}, blocks={"y": block}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[5, 7], v=[1, 2])["y"].T
    array([[5., 7.],
           [1., 2.]])
    """

    type: Literal["stack"] = "stack"

    def output(self, signals: list[Value]) -> Value:
        """The inputs, one above the other.

        Parameters
        ----------
        signals : list of Value
            The inputs, which have the same number of columns.
        """
        return vcat(*signals)


@register
class Formula(Block):
    """An expression of params and signals, such as ``A @ P @ A.T + Q``. A bare string in a file is short for this.

    Parameters
    ----------
    value : str
        The expression.

    Examples
    --------
    >>> block = lf.blocks.Formula(value="u**2 + 1")
    >>> diagram = lf.Diagram(inputs={"u": 1}, blocks={"y": block}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[1, 2])["y"].T
    array([[2., 5.]])
    """

    type: Literal["formula"] = "formula"
    value: Signal

    def output(self, value: Value) -> Value:
        """The value, unchanged.

        Parameters
        ----------
        value : Value
            What the expression gives.
        """
        return value
