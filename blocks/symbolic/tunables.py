"""Binding new numbers to a program that was traced with others.

A diagram is traced with each matrix of its params as a ``Tunable``. That is a constant in every way, but it remembers
how it was worked out, and notes each thing that tracing asks about its entries. With other numbers, the ``SetUp`` does
the same arithmetic again. If every question gets the same answer, tracing would have built the same program.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Generic, Protocol, TypeVar

import numpy as np

from lagflow.support.errors import LagflowError
from lagflow.support.locks import Lock

from .operations import Array, Shape, implementation
from .simplification import TESTS
from .traversal import ancestry
from .values import EXACTLY, Answers, Tunable, Value, constant, entries_of

Numbers = Mapping[str, Array | float]

_STRUCTURAL = frozenset({0.0, 1.0, -1.0})
_UNSET: Array = np.empty((0, 0))
DESIGNS: dict[str, Callable[..., Array]] = {}
"""The functions that a stored set-up may name."""


def design_function(function: Callable[..., Array]) -> Callable[..., Array]:
    """Register a pure function of matrices, for ``derive``."""
    DESIGNS[function.__name__] = function
    return function


def derive(function: Callable[..., Array], *values: Value) -> Value:
    """The matrix that a pure NumPy function makes of constants. For other numbers it is called again."""
    matrix = constant(function(*map(entries_of, values)))
    return Tunable.derived(matrix, "design", function, values)


def is_structural(numbers: Array | float) -> bool:
    """Zeros and ones alone say how things are connected. They are written into the program, which then does less."""
    if not isinstance(numbers, np.ndarray):
        return numbers in _STRUCTURAL
    if numbers.size <= 64:
        return _STRUCTURAL.issuperset(numbers.ravel().tolist())
    return bool(np.count_nonzero(numbers) == np.count_nonzero(np.abs(numbers) == 1))


def separate(params: Mapping[str, object]) -> tuple[dict[str, object], dict[str, Array | float]]:
    """The params with each tunable one replaced by its shape and its zeros, as bytes, and the numbers of those."""
    structure = dict(params)
    numbers: dict[str, Array | float] = {}
    for name, value in params.items():
        if isinstance(value, np.ndarray):
            if 0 < value.ndim < 3 and value.dtype.char == "d" and not is_structural(value):
                structure[name], numbers[name] = b"%a%b" % (value.shape, value.astype(bool).tobytes()), value
        elif (isinstance(value, float) or type(value) is int) and not is_structural(value):
            structure[name], numbers[name] = b"number", value
    return structure, numbers


class Tunables:
    """The tunable params of one tracing, and the answers that it has relied on so far."""

    def __init__(self, numbers: Numbers) -> None:
        self.answers: Answers = {}
        self.params = {
            name: Tunable(constant(value), "param", name, (), self.answers) for name, value in numbers.items()
        }


def _may_change(value: Tunable, test: str) -> bool:
    """A tunable param is neither zero nor one, and where its zeros lie is part of the structure."""
    return value.recipe != "param" or test == EXACTLY


class _Questions:
    """What tracing asked, to be asked again of other entries. ``place`` says where those of each value will be."""

    def __init__(self, answers: Answers, place: Mapping[Value, int]) -> None:
        self._exact = [(place[value], value.entries.tobytes()) for value, test in answers if test == EXACTLY]
        # All other questions count the entries that equal a target, so they are answered together.
        counted = [(value, *TESTS[test], answer) for (value, test), answer in answers.items() if test != EXACTLY]
        self._tested = [place[value] for value, *_ in counted]
        self._targets = np.concatenate(
            [[], *(np.broadcast_to(target(value.shape), value.shape) for value, target, _, _ in counted)], axis=None
        )
        self._starts = np.cumsum([0, *(value.size for value, *_ in counted)])[:-1]
        self._counts = np.array([value.size * every for value, _, every, _ in counted])
        self._outcomes = bytes(answer for *_, answer in counted)

    def get_same_answers(self, entries: list[Array]) -> bool:
        for position, exact in self._exact:
            if entries[position].tobytes() != exact:
                return False
        if not self._tested:
            return True
        matches = np.concatenate([entries[position] for position in self._tested], axis=None) == self._targets
        outcomes: bytes = (np.add.reduceat(matches, self._starts, dtype=np.intp) == self._counts).tobytes()
        return outcomes == self._outcomes


class SetUp:
    """The work on constants that gives the ``wanted`` tunables, and checks the ``answers``."""

    def __init__(self, answers: Answers, wanted: Iterable[Tunable] = ()) -> None:
        self.answers = {key: answer for key, answer in list(answers.items()) if _may_change(*key)}
        self.wanted = list(wanted)
        roots: list[Value] = [*self.wanted, *(value for value, _ in self.answers)]
        values = list(ancestry(roots, lambda value: value.sources if isinstance(value, Tunable) else ()))
        place = {value: position for position, value in enumerate(values)}
        self._start = [_UNSET if isinstance(value, Tunable) else entries_of(value) for value in values]
        self._params: list[tuple[int, str, Shape]] = []
        self._steps: list[tuple[int, Callable[..., Array], list[int]]] = []
        for value, position in place.items():
            if isinstance(value, Tunable) and value.recipe == "param":
                self._params.append((position, value.detail, value.shape))
            elif isinstance(value, Tunable):
                self._steps.append((position, _function(value), [place[source] for source in value.sources]))
        self._wanted = [place[value] for value in self.wanted]
        self._questions = _Questions(self.answers, place)

    def run(self, numbers: Numbers) -> dict[Value, Array] | None:
        """The entries of each wanted tunable, or None if these numbers need another program."""
        entries = self._start.copy()
        for position, name, shape in self._params:
            entries[position] = np.array(numbers[name], np.float64, order="C").reshape(shape)
        try:
            with np.errstate(all="ignore"):
                for position, function, sources in self._steps:
                    entries[position] = np.ascontiguousarray(function(*[entries[source] for source in sources]))
        except Exception:
            return None  # Tracing with these numbers may never get so far. If it does, it says what is wrong and where.
        if not self._questions.get_same_answers(entries):
            return None
        return {value: entries[position] for value, position in zip(self.wanted, self._wanted, strict=True)}


def _function(value: Tunable) -> Callable[..., Array]:
    if value.recipe != "design":
        return implementation(value.recipe, value.shape, value.detail)

    def design(*matrices: Array) -> Array:
        result = np.asarray(value.detail(*matrices), np.float64)
        if result.shape != value.shape:
            raise LagflowError("a design function gave another shape")
        return result

    return design


class Traced(Protocol):
    @property
    def set_up(self) -> SetUp: ...


Item = TypeVar("Item", bound=Traced)


class Variants(Generic[Item]):
    """What was traced last, by structure. A structure has a variant for each set of answers that its numbers gave."""

    MOST = 8

    def __init__(self, structures: int) -> None:
        self._structures, self._lock = structures, Lock()
        self._items: dict[Hashable, list[Item]] = {}
        self._latest: Item | None = None

    def find(
        self, key: Hashable, numbers: Numbers, is_current: Callable[[Item], bool] | None = None
    ) -> tuple[Item, dict[Value, Array]] | None:
        """A variant that serves these numbers, and what its set-up makes of them."""
        for item in self._items.get(key, ()):
            if (entries := item.set_up.run(numbers)) is not None and (is_current is None or is_current(item)):
                if item is not self._latest:
                    self.keep(key, item)
                return item, entries
        return None

    def keep(self, key: Hashable, item: Item) -> None:
        with self._lock:
            others = [other for other in self._items.pop(key, ()) if other is not item]
            self._items[key], self._latest = [item, *others[: self.MOST - 1]], item
            if len(self._items) > self._structures:
                del self._items[next(iter(self._items))]

    def clear(self) -> None:
        self._items, self._latest = {}, None
