"""Noticing that a user's block has come to give other equations, as it does if it reads a variable that has changed.

What is remembered of a diagram holds only while its blocks give the same equations. So each call of a user's method is
noted with its answer, and is made again before the result is reused. That takes microseconds, and tracing far longer.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from types import FunctionType
from typing import Generic, TypeVar

import numpy as np

from lagflow.blocks import Block, State
from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.loops import Loop, operands
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Unknown, Value, constant, lift
from lagflow.support.memory_cache import Cache

Result = TypeVar("Result")
Arguments = Mapping[str, Value | list[Value] | None]


@dataclass(frozen=True, eq=False)
class Call:
    method: Callable[..., object]
    arguments: Arguments
    answer: list[object]
    """As `_leaves` gives it."""

    def still_holds(self) -> bool:
        try:
            answer = _leaves(self.method(**self.arguments))
        except Exception:
            return False  # Tracing says what is wrong, and where.
        if answer == self.answer:  # Equal operations are one object, unless they hold a loop or a new function.
            return True
        given = {leaf for leaf in _leaves(self.arguments) if isinstance(leaf, Value)}
        return _operations(answer, given) == _operations(self.answer, given)


def _leaves(answer: object) -> list[object]:
    """The values in an answer, with the names, depths and orders of any states, in a flat list."""
    if isinstance(answer, Mapping):
        return [leaf for name, entry in answer.items() for leaf in (name, *_leaves(entry))]
    if isinstance(answer, State):
        return [lift(answer.initial), answer.depth, answer.order]
    if isinstance(answer, list) and all(isinstance(entry, Value) for entry in answer):
        return list(answer)
    return [answer if answer is None or isinstance(answer, Value) else constant(np.asarray(answer))]


def _operations(leaves: Sequence[object], given: set[Value]) -> list[object]:
    """How the leaves follow from the given values, in a form that is equal for two tracings of the same equations."""
    roots = [leaf for leaf in leaves if isinstance(leaf, Value)]
    numbers = {value: n for n, value in enumerate(ancestry(roots, lambda v: () if v in given else operands(v)))}
    loops: dict[Loop, int] = {}

    def operation(value: Value) -> object:
        if value in given or value.op in ("const", "symbol"):
            return value
        detail = value.attr
        if isinstance(detail, Loop):
            detail = loops.setdefault(detail, len(loops)), isinstance(detail.count, Value) or detail.count
        elif isinstance(detail, FunctionType):
            captured = (*(detail.__defaults__ or ()), *(cell.cell_contents for cell in detail.__closure__ or ()))
            detail = detail.__code__, id(detail.__kwdefaults__), list(map(id, captured))
        return value.op, value.shape, detail, [numbers[operand] for operand in operands(value)]

    return [*map(operation, numbers), *(numbers[leaf] if isinstance(leaf, Value) else leaf for leaf in leaves)]


_noted: ContextVar[list[Call] | None] = ContextVar("calls of users' blocks", default=None)


@contextmanager
def noting_calls() -> Iterator[list[Call]]:
    """Gives a list that gets each call of a user's block within."""
    token = _noted.set(calls := list[Call]())
    try:
        yield calls
    finally:
        _noted.reset(token)


def note_call(block: Block, method: str, arguments: Arguments, answer: object) -> None:
    if (calls := _noted.get()) is None or type(block).__module__.startswith("lagflow."):
        return
    # A call that seeks a shape is made again once that is known. An answer that is no value is refused by the caller.
    with suppress(TypeError, ValueError, EquationError):
        if not any(isinstance(leaf, Unknown) for leaf in _leaves(arguments)):
            calls.append(Call(getattr(block, method), arguments, _leaves(answer)))


def still_hold(calls: Sequence[Call]) -> bool:
    return all(map(Call.still_holds, calls))


class DiagramCache(Generic[Result]):
    """What analyses of diagrams gave, for as long as the users' blocks in them give the same equations."""

    def __init__(self) -> None:
        self._results: Cache[tuple[Result, list[Call]]] = Cache()

    def get(self, key: Hashable, make: Callable[[], Result]) -> Result:
        def noted() -> tuple[Result, list[Call]]:
            with noting_calls() as calls:
                return make(), calls

        return self._results.get(key, noted, lambda known: still_hold(known[1]))[0]
