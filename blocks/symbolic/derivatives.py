"""Differentiation in forward mode, with one rule for each operation.

A tangent is how fast a value moves when some others, the seeds, move at given rates. It is a value like any other, so
every back end can compute it.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from .errors import EquationError
from .functions import cos, equal, hcat, sin, total
from .loops import everything, operands
from .operations import COMPARISONS
from .rewriting import in_order
from .traversal import ancestry
from .values import Value, apply, constant, select, zeros

Rule = Callable[..., Value]
"""The tangent of a value, from the value and the tangent of each of its operands."""


def _flat(value: Value, *_: Value) -> Value:
    return zeros(*value.shape)


def _linear(value: Value, *rates: Value) -> Value:
    return apply(value.op, value.shape, *rates, attr=value.attr)


def _quotient(value: Value, top: Value, bottom: Value) -> Value:
    return (top.stretch(value.shape) - value * bottom) / value.args[1]


def _angle(value: Value, of_y: Value, of_x: Value) -> Value:
    y, x = (arg.stretch(value.shape) for arg in value.args)
    return (x * of_y - y * of_x) / (x * x + y * y)


def _largest(value: Value, rate: Value) -> Value:
    winners = equal(value.args[0], value)
    return total(select(winners, rate, 0)) / total(winners)


def _opaque(value: Value, *_: Value) -> Value:
    raise EquationError("a Python function cannot be differentiated; write it as a formula")


RULES: dict[str, Rule] = {
    **dict.fromkeys([*COMPARISONS, "floor", "uniform"], _flat),
    **dict.fromkeys(["transpose", "slice", "concat", "reshape", "diagonal", "symmetric"], _linear),
    "single": lambda value, a: a,
    "neg": lambda value, a: -a,
    "add": lambda value, a, b: a.stretch(value.shape) + b.stretch(value.shape),
    "sub": lambda value, a, b: a.stretch(value.shape) - b.stretch(value.shape),
    "mul": lambda value, a, b: a * value.args[1] + value.args[0] * b,
    "matmul": lambda value, a, b: a @ value.args[1] + value.args[0] @ b,
    "div": _quotient,
    "abs": lambda value, a: select(value.args[0] < 0, -a, a),
    "sqrt": lambda value, a: select(a, a / (2 * value), 0),
    "log": lambda value, a: a / value.args[0],
    "exp": lambda value, a: select(value, value * a, 0),
    "sin": lambda value, a: cos(value.args[0]) * a,
    "cos": lambda value, a: -sin(value.args[0]) * a,
    "atan2": _angle,
    "select": lambda value, _, a, b: select(value.args[0], a, b),
    "row": lambda value, table, _: zeros(*value.shape) if table.is_zero else table[value.args[1]],
    "largest": _largest,
    "call": _opaque,
}
"""At a jump or a corner, a rule gives the slope of the side that the point itself belongs to. At the origin,
``sqrt(x**2 + y**2)`` and ``x**2.5`` get a slope of zero and not NaN."""


def tangents(roots: Iterable[Value], seeds: Mapping[Value, Value]) -> dict[Value, Value]:
    """The tangent of the roots and of all that they need. A loop gains a carried value for each that moves."""
    values = everything(roots)
    users: dict[Value, list[Value]] = {}
    for value in values:
        for operand in operands(value):
            users.setdefault(operand, []).append(value)
    moving = set(ancestry(seeds, lambda value: users.get(value, ())))
    rates: dict[Value, Value] = {}
    for value in in_order(values):
        given = [rates[arg] for arg in value.args]
        if value in seeds:
            rates[value] = seeds[value]
        elif value in moving and value.op == "carry":
            rates[value] = value.attr.carry(rates[value.attr.initial[value]])
        elif all(rate.is_zero for rate in given):
            rates[value] = zeros(*value.shape)
        elif value.op in ("last", "stack"):
            rates[value] = value.attr.last(*given) if value.op == "last" else value.attr.stack(*given)
        else:
            rates[value] = RULES[value.op](value, *given).stretch(value.shape)
    for value in values:
        if value in moving and value.op == "carry" and value not in seeds:
            value.attr.following[rates[value]] = rates[value.attr.following[value]]
    return rates


def jacobian(result: Value, variable: Value) -> Value:
    """The slopes of the entries of ``result``, one in each row, by those of ``variable``, one in each column."""
    units = (constant(unit.reshape(variable.shape)) for unit in np.eye(variable.size))
    return hcat(*(tangents([result], {variable: unit})[result].reshape(result.size, 1) for unit in units))
