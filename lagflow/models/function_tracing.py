"""Turning Python functions into formulas, by calling them on terms that record what is done to them."""

from __future__ import annotations

import ast
import itertools
import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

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
    **dict.fromkeys(("fabs", "__abs__"), "abs({})"),
    "__neg__": "-{}",
    "__pos__": "{}",
    "conjugate": "{}",
}
"""By the name of the method that NumPy calls on an object."""
_OF_TERMS = {**_FUNCTIONS, "maximum": "max({}, {})", "minimum": "min({}, {})", "sign": "sign({})"}


class Term:
    """A formula, as a pattern with a place for each of its operands."""

    def __init__(self, pattern: str, *operands: Any) -> None:
        self.pattern, self.operands = pattern, tuple(map(_term, operands))

    def __bool__(self) -> bool:
        raise TypeError("it branches on the state or the input, which a formula writes as 'a if condition else b'")

    def __float__(self) -> float:
        raise TypeError("it needs a plain number, as math.sin or an array of floats does; use np.sin and np.array")

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method == "__call__" and function.__name__ in _OF_TERMS and not options:
            function = np.frompyfunc(
                lambda *each, name=function.__name__: Term(_OF_TERMS[name], *each), function.nin, 1
            )
        return getattr(function, method)(*(np.array(operand, object) for operand in operands), **options)


def _method(pattern: str) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        if any(isinstance(operand, np.ndarray) and operand.ndim for operand in operands):
            return np.frompyfunc(method, len(operands), 1)(*(np.array(operand, object) for operand in operands))
        return _simplified(pattern, *map(_term, operands))

    return method


def _simplified(pattern: str, *operands: Term) -> Term:
    """Without the products with zero and one, of which a matrix times the state is full."""
    if pattern in ("{0} * {1}", "{1} * {0}", "{0} + {1}", "{1} + {0}"):
        for this, other in itertools.permutations(operands):
            if this.pattern == ("1" if "*" in pattern else "0"):
                return other
            if this.pattern == "0":
                return this
    return Term(pattern, *operands)


for _name, _pattern in _FUNCTIONS.items():
    setattr(Term, _name, _method(_pattern))
for _name, _sign in (_OPERATORS | _COMPARISONS).items():
    setattr(Term, f"__{_name}__", _method(f"{{0}} {_sign} {{1}}"))
for _name, _sign in _OPERATORS.items():
    setattr(Term, f"__r{_name}__", _method(f"{{1}} {_sign} {{0}}"))


def _term(given: Any) -> Term:
    given = given.item() if isinstance(given, np.ndarray | np.generic) else given
    if isinstance(given, Term):
        return given
    if not isinstance(given, Real) or math.isnan(given):
        raise TypeError(f"it gives {given!r} where a number is needed")
    return Term(repr(float(given)).removesuffix(".0"))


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
    roots = [term for terms in results.values() for term in terms]
    # A term's == records a comparison, so terms are told apart by their ids.
    by_id = {id(term): term for term in roots}

    def operands(key: int) -> list[int]:
        by_id.update({id(operand): operand for operand in by_id[key].operands})
        return [id(operand) for operand in by_id[key].operands]

    order = list(ancestry(map(id, roots), operands))
    uses = Counter([*map(id, roots), *(operand for key in order for operand in operands(key))])
    names = (name for number in itertools.count(1) if (name := f"part{number}") not in {*states, *controls, *taken})
    texts, shared = dict[int, str](), dict[str, str]()
    for key in order:
        term = by_id[key]
        written = term.pattern.format(*(f"({texts[operand]})" for operand in operands(key)))
        texts[key] = ast.unparse(ast.parse(written, mode="eval")) if term.operands else written
        if term.operands and (uses[key] > 1 or len(texts[key]) > LONGEST):
            name = next(names)
            shared[name], texts[key] = texts[key], name
    return {name: [texts[id(term)] for term in terms] for name, terms in results.items()}, shared
