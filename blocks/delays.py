"""Blocks that move a signal in time."""

from typing import Literal

from .base import Block, Count, Operand, State, register
from .symbolic.errors import EquationError
from .symbolic.shapes import describe
from .symbolic.values import Unknown, Value, select, zeros


def filled(contents: Value, signal: Value, key: str = "initial") -> Value:
    """What a memory for ``signal`` holds at first: a constant, stretched if it is a number, or else zeros."""
    if contents.is_number:
        return contents.stretch(signal.shape)
    if not isinstance(signal, Unknown) and not isinstance(contents, Unknown) and contents.shape != signal.shape:
        raise EquationError(f"{key} is {describe(contents.shape)}, but the input is {describe(signal.shape)}")
    if not contents.is_constant:
        return zeros(*(signal if isinstance(contents, Unknown) else contents).shape)
    return contents


class DelayLine(Block):
    """The equations of a delay of ``length`` steps, for a block with the operand ``initial``."""

    @property
    def length(self) -> int:
        """The delay in steps."""
        raise NotImplementedError

    def feedthrough(self, port: str) -> set[str]:
        """The input is needed within the step only if there is no delay.

        Parameters
        ----------
        port : str
            The name of an output.
        """
        return {"initial"} if self.length else {"signal"}

    def states(self, signal: Value, initial: Value) -> dict[str, State]:
        """A line of ``length`` past inputs.

        Parameters
        ----------
        signal, initial : Value
            The input, and what the line holds at first.
        """
        return {"line": State(filled(initial, signal), self.length)} if self.length else {}

    def output(self, signal: Value, initial: Value, step: Value, line: Value | None = None) -> Value:
        """The oldest entry of the line.

        Parameters
        ----------
        signal, initial, step : Value
            The input, the output until the line has filled, and the number of the step.
        line : Value, optional
            The input of ``length`` steps ago. A delay of no steps has none.
        """
        if line is None:
            return signal
        return line if initial.is_constant else select(step < self.length, initial, line)

    def update(self, signal: Value) -> dict[str, Value]:
        """Push the input into the line.

        Parameters
        ----------
        signal : Value
            The input.
        """
        return {"line": signal} if self.length else {}


@register
class Delay(DelayLine):
    """``out(k) = in(k - steps)``, and ``initial`` until then. With ``steps: 0`` it is a plain wire.

    Parameters
    ----------
    steps : int or str, default 1
        The delay. Its cost in time does not grow with its length.
    initial : float, array_like or str, default 0
        The output of the first ``steps`` steps: a number, or a matrix of the input's shape.

    Examples
    --------
    >>> block = lf.blocks.Delay(source="u", steps=2, initial=9)
    >>> diagram = lf.Diagram(inputs={"u": 1}, blocks={"y": block}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[1, 2, 3, 4])["y"].T
    array([[9., 9., 1., 2.]])
    """

    type: Literal["delay"] = "delay"
    steps: Count = 1
    initial: Operand = 0

    @property
    def length(self) -> int:
        return int(self.steps)


@register
class Advance(Block):
    """``out(k) = in(k + 1)``, and ``final`` at the last step. All that depends on it runs backwards over the data.

    Parameters
    ----------
    final : float, array_like or str, default 0
        The output of the last step: a number, or a matrix of the input's shape.

    Examples
    --------
    >>> block = lf.blocks.Advance(source="u", final=9)
    >>> diagram = lf.Diagram(inputs={"u": 1}, blocks={"y": block}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[1, 2, 3])["y"].T
    array([[2., 3., 9.]])
    """

    type: Literal["advance"] = "advance"
    final: Operand = 0

    def states(self, signal: Value, final: Value) -> dict[str, State]:
        """The next step's input, and whether there is a next step.

        Parameters
        ----------
        signal, final : Value
            The input, and the output of the last step.
        """
        return {
            "later": State(filled(final, signal, "final"), order="backward"),
            "begun": State(zeros(1), 1, "backward"),
        }

    def output(self, later: Value, begun: Value, final: Value) -> Value:
        """The next step's input.

        Parameters
        ----------
        later, begun, final : Value
            That input, one if there is a next step, and the output if there is none.
        """
        return later if final.is_constant else select(begun, later, final)

    def update(self, signal: Value) -> dict[str, Value]:
        """Hand the input to the step before.

        Parameters
        ----------
        signal : Value
            The input.
        """
        return {"later": signal, "begun": zeros(1) + 1}


@register
class Reverse(Block):
    """Cut the signal into frames of ``frame`` steps, and play each one backwards during the next.

    Parameters
    ----------
    frame : int or str
        The length of a frame. The output is zero during the first.

    Examples
    --------
    >>> block = lf.blocks.Reverse(source="u", frame=2)
    >>> diagram = lf.Diagram(inputs={"u": 1}, blocks={"y": block}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[1, 2, 3, 4, 5, 6])["y"].T
    array([[0., 0., 2., 1., 4., 3.]])
    """

    type: Literal["reverse"] = "reverse"
    frame: Count

    def states(self, signal: Value) -> dict[str, State]:
        """A store of one frame.

        Parameters
        ----------
        signal : Value
            The input.
        """
        if not self.frame:
            raise EquationError("frame must be at least 1")
        return {"stored": State(zeros(*signal.shape), self.frame, "mirror")}

    def output(self, stored: Value) -> Value:
        """The last frame, read backwards.

        Parameters
        ----------
        stored : Value
            The entry that is due.
        """
        return stored

    def update(self, signal: Value) -> dict[str, Value]:
        """Store the input.

        Parameters
        ----------
        signal : Value
            The input.
        """
        return {"stored": signal}
