"""Symbolic matrices. Ordinary operators on them record operations instead of computing."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache, reduce
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from . import simplification
from .errors import EquationError, Undetermined
from .operations import Array, Shape, implementation
from .shapes import check_size, common_shape, describe

_NO_LOOPS: frozenset[Any] = frozenset()


class Value:
    """A matrix known by its shape and the operation that produces it. A vector is a column.

    A block's equations are given these, and combine them with ``+ - * / @ ** < <=``, indexing and the functions of
    ``lagflow.blocks``. Equal operations on equal operands give the same object, so common work is shared, and
    operations on constants are carried out at once. ``==`` compares identity; use ``equal`` to compare entries.

    Attributes
    ----------
    op : str
        The operation, such as ``"matmul"``, or ``"const"`` for a constant.
    shape : tuple of int
        Rows and columns.
    args : tuple of Value
        The operands.
    attr : object
        Whatever else the operation needs, such as the corner of a slice.
    data : ndarray or None
        The entries of a constant, of shape ``shape``. None for a signal, which has numbers only when it runs.
        A block that reads it is traced again whenever those numbers change, which ``is_constant`` avoids.

    Examples
    --------
    >>> A, x = lf.blocks.constant([[1, 1], [0, 1]]), lf.blocks.constant([3, 2])
    >>> (A @ x + 1).shape, (A @ x + 1).data.tolist()
    ((2, 1), [[6.0], [3.0]])
    """

    __slots__ = ("__weakref__", "args", "attr", "data", "loops", "op", "shape", "shortcuts")
    __array_ufunc__ = None
    is_tunable = False

    def __init__(self, op: str, shape: Shape, args: tuple[Value, ...] = (), attr: Any = None) -> None:
        self.op = op
        self.shape = shape
        self.args = args
        self.attr = attr
        self.data: Array | None = None
        """The entries, for a constant."""
        self.shortcuts: Shortcuts | None = None
        self.loops: frozenset[Any] = _NO_LOOPS
        """The loops within which the value changes."""
        for arg in args:
            if arg.loops:
                self.loops = self.loops | arg.loops

    def __repr__(self) -> str:
        return f"<{self.op} {self.shape[0]}x{self.shape[1]}>"

    def __bool__(self) -> bool:
        raise EquationError("a signal has no truth value until it runs; use select(condition, a, b)")

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.shape[0] * self.shape[1]

    @property
    def is_constant(self) -> bool:
        """Whether its entries are known before the run, as opposed to being a signal."""
        return self.op == "const"

    @property
    def is_number(self) -> bool:
        """Whether this is a plain number, which fits any shape, as opposed to a matrix with one entry."""
        return self.op == "const" and bool(self.attr)

    @property
    def is_zero(self) -> bool:
        """Whether this is a constant with no entry but zero."""
        return self.holds("zero")

    def holds(self, test: str) -> bool:
        """Whether this is a constant whose entries pass a test.

        Parameters
        ----------
        test : {"zero", "nonzero", "ones", "identity"}
            What every entry must be.
        """
        return self.data is not None and simplification.passes(self.data, self.shape, test)

    @property
    def T(self) -> Value:
        """The transpose."""
        if self.op == "transpose":
            return self.args[0]
        if self.op == "symmetric" or self.shape == (1, 1):
            return self
        return apply("transpose", (self.shape[1], self.shape[0]), self)

    def reshape(self, rows: int, columns: int) -> Value:
        """The same entries, row by row, in another shape.

        Parameters
        ----------
        rows, columns : int
            The new shape, which must hold as many entries.
        """
        if rows * columns != self.size:
            raise EquationError(f"cannot reshape {describe(self.shape)} to {rows}x{columns}")
        return self if self.shape == (rows, columns) else apply("reshape", (rows, columns), self)

    def stretch(self, shape: Shape) -> Value:
        """Repeat a dimension of size one until the value has a given shape.

        Parameters
        ----------
        shape : tuple of int
            The rows and columns of the result.
        """
        return self if self.shape == shape else elementwise("mul", self, constant(np.ones(shape)))

    def __getitem__(self, key: Index | tuple[Index, Index]) -> Value:
        """Rows, or rows and columns, by number or slice. The result keeps both dimensions. A row may be a signal."""
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        if isinstance(rows, Value) and not rows.is_constant:
            if rows.shape != (1, 1):
                raise EquationError(f"an index must be a single number, but it is {describe(rows.shape)}")
            return apply("row", (1, self.shape[1]), self, rows)[:, columns]
        if isinstance(columns, Value) and not columns.is_constant:
            return self[rows].T[columns].T
        (top, height), (left, width) = _span(rows, self.shape[0]), _span(columns, self.shape[1])
        part = self if (height, width) == self.shape else apply("slice", (height, width), self, attr=(top, left))
        return part if isinstance(rows, slice) and isinstance(columns, slice) else as_number(part)

    def __iter__(self) -> Iterator[Value]:
        return (self[row] for row in range(self.shape[0]))

    def __matmul__(self, other: Term) -> Value:
        return _matmul(self, lift(other))

    def __rmatmul__(self, other: Term) -> Value:
        return _matmul(lift(other), self)

    def __neg__(self) -> Value:
        return self.args[0] if self.op == "neg" else elementwise("neg", self)

    def __abs__(self) -> Value:
        return elementwise("abs", self)

    def __add__(self, other: Term) -> Value:
        return _add(self, lift(other))

    def __radd__(self, other: Term) -> Value:
        return _add(lift(other), self)

    def __sub__(self, other: Term) -> Value:
        return _add(self, -lift(other))

    def __rsub__(self, other: Term) -> Value:
        return _add(lift(other), -self)

    def __mul__(self, other: Term) -> Value:
        return _multiply(self, lift(other))

    def __rmul__(self, other: Term) -> Value:
        return _multiply(lift(other), self)

    def __truediv__(self, other: Term) -> Value:
        return elementwise("div", self, other)

    def __rtruediv__(self, other: Term) -> Value:
        return elementwise("div", other, self)

    def __floordiv__(self, other: Term) -> Value:
        return elementwise("floor", self / other)

    def __mod__(self, other: Term) -> Value:
        return self - self // other * other

    def __pow__(self, other: Term) -> Value:
        return power(self, lift(other))

    def __rpow__(self, other: Term) -> Value:
        return lift(other) ** self

    def __lt__(self, other: Term) -> Value:
        return elementwise("less", self, other)

    def __le__(self, other: Term) -> Value:
        return elementwise("less_equal", self, other)

    def __gt__(self, other: Term) -> Value:
        return elementwise("less", other, self)

    def __ge__(self, other: Term) -> Value:
        return elementwise("less_equal", other, self)


class Shortcuts(NamedTuple):
    """Cheaper ways to use a square matrix than through its entries."""

    times: Callable[[Value], Value]
    diagonal: Value


Term = Value | ArrayLike
Index = Value | int | slice


class Unknown(Value):
    """A wire whose shape is not yet inferred. A sum takes the shape of its other term; the rest stays unknown."""

    def __init__(self, guess: bool = False) -> None:
        self.op, self.args, self.attr, self.data, self.loops = "unknown", (), None, None, frozenset()
        self.shortcuts, self.guess = None, guess
        """Whether it may be taken for a vector where it is multiplied or indexed, as a last resort in a loop."""

    def __getattr__(self, name: str) -> NoReturn:
        raise Undetermined if name == "shape" else AttributeError(name)

    def __neg__(self) -> Value:
        return self

    @property
    def T(self) -> Value:
        return Unknown()


class Tunable(Value):
    """A constant that depends on params whose numbers may be exchanged later; see ``tunables.py``.

    Its ``entries`` are what the operation ``recipe``, with its ``detail``, made of the ``sources``.
    """

    __slots__ = ("answers", "detail", "entries", "recipe", "sources")
    is_tunable = True

    def __init__(self, like: Value, recipe: str, detail: Any, sources: tuple[Value, ...], answers: Answers) -> None:
        self.op, self.shape, self.args, self.attr, self.loops = "const", like.shape, (), like.attr, _NO_LOOPS
        self.recipe, self.detail, self.sources, self.answers = recipe, detail, sources, answers
        self.shortcuts, self.entries = None, entries_of(like)

    @property
    def data(self) -> Array:  # type: ignore[override]
        """Whoever reads the entries may do anything with them, so the program holds for these alone."""
        self.answers[self, EXACTLY] = True
        return self.entries

    def holds(self, test: str) -> bool:
        answer = self.answers[self, test] = simplification.passes(self.entries, self.shape, test)
        return answer

    @staticmethod
    def derived(result: Value, recipe: str, detail: Hashable, sources: tuple[Value, ...]) -> Value:
        """The constant that an operation gave, as a tunable if any of its operands is one."""
        tunable = next((source for source in sources if isinstance(source, Tunable)), None)
        if tunable is None or not result.size:
            return result
        key = ("tunable", recipe, result.shape, result.attr, detail, *map(id, sources))
        return _shared.setdefault(key, Tunable(result, recipe, detail, sources, tunable.answers))


Answers = dict[tuple[Tunable, str], bool]
"""What tracing has learnt of tunables: that they are ``EXACTLY`` as they were, or how a test of ``holds`` came out."""

EXACTLY = "exactly"


def entries_of(value: Value) -> Array:
    """A constant's present entries. Nothing that is built may depend on them, for that is not noted."""
    entries = value.entries if isinstance(value, Tunable) else value.data
    assert entries is not None
    return entries


_shared: weakref.WeakValueDictionary[Hashable, Value] = weakref.WeakValueDictionary()


def constant(entries: ArrayLike) -> Value:
    """A number, a column or a matrix that never changes.

    Parameters
    ----------
    entries : array_like
        A number, which scales or fills any shape; a flat list, which is a column; or a matrix.

    Returns
    -------
    Value
        With the entries, as float64, in ``data``.

    Examples
    --------
    >>> lf.blocks.constant([1, 2, 3]).shape
    (3, 1)
    """
    if type(entries) is int:
        return _whole(entries)
    data = np.array(entries, dtype=np.float64, order="C")
    if data.ndim > 2:
        raise EquationError(f"a matrix has two dimensions, but this has {data.ndim}")
    number = data.ndim == 0
    data = data if data.ndim == 2 else data.reshape(-1, 1)
    if (known := _shared.get(key := ("const", data.shape, number, data.tobytes()))) is not None:
        return known
    data.flags.writeable = False
    value = Value("const", (data.shape[0], data.shape[1]), attr=number)
    value.data = data
    return _shared.setdefault(key, value)


@lru_cache(256)
def _whole(number: int) -> Value:
    return constant(float(number))


def as_number(value: Value) -> Value:
    """A constant with one entry as a plain number, so that it scales any shape, as a signal in its place would."""
    if not value.is_constant or value.size != 1 or value.is_number:
        return value
    return Tunable.derived(constant(entries_of(value).item()), "reshape", None, (value,))


def lift(term: Term) -> Value:
    if term is None:
        raise EquationError("it gives None where a value is needed; is a return missing?")
    return term if isinstance(term, Value) else constant(term)


def zeros(rows: int, columns: int = 1) -> Value:
    """A matrix of zeros. Sums and products with it cost nothing.

    Parameters
    ----------
    rows, columns : int
        Its shape. By default it is a column.

    Returns
    -------
    Value
        A constant of shape (rows, columns).

    Examples
    --------
    >>> lf.blocks.zeros(2).data.tolist()
    [[0.0], [0.0]]
    """
    return constant(np.zeros(check_size((rows, columns))))


def symbol(shape: Shape, name: str = "") -> Value:
    """A value supplied from outside, distinct from every other."""
    return Value("symbol", shape, attr=name) if min(check_size(shape)) else zeros(*shape)


STEP = Value("step", (1, 1))
"""The number of the current time step, from zero."""


def apply(op: str, shape: Shape, *args: Value, attr: Hashable = None) -> Value:
    """Record one operation, or carry it out if its operands are constants."""
    if not min(check_size(shape)):
        return zeros(*shape)
    if op != "read" and all(arg.is_constant for arg in args):
        with np.errstate(all="ignore"):
            data = implementation(op, shape, attr)(*map(entries_of, args))
        result = constant(data.item() if shape == (1, 1) and all(arg.is_number for arg in args) else data)
        return Tunable.derived(result, op, attr, args)
    key = (op, shape, attr, *map(id, args))
    known = _shared.get(key)
    return _shared.setdefault(key, Value(op, shape, args, attr)) if known is None else known


def elementwise(op: str, *terms: Term) -> Value:
    args = [lift(term) for term in terms]
    if unknown := [arg for arg in args if isinstance(arg, Unknown)]:
        return unknown[0]
    return apply(op, common_shape(*[arg.shape for arg in args]), *args)


def select(condition: Term, a: Term, b: Term) -> Value:
    """``a`` where the condition is not zero and ``b`` elsewhere. A NaN on the side not taken does no harm.

    Parameters
    ----------
    condition : Value or array_like
        Such as ``x > 0`` or ``equal(x, y)``.
    a, b : Value or array_like
        Of the condition's shape. A dimension of size one, in any of the three, is repeated to fit the others'.

    Returns
    -------
    Value
        Of their common shape.

    Examples
    --------
    >>> x = lf.blocks.constant([-2, 3])
    >>> lf.blocks.select(x > 0, x, 0).data.tolist()
    [[0.0], [3.0]]
    """
    if isinstance(condition, bool):
        raise EquationError(
            f"select was given {condition}, not a signal; compare signals with equal(a, b), not == or !="
        )
    condition, a, b = lift(condition), lift(a), lift(b)
    if unknown := [value for value in (condition, a, b) if isinstance(value, Unknown)]:
        known = [side for side in (a, b) if not isinstance(side, Unknown) and not side.is_number]
        return symbol(known[0].shape) if known else unknown[0]
    shape = common_shape(condition.shape, a.shape, b.shape)
    if simplification.is_chosen_in_set_up(condition, a, b, shape):
        gives_number = shape == (1, 1) and a.is_number
        return apply("select", shape, as_number(condition) if gives_number else condition, a, b)
    if (side := simplification.chosen_side(condition, a, b)) is not None:
        return side.stretch(shape)
    return apply("select", shape, condition, a, b)


def power(x: Value, exponent: Value) -> Value:
    """Entry by entry. A small whole exponent multiplies, so it also suits a negative base."""
    if x.is_constant and exponent.is_constant:
        return apply("power", common_shape(x.shape, exponent.shape), x, exponent)
    if exponent.data is not None and exponent.size == 1 and exponent.data.item() in range(-16, 17):
        times = int(exponent.data.item())
        product = reduce(lambda a, b: a * b, [x] * abs(times), constant(np.ones(x.shape)))
        return product if times >= 0 else 1 / product
    magnitude = select(exponent, elementwise("exp", exponent * elementwise("log", abs(x))), 1)
    parity = exponent % 2
    return magnitude * select(x < 0, select(parity, select(elementwise("equal", parity, 1), -1, math.nan), 1), 1)


def whole_number(value: Value | int, what: str = "this") -> int:
    """The integer that a constant holds."""
    if not isinstance(value, Value):
        return value
    if isinstance(value, Unknown):
        raise Undetermined
    if value.data is None:
        raise EquationError(f"{what} must be a constant, but it depends on a signal")
    if value.size != 1 or not value.data.item().is_integer():
        shown = f"{value.data.item():g}" if value.size == 1 else describe(value.shape)
        raise EquationError(f"{what} must be a whole number, but it is {shown}")
    return int(value.data.item())


def _span(key: Index, size: int) -> tuple[int, int]:
    if isinstance(key, slice):
        if key.step is not None:
            raise EquationError("a slice cannot have a step")
        ends = (None if end is None else whole_number(end, "the end of a slice") for end in (key.start, key.stop))
        start, stop, _ = slice(*ends).indices(size)
        return start, max(stop - start, 0)
    index = whole_number(key, "an index")
    if not -size <= index < size:
        raise EquationError(f"index {index} is out of range for size {size}")
    return index % size, 1


def _matmul(a: Value, b: Value) -> Value:
    if isinstance(a, Unknown):
        return Unknown()
    if isinstance(b, Unknown):
        return symbol((a.shape[0], 1)) if b.guess else b
    if a.shape[1] != b.shape[0]:
        raise EquationError(f"cannot multiply {a.shape[0]}x{a.shape[1]} by {b.shape[0]}x{b.shape[1]}")
    shape = (a.shape[0], b.shape[1])
    factors = simplification.testable_factors(a, b, shape)
    if any(this.is_zero for this, _ in factors):
        return zeros(*shape)
    if (factor := simplification.beside_identity(factors)) is not None:
        return factor
    if len(factors) < 2:
        return apply("product", shape, a, b)
    return a.shortcuts.times(b) if a.shortcuts else apply("matmul", shape, a, b)


def _add(a: Value, b: Value) -> Value:
    for this, other in ((a, b), (b, a)):
        if isinstance(this, Unknown):
            return this if isinstance(other, Unknown) or other.is_number else symbol(other.shape)
    if a.shape != b.shape and (1, 1) not in (a.shape, b.shape):
        raise EquationError(f"cannot add {describe(a.shape)} and {describe(b.shape)}")
    shape = common_shape(a.shape, b.shape)
    if (term := simplification.beside_zero(a, b, shape)) is not None:
        return term
    for this, other in ((a, b), (b, a)):
        if other.op == "neg":
            return apply("sub", shape, this, other.args[0])
    return apply("add", shape, a, b)


def _multiply(a: Value, b: Value) -> Value:
    for this, other in ((a, b), (b, a)):
        if this.is_constant and not other.is_constant and not isinstance(other, Unknown):
            if this.is_zero:
                return as_number(zeros(*common_shape(a.shape, b.shape)))
            if other.shape == common_shape(a.shape, b.shape) and this.holds("ones"):
                return other
    return elementwise("mul", a, b)
