"""The rules by which a constant operand spares an operation: x + 0, a product with 0 or I, and a known choice.

A rule only reads its operands, and the operators of ``values`` act on what it finds. Each question that it asks of a
tunable is noted, and the program then holds only for numbers that give the same answer. So a rule asks no more than it
must, and leaves work on constants alone to the set-up.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from .operations import Array, Shape

TESTS: dict[str, tuple[Callable[[Shape], Array | float], bool]] = {
    "zero": (lambda _: 0.0, True),
    "ones": (lambda _: 1.0, True),
    "identity": (lambda shape: np.eye(*shape), True),
    "nonzero": (lambda _: 0.0, False),
}
"""The questions about a constant. For each, a target, and whether every entry must equal it or none may."""


def passes(entries: Array, shape: Shape, test: str) -> bool:
    target, every = TESTS[test]
    if shape == (1, 1) and test != "identity":
        return (entries.item() == target(shape)) == every
    return bool(np.count_nonzero(entries == target(shape)) == entries.size * every)


class Matrix(Protocol):
    """What a rule may know of a ``Value``."""

    shape: Shape

    @property
    def is_constant(self) -> bool: ...
    @property
    def is_number(self) -> bool: ...
    @property
    def is_tunable(self) -> bool: ...
    def holds(self, test: str) -> bool: ...


M = TypeVar("M", bound=Matrix)


def beside_zero(a: M, b: M, shape: Shape) -> M | None:
    """The term that is the whole sum, because the other is zero."""
    for this, other in ((a, b), (b, a)):
        # Adding to a constant can change whether it is a number. Any other sum with a fixed zero is its other term.
        is_spared = not other.is_constant or not (other.is_number or this.is_tunable)
        if is_spared and other.shape == shape and this.holds("zero"):
            return other
    return None


def testable_factors(a: M, b: M, shape: Shape) -> list[tuple[M, M]]:
    """Each factor of a matrix product that may be asked about its entries, with the other factor."""
    pairs = [(a, b), (b, a)]
    # Whether a tunable is zero or one can turn on rounding, so a product of constants leaves that to the set-up.
    if a.is_constant and b.is_constant and not (shape == (1, 1) and (a.is_number or b.is_number)):
        return [(this, other) for this, other in pairs if not this.is_tunable]
    return pairs


def beside_identity(factors: list[tuple[M, M]]) -> M | None:
    """The factor that is the whole matrix product, because the other is the identity."""
    for this, other in factors:
        if this.shape[0] == this.shape[1] and this.holds("identity"):
            return other
    return None


def is_chosen_in_set_up(condition: Matrix, a: Matrix, b: Matrix, shape: Shape) -> bool:
    """Choosing in the set-up serves either answer, provided that both sides are numbers or neither is."""
    if not (condition.is_tunable and a.is_constant and b.is_constant):
        return False
    return shape != (1, 1) or a.is_number == b.is_number


def chosen_side(condition: M, a: M, b: M) -> M | None:
    """The side of a ``select`` that is known before the run to be taken."""
    if a is b or condition.holds("nonzero"):
        return a
    return b if condition.holds("zero") else None
