"""A diagram of formulas as a function, which ``call`` writes into the program where it would call Python.

``call(formula_diagram.f, rows, columns, points, u, context)`` gives the output ``f`` of the diagram in the param
``formula_diagram``. Its inputs are filled in order from a column of ``points``, from ``u`` and from ``context``. The
context starts with whether to evaluate at all, the time and the interval. Where it says not to, the identity stands
in for a vector and for its slope.

| Function | Gives |
|---|---|
| ``formula_diagram.f`` | The output at each point, side by side |
| ``formula_diagram.f.slope`` | Its Jacobian by the point |
| ``formula_diagram.f.flow`` | Where each point is after the interval, if the output is its rate of change |
| ``formula_diagram.f.flow_slope`` | The Jacobian of that |
| ``formula_diagram.f.flow_noise`` | The covariance that noise of the density ``G Q G'`` adds on the way |

For a flow the context ends with the point's standard deviations, which set the accuracy of the integration.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lagflow.blocks import Formula
from lagflow.blocks.symbolic.derivatives import jacobian
from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.functions import eye, hcat, symmetric, vcat
from lagflow.blocks.symbolic.integration import integrate
from lagflow.blocks.symbolic.linear_algebra import deviations
from lagflow.blocks.symbolic.loops import scan
from lagflow.blocks.symbolic.operations import Shape
from lagflow.blocks.symbolic.rewriting import rewritten
from lagflow.blocks.symbolic.shapes import describe
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Unknown, Value, lift, select, symbol, zeros
from lagflow.support.errors import suggest

from .expression_functions import NAMES
from .expressions import Binder, Handle, Opaque, Plain, UnknownName, parse
from .netlist import Bound
from .schema import Spec


@lru_cache(4096)
def names_in(text: str) -> tuple[str, ...]:
    """Those that an expression reads, apart from its functions."""
    nodes = list(ast.walk(parse(text)))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    return tuple(dict.fromkeys(node.id for node in nodes if isinstance(node, ast.Name) and node not in called))


class Evaluator:
    """Works out expressions of given values and of named formulas."""

    def __init__(self, given: Mapping[str, Value], definitions: Mapping[str, str]) -> None:
        self.values, self.definitions = dict(given), definitions
        self._binder = Binder(lambda _: False, self._find)

    def _find(self, name: str) -> Handle:
        if name in self.values:
            return Plain(Bound(self.values[name]))
        if name in self.definitions:
            raise EquationError(f"{name!r} is defined in terms of itself")
        if name in NAMES:
            return Plain(Bound(NAMES[name]))
        raise UnknownName(name, suggest(name, (own for own in (*self.values, *self.definitions) if own[0] != "_")))

    def needs(self, text: str) -> list[str]:
        """The names that an expression reads, also through named formulas, each after those that it reads."""
        return list(ancestry(names_in(text), lambda name: names_in(self.definitions.get(name, "0"))))

    def _value(self, text: str) -> Value:
        try:
            value = self._binder.bound(parse(text)).value
        except RecursionError:
            raise EquationError("it is nested too deeply") from None
        assert value is not None
        return value

    def __call__(self, text: str) -> Value:
        def unknown_operands(name: str) -> tuple[str, ...]:
            return () if name in self.values else names_in(self.definitions.get(name, "0"))

        for name in ancestry(names_in(text), unknown_operands):
            if name in self.definitions and name not in self.values:
                self.values[name] = self._value(self.definitions[name])
        return self._value(text)


@dataclass(frozen=True)
class Equations:
    """All that matters of a diagram of formulas."""

    inputs: tuple[tuple[str, Shape], ...]
    definitions: tuple[tuple[str, str], ...]
    outputs: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, spec: Spec) -> Equations:
        sizes = {name: size if isinstance(size, tuple) else (size, 1) for name, size in spec.inputs.items()}
        texts = {name: str(block.value) for name, block in spec.blocks.items() if isinstance(block, Formula)}
        is_sized = all([*map(type, size)] == [int, int] for size in sizes.values())
        if spec.params or spec.gains or len(texts) < len(spec.blocks) or not is_sized:
            raise EquationError("a diagram that is called has only inputs of given sizes, formulas and outputs")
        return cls(tuple(sizes.items()), tuple(texts.items()), tuple(spec.outputs.items()))


@lru_cache(64)
def _symbols(equations: Equations) -> tuple[list[Value], Evaluator]:
    """A symbol for each entry of the inputs, end to end, and what works out expressions of them."""
    entries = {name: [symbol((1, 1)) for _ in range(math.prod(shape))] for name, shape in equations.inputs}
    given = {name: vcat(*entries[name]).reshape(*shape) for name, shape in equations.inputs}
    return [entry for own in entries.values() for entry in own], Evaluator(given, dict(equations.definitions))


@lru_cache(256)
def _traced(equations: Equations, output: str, states: int) -> Value:
    """An output or, for a number of ``states``, its Jacobian by the first so many entries."""
    symbols, evaluator = _symbols(equations)
    if states:
        return hcat(*(jacobian(_traced(equations, output, 0), state) for state in symbols[:states]))
    if output not in dict(equations.outputs):
        raise EquationError(f"the diagram that is called has no output {output!r}")
    return evaluator(dict(equations.outputs)[output])


def _entries(column: Value) -> list[Value]:
    """Those that were joined are taken as they were, so that constants among them stay constants."""
    if column.op == "concat":
        return [entry for part in column.args for entry in _entries(part)]
    return list(column)


def _evaluate(equations: Equations, output: str, point: Value, known: Sequence[Value], slope: bool = False) -> Value:
    symbols, entries = _symbols(equations)[0], [*_entries(point), *known]
    if len(entries) < len(symbols):
        raise EquationError(f"the diagram that is called takes {len(symbols)} numbers, but is given {len(entries)}")
    given, result = dict(zip(symbols, entries, strict=False)), _traced(equations, output, point.size * slope)
    around = frozenset().union(*(entry.loops for entry in entries))
    return rewritten([result], lambda value, _: given.get(value), around)[result]


def _each(function: Callable[[Value], Value], points: Value) -> Value:
    """The function of each column. The code is a loop, so its size does not grow with their number."""
    if points.shape[1] == 1:
        return function(points)
    return scan(points.shape[1], lambda i: ([], [function(points.T[i].T).T]), short=1)[0].T


@dataclass(frozen=True)
class _Interval:
    """What is known along the way of a flow."""

    u: Value
    context: Value

    @property
    def duration(self) -> Value:
        live, _, interval, *_ = _entries(self.context)
        return select(live, interval, 0)

    def spread(self, states: int) -> Value:
        return vcat(*_entries(self.context)[-states:])

    def after(self, elapsed: Value) -> list[Value]:
        live, start, *others = _entries(self.context)
        return [*_entries(self.u), live, start + elapsed, *others]


@lru_cache(16)
def _flow_of_points(equations: Equations, output: str, points: Value, way: _Interval) -> Value:
    def rate(elapsed: Value, x: Value) -> Value:
        return _evaluate(equations, output, x, way.after(elapsed))

    return _each(lambda point: integrate(rate, point, way.duration, lambda _: way.spread(point.size)), points)


@lru_cache(16)
def _linearised_flow(equations: Equations, output: str, point: Value, way: _Interval) -> tuple[Value, Value, Value]:
    """``x``, ``A`` and ``Q`` at the end, from ``dx/dt = f``, ``dA/dt = F A`` and ``dQ/dt = F Q + Q F' + W``."""
    n, spread = point.size, way.spread(point.size)

    def parts(y: Value) -> tuple[Value, Value, Value]:
        return y[:, :1], y[:, 1 : n + 1], y[:, n + 1 :]

    def rate(elapsed: Value, y: Value) -> Value:
        (x, A, Q), known = parts(y), way.after(elapsed)
        f, G, density = (_evaluate(equations, name, x, known) for name in (output, "G", "Q"))
        F = _evaluate(equations, output, x, known, slope=True)
        return hcat(f, F @ A, F @ Q + (F @ Q).T + G @ density @ G.T)

    def scale(y: Value) -> Value:
        _, A, Q = parts(y)
        size = abs(A) @ spread + deviations(Q)
        return hcat(size, select(spread.T, size / spread.T, math.inf), size @ size.T)

    x, A, Q = parts(integrate(rate, hcat(point, eye(n), zeros(n, n)), way.duration, scale))
    return x, A, symmetric(Q)


class Function(Opaque):
    """One of those in the table above."""

    KINDS = ("slope", "flow", "flow_slope", "flow_noise")

    def __init__(self, equations: Equations, output: str, kind: str = "") -> None:
        self.equations, self.output, self.kind = equations, output, kind

    @property
    def is_function(self) -> bool:
        return True

    def member(self, name: str) -> Handle:
        if self.kind or name not in self.KINDS:
            raise UnknownName(f"{self.output}.{name}", suggest(name, self.KINDS))
        return Function(self.equations, self.output, name)

    def call(self, shape: Shape, *arguments: Value) -> Value:
        if any(isinstance(argument, Unknown) for argument in arguments):
            return symbol(shape)
        if len(arguments) != 3 or arguments[1].shape[1] != 1 or arguments[2].shape[1] != 1 or arguments[2].size < 3:
            raise EquationError("formulas are called with points, a column u and a column of three or more as context")
        result = self._result(*arguments)
        if result.shape != shape:
            raise EquationError(f"{self.output} is {describe(result.shape)}, but it is called as {describe(shape)}")
        return result

    def _result(self, points: Value, u: Value, context: Value) -> Value:
        if self.kind == "flow" and points.shape[1] > 1:
            return _flow_of_points(self.equations, self.output, points, _Interval(u, context))
        if self.kind.startswith("flow"):
            x, A, Q = _linearised_flow(self.equations, self.output, points, _Interval(u, context))
            return {"flow": x, "flow_slope": A, "flow_noise": Q}[self.kind]
        known = [*_entries(u), *_entries(context)]
        result = _each(lambda x: _evaluate(self.equations, self.output, x, known, self.kind == "slope"), points)
        if result.is_constant or (not self.kind and result.shape[1] > points.shape[1]):
            return result
        identity = lift(np.eye(result.shape[0], points.shape[0]))
        return select(_entries(context)[0], result, identity if self.kind else identity @ points)


class DiagramParam(Opaque):
    """A param that holds a diagram. If that is one of formulas, each output is a function."""

    def member(self, name: str) -> Handle:
        if name not in self.content.outputs:
            raise UnknownName(name, suggest(name, self.content.outputs))
        return Function(Equations.of(self.content), name)
