"""Expressions in diagram files. They borrow Python's syntax, but are interpreted here and never evaluated by Python."""

from __future__ import annotations

import ast
import inspect
import operator
import sys
import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import chain
from typing import Any

from lagflow.blocks.symbolic import functions
from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.operations import Shape
from lagflow.blocks.symbolic.values import Unknown, Value, constant, power, select, symbol, whole_number
from lagflow.support import limits
from lagflow.support.errors import suggest

from .expression_functions import FUNCTIONS
from .netlist import Bound, combine, unroll_for, unroll_outside


class UnknownName(EquationError):
    """Its message continues a sentence that starts with the block that did the reading."""

    def __init__(self, name: str, hint: str) -> None:
        super().__init__(f"reads {name!r}, which does not exist.{hint}")


class Handle:
    """What a name stands for. The default is a signal, which can be transposed and indexed."""

    def bound(self) -> Bound:
        raise NotImplementedError

    def member(self, name: str) -> Handle:
        if name != "T":
            raise EquationError(f"a signal has no port {name!r}; only .T, its transpose, can follow it")
        return Plain(combine(lambda value: value.T, self.bound()))

    def item(self, index: Bound) -> Handle:
        return Plain(combine(partial(_take, [index]), self.bound(), index))


class Plain(Handle):
    def __init__(self, bound: Bound) -> None:
        self._bound = bound

    def bound(self) -> Bound:
        return self._bound


class Opaque(Handle):
    """A param that holds a diagram or a Python function."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def bound(self) -> Bound:
        raise EquationError("a param that holds a diagram or a function is not a number or a signal")

    @property
    def is_function(self) -> bool:
        return callable(self.content)

    def call(self, shape: Shape, *arguments: Value) -> Value:
        return functions.call(self.content, shape, *arguments)


Subscript = Bound | tuple[Bound | None, Bound | None]
"""An index, or the ends of a slice."""

_BINARY: dict[type[ast.AST], Callable[[Value, Value], Value]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.MatMult: operator.matmul,
    ast.FloorDiv: lambda a, b: functions.floor(a / b),
    ast.Mod: functions.modulo,
    ast.Pow: power,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: functions.equal,
    ast.NotEq: lambda a, b: 1 - functions.equal(a, b),
}


@lru_cache(4096)
def parse(text: str) -> ast.expr:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise EquationError(f"an expression may have at most {limits.EXPRESSION_LENGTH:,} characters")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise EquationError(f"{text!r} is neither a name in this diagram nor a valid expression") from None


def truth(bound: Bound) -> bool | None:
    """Whether a condition holds, or None if that is known only when it runs."""
    value = bound.constant
    if value is None:
        return None
    if value.size != 1:
        raise EquationError("a condition must be a single value; use any() or all()")
    return not value.is_zero


class Binder:
    """Resolves the names in expressions. Of a conditional with a constant test, only the side taken is read."""

    def __init__(self, has: Callable[[str], bool], find: Callable[[str], Handle]) -> None:
        self.has, self.find = has, find

    def text(self, text: str) -> Handle:
        # A name may hold any characters, so a wire is looked for as it is written before it is parsed.
        text = text.strip()
        if self.has(text):
            return self.find(text)
        if text[:1] in "+-" and self.has(rest := text[1:].strip()):
            return Plain(combine(operator.neg, self.find(rest).bound())) if text[0] == "-" else self.find(rest)
        name, _, port = text.rpartition(".")
        if port.isidentifier() and self.has(name):
            return self.find(name).member(port)
        return self.handle(parse(text))

    def bound(self, node: ast.expr) -> Bound:
        return self.handle(node).bound()

    def handle(self, node: ast.expr) -> Handle:
        match node:
            case ast.Name(id=name):
                return self.find(name)
            case ast.Attribute(value=owner, attr=name):
                return self.handle(owner).member(name)
            case ast.Subscript(value=owner, slice=ast.Slice() | ast.Tuple() as key):
                return Plain(self.slice(self.bound(owner), key.elts if isinstance(key, ast.Tuple) else [key]))
            case ast.Subscript(value=owner, slice=index):
                return self.handle(owner).item(self.bound(index))
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                condition = self.bound(test)
                if (known := truth(condition)) is not None:
                    return self.handle(body if known else otherwise)
                return Plain(combine(select, condition, self.bound(body), self.bound(otherwise)))
        return Plain(self.arithmetic(node))

    def arithmetic(self, node: ast.expr) -> Bound:
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) <= sys.float_info.max:
                return Bound(constant(number))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return combine(operator.neg, self.bound(operand))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.bound(operand)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return combine(partial(functions.equal, 0), self.bound(operand))
            case ast.BinOp(left=left, op=op, right=right) | ast.Compare(left=left, ops=[op], comparators=[right]) if (
                type(op) in _BINARY
            ):
                return combine(_BINARY[type(op)], self.bound(left), self.bound(right))
            case ast.Compare(left=left, ops=[_, _, *_] as ops, comparators=rights):
                pairs = zip([left, *rights], ops, rights, strict=False)
                return self.logic(False, [ast.Compare(a, [op], [b]) for a, op, b in pairs])
            case ast.BoolOp(op=op, values=terms):
                return self.logic(isinstance(op, ast.Or), terms)
            case ast.List(elts=items) if items:
                return combine(functions.vcat, *map(self.list_row, items))
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
                return self.call(name, args)
        raise EquationError(f"{ast.unparse(node)!r} is not allowed in an expression")

    def list_row(self, node: ast.expr) -> Bound:
        if isinstance(node, ast.List) and node.elts:
            return combine(functions.hcat, *map(self.bound, node.elts))
        return self.bound(node)

    def logic(self, decisive: bool, terms: list[ast.expr]) -> Bound:
        """``or`` if one true term decides it, ``and`` if one false term does."""
        result = Bound(constant(not decisive))
        for term in terms:
            bound = self.bound(term)
            if truth(bound) is decisive:
                return Bound(constant(decisive))
            sides = (Bound(constant(1)), result) if decisive else (result, Bound(constant(0)))
            result = combine(select, bound, *sides)
        return result

    def slice(self, owner: Bound, keys: list[ast.expr]) -> Bound:
        if len(keys) not in (1, 2) or any(isinstance(key, ast.Slice) and key.step for key in keys):
            raise EquationError("a matrix takes one or two indices or slices, without a step")
        subscripts = [self.subscript(key) for key in keys]
        for subscript in subscripts:
            if not isinstance(subscript, Bound):  # The ends of a slice set a shape, which all stages must share.
                for end in _written(subscript):
                    unroll_for(end)
        return combine(partial(_take, subscripts), owner, *chain.from_iterable(map(_written, subscripts)))

    def subscript(self, key: ast.expr) -> Subscript:
        if not isinstance(key, ast.Slice):
            return self.bound(key)
        return self.bound(key.lower) if key.lower else None, self.bound(key.upper) if key.upper else None

    def call(self, name: str, args: list[ast.expr]) -> Bound:
        if name == "call" and len(args) > 3:
            target = self.handle(args[0])
            if not (isinstance(target, Opaque) and target.is_function):
                raise EquationError(f"{ast.unparse(args[0])!r} must be a param that was given a function from Python")

            def invoke(rows: Value, columns: Value, *values: Value) -> Value:
                return target.call((whole_number(rows, "a size"), whole_number(columns, "a size")), *values)

            return combine(invoke, *map(self.bound, args[1:]))
        if name not in FUNCTIONS:
            raise EquationError(f"unknown function {name!r}.{suggest(name, FUNCTIONS)}")
        if not args or not _accepts(name, len(args)):
            raise EquationError(f"{name} cannot take {len(args)} argument{'s' * (len(args) != 1)}")
        bounds = [self.bound(arg) for arg in args]
        if name in ("eye", "ones", "zeros", "reshape"):
            for size in bounds[name == "reshape" :]:
                unroll_for(size)
        if name in ("rows", "columns", "constant") and all(_reads_only_inputs(bound) for bound in bounds):
            # Inputs declare their shapes, so the size of a time-varying param can set a width or a count.
            bounds = [Bound(bound.evaluate(lambda wire: symbol(wire.node.shape or (1, 1)))) for bound in bounds]
        return combine(FUNCTIONS[name], *bounds)


def _written(subscript: Subscript) -> list[Bound]:
    return [subscript] if isinstance(subscript, Bound) else [end for end in subscript if end]


def _take(subscripts: list[Subscript], matrix: Value, *given: Value) -> Value:
    """Part of a matrix, given the values of all that is written in its subscripts."""
    if isinstance(matrix, Unknown) and matrix.guess and len(subscripts) == 1:
        return _part_of_a_vector(subscripts[0], given)
    values = iter(given)
    key: list[Value | slice] = []
    for subscript, size in zip(subscripts, matrix.shape, strict=False):
        if isinstance(subscript, Bound):
            unroll_outside(subscript, range(size))
            key.append(next(values))
        else:
            key.append(slice(*(next(values) if end else None for end in subscript)))
    return matrix[key[0], key[1]] if len(key) == 2 else matrix[key[0]]


def _part_of_a_vector(subscript: Subscript, given: tuple[Value, ...]) -> Value:
    """Whose length is not known yet."""
    if isinstance(subscript, Bound):
        return symbol((1, 1))
    start, stop = [0, 0, *map(whole_number, given)][-2:]
    return symbol((stop - start, 1)) if subscript[1] and 0 <= start < stop else Unknown()


def _reads_only_inputs(bound: Bound) -> bool:
    return all(wire.node.kind == "input" for wire in bound.wires)


@lru_cache(256)
def _accepts(name: str, count: int) -> bool:
    try:
        inspect.signature(FUNCTIONS[name]).bind(*range(count))
    except TypeError:
        return False
    return True
