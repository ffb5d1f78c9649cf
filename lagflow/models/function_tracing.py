"""Turning Python functions into formulas, by calling them on terms that record what is done to them."""

from __future__ import annotations

import ast
import itertools
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.support.errors import ModelError

from .callbacks import Function

LONGEST = 100
"""A part with more characters gets a name, and so does one that is used twice."""

_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "floordiv": "//", "mod": "%", "pow": "**"}
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_FUNCTIONS = {
    **{name: f"{name}({{}})" for name in ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt", "floor")},
    "arcsin": "asin({})",
    "arccos": "acos({})",
    "arctan": "atan2({}, 1)",
    "arctan2": "atan2({}, {})",
    "hypot": "hypot({}, {})",
    "log10": "log({}) / log(10)",
    "log2": "log({}) / log(2)",
    "sinh": "(exp({0}) - exp(-{0})) / 2",
    "cosh": "(exp({0}) + exp(-{0})) / 2",
    **dict.fromkeys(("radians", "deg2rad"), "{} * (pi / 180)"),
    **dict.fromkeys(("degrees", "rad2deg"), "{} * (180 / pi)"),
    "fabs": "abs({})",
    "conjugate": "{}",
}
"""By the name of the method that NumPy calls on an object."""
_SIGNS = {"abs": "abs({})", "neg": "-{}", "pos": "{}"}
_WITHOUT_METHODS = {
    "maximum": "max({}, {})",
    "minimum": "min({}, {})",
    "sign": "sign({})",
    "reciprocal": "1 / {}",
    "square": "{} ** 2",
}
_PATTERNS = {
    **{name: f"{{}} {sign} {{}}" for name, sign in (_OPERATORS | _COMPARISONS).items()},
    **_SIGNS,
    **_FUNCTIONS,
    **_WITHOUT_METHODS,
}

_KEEP_TRUTH = ("mul", "abs", "maximum", "minimum")
"""On truth values alone, these give in NumPy what they give on the numbers 0 and 1."""
_KEEP_WHOLE = (*_KEEP_TRUTH, "add", "sub", "neg", "pos", "sign", "floor", "square", "conjugate")

_BRANCHES = "it branches on the state or the input, which a formula writes as 'a if condition else b'"


class Term:
    """A formula, as a pattern with a place for each of its operands. ``kind`` is the type that NumPy would give it."""

    def __init__(self, pattern: str, *operands: Term, kind: type = float) -> None:
        self.pattern, self.operands, self.kind = pattern, operands, kind

    def __bool__(self) -> bool:
        raise TypeError(_BRANCHES)

    def __float__(self) -> float:
        raise TypeError("it needs a plain number, as math.sin or an array of floats does; use np.sin and np.array")

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: object, **options: object) -> object:
        if function.__name__.startswith("logical_"):  # On objects these give an operand, as Python's "or" does.
            raise TypeError(_BRANCHES)
        if method == "__call__" and function.__name__ in _FUNCTIONS | _WITHOUT_METHODS and not options:
            function = np.frompyfunc(_method(function.__name__), function.nin, 1)
        return getattr(function, method)(*map(_as_objects, operands), **options)


def _as_objects(operand: object) -> NDArray[np.object_]:
    """With Python's numbers for NumPy's, which would hand the operation back to ``__array_ufunc__`` without end."""
    objects = np.array(operand, object)
    for place, entry in np.ndenumerate(objects):
        if isinstance(entry, np.generic):
            objects[place] = entry.item()
    return objects


def _method(operation: str, reflected: bool = False) -> Callable[..., object]:
    def method(*operands: object) -> object:
        if any(isinstance(operand, np.ndarray) and operand.ndim for operand in operands):
            return np.frompyfunc(method, len(operands), 1)(*map(_as_objects, operands))
        return _applied(operation, [_term(each) for each in (operands[::-1] if reflected else operands)])

    return method


def _applied(operation: str, operands: Sequence[Term]) -> Term:
    """Without the products with zero and one, of which a matrix times the state is full."""
    kind = _result_kind(operation, operands)
    if operation in ("add", "mul"):
        for this, other in itertools.permutations(operands):
            if this.pattern == ("1" if operation == "mul" else "0"):
                return other if other.kind is kind else Term(other.pattern, *other.operands, kind=kind)
            if this.pattern == "0":
                return Term("0", kind=kind)
    return Term(_PATTERNS[operation], *operands, kind=kind)


def _result_kind(operation: str, operands: Sequence[Term]) -> type:
    """A formula has only real numbers, so it is refused wherever NumPy's truth values or integers act otherwise.

    The sum of two truth values is their "or", but their count within ``np.sum``, and a term cannot tell which it is in.
    Their other functions are refused by NumPy, or worked out in 8 or 16 bits.
    """
    kinds = {operand.kind for operand in operands}
    if operation in _COMPARISONS:
        return bool
    if float in kinds or operation == "truediv":
        return float
    if kinds == {bool}:
        if operation in _KEEP_TRUTH:
            return bool
    elif operation in _KEEP_WHOLE or _is_safe_for_integers(operation, operands[-1]):
        return int
    elif operation in _FUNCTIONS:
        return float
    raise TypeError(
        f"it applies {_OPERATORS.get(operation, operation)!r} to the results of comparisons, which to NumPy are not "
        "ordinary numbers; write 1.0 * (a > 0) for a number, or np.maximum(a > 0, b > 0) for 'or'"
    )


def _is_safe_for_integers(operation: str, right: Term) -> bool:
    """NumPy's integers give 0 when divided by zero, and have no negative powers."""
    is_positive_constant = right.pattern.isdecimal() and right.pattern != "0"
    if operation == "pow":
        return is_positive_constant or right.kind is bool
    return operation in ("floordiv", "mod") and is_positive_constant


for _name in _FUNCTIONS:
    setattr(Term, _name, _method(_name))
for _name in _OPERATORS | _COMPARISONS | _SIGNS:
    setattr(Term, f"__{_name}__", _method(_name))
for _name in _OPERATORS:
    setattr(Term, f"__r{_name}__", _method(_name, reflected=True))


def _term(given: object) -> Term:
    given = given.item() if isinstance(given, np.ndarray | np.generic) else given
    if isinstance(given, Term):
        return given
    kind = bool if isinstance(given, bool) else int if isinstance(given, int) else float
    if not isinstance(given, Real) or math.isnan(given):
        raise TypeError(f"it gives {given!r} where a number is needed")
    return Term(repr(float(given)).removesuffix(".0"), kind=kind)


def _results(name: str, function: Function, size: int, inputs: Sequence[Sequence[str]]) -> list[Term]:
    try:
        returned = function(*(np.array([Term(each) for each in names], object) for names in inputs if names))
        terms = [_term(entry) for entry in np.array(returned, object).ravel()]
    except (TypeError, ValueError, AttributeError) as error:
        cause = error.__cause__ if isinstance(error.__cause__, TypeError) else error
        raise ModelError(f"{name} cannot be traced: {cause}") from error
    if len(terms) != size:
        raise ModelError(f"{name} must return {size} number(s), but it returned {len(terms)}")
    return terms


def trace(
    functions: Mapping[str, tuple[Function, int]],
    states: Sequence[str],
    controls: Sequence[str],
    taken: Collection[str],
) -> tuple[dict[str, list[str]], dict[str, str]]:
    """The formulas of each function, given with the size of its result, and the named parts that they share."""
    results = {name: _results(name, function, size, (states, controls)) for name, (function, size) in functions.items()}
    names = (name for number in itertools.count(1) if (name := f"part{number}") not in {*states, *controls, *taken})
    texts, shared = _written_out([term for terms in results.values() for term in terms], names)
    return {name: [texts[id(term)] for term in terms] for name, terms in results.items()}, shared


def _written_out(roots: Sequence[Term], names: Iterator[str]) -> tuple[dict[int, str], dict[str, str]]:
    """The text of each term by its id, and the parts that were given one of the ``names``."""
    # A term's == records a comparison, so terms are told apart by their ids.
    by_id = {id(term): term for term in roots}

    def operands(key: int) -> list[int]:
        by_id.update({id(operand): operand for operand in by_id[key].operands})
        return [id(operand) for operand in by_id[key].operands]

    order = list(ancestry(map(id, roots), operands))
    uses = Counter([*map(id, roots), *(operand for key in order for operand in operands(key))])
    texts, shared = dict[int, str](), dict[str, str]()
    for key in order:
        term = by_id[key]
        written = term.pattern.format(*(f"({texts[operand]})" for operand in operands(key)))
        texts[key] = ast.unparse(ast.parse(written, mode="eval")) if term.operands else written
        if term.operands and (uses[key] > 1 or len(texts[key]) > LONGEST):
            name = next(names)
            shared[name], texts[key] = texts[key], name
    return texts, shared
