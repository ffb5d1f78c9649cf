"""Depth-first traversal of a graph of values, or of anything else that has operands."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


def ancestry(roots: Iterable[Item], operands: Callable[[Item], Iterable[Item]]) -> Iterator[Item]:
    """The roots and all that they depend on, operands first, without recursion."""
    seen: set[Item] = set()
    for root in roots:
        pending = [] if root in seen else [(root, iter(operands(root)))]
        seen.add(root)
        while pending:
            for operand in pending[-1][1]:
                if operand not in seen:
                    seen.add(operand)
                    pending.append((operand, iter(operands(operand))))
                    break
            else:
                yield pending.pop()[0]
