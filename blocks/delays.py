"""Blocks that move a signal in time."""

from typing import Literal

from .base import Block, Count, Operand, State, register
from .symbolic.values import EquationError, Unknown, Value, describe, select, zeros


def filled(contents: Value, signal: Value, key: str = "initial") -> Value:
    """What a memory for ``signal`` holds at first: a constant, stretched if it is a number, or else zeros."""
    if contents.is_number:
        return contents.stretch(signal.shape)
    if not isinstance(signal, Unknown) and not isinstance(contents, Unknown) and contents.shape != signal.shape:
        raise EquationError(f"{key} is {describe(contents.shape)}, but the input is {describe(signal.shape)}")
    if contents.data is None:
        return zeros(*(signal if isinstance(contents, Unknown) else contents).shape)
    return contents


class DelayLine(Block):
    """The equations of a delay of ``length`` steps, for a block with the operand ``initial``."""

    @property
    def length(self) -> int:
        raise NotImplementedError

    def feedthrough(self, port: str) -> set[str]:
        return {"initial"} if self.length else {"signal"}

    def states(self, signal: Value, initial: Value) -> dict[str, State]:
        return {"line": State(filled(initial, signal), self.length)} if self.length else {}

    def output(self, signal: Value, initial: Value, step: Value, line: Value | None = None) -> Value:
        if line is None:
            return signal
        return line if initial.data is not None else select(step < self.length, initial, line)

    def update(self, signal: Value) -> dict[str, Value]:
        return {"line": signal} if self.length else {}


@register
class Delay(DelayLine):
    """``out(k) = in(k - steps)``, and ``initial`` until then. With ``steps: 0`` it is a plain wire."""

    type: Literal["delay"] = "delay"
    steps: Count = 1
    initial: Operand = 0

    @property
    def length(self) -> int:
        return int(self.steps)


@register
class Advance(Block):
    """``out(k) = in(k + 1)``, and ``final`` at the last step. All that depends on it runs backwards over the data."""

    type: Literal["advance"] = "advance"
    final: Operand = 0

    def states(self, signal: Value, final: Value) -> dict[str, State]:
        return {
            "later": State(filled(final, signal, "final"), order="backward"),
            "begun": State(zeros(1), 1, "backward"),
        }

    def output(self, later: Value, begun: Value, final: Value) -> Value:
        return later if final.data is not None else select(begun, later, final)

    def update(self, signal: Value) -> dict[str, Value]:
        return {"later": signal, "begun": zeros(1) + 1}


@register
class Reverse(Block):
    """Cut the signal into frames of ``frame`` steps, and play each one backwards during the next."""

    type: Literal["reverse"] = "reverse"
    frame: Count

    def states(self, signal: Value) -> dict[str, State]:
        if not self.frame:
            raise EquationError("frame must be at least 1")
        return {"stored": State(zeros(*signal.shape), self.frame, "mirror")}

    def output(self, stored: Value) -> Value:
        return stored

    def update(self, signal: Value) -> dict[str, Value]:
        return {"stored": signal}
