"""The one table of what each operation does to a slope, and differentiation in forward mode.

``RULES`` says in which operands an operation is linear, and gives its tangent: how fast it moves when its operands
move at given rates. All that takes slopes reads it, in one of three ways.

- ``tangents`` and ``jacobian`` differentiate any graph. A tangent is a value, so every back end can compute it.
- ``gain_positions`` tells whether one operation is linear in some signals, and which operands are then its gains.
- ``linear_slopes`` gives the slopes of such an operation as numbers, for many directions at once.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from .errors import EquationError
from .functions import cos, equal, hcat, sin, total
from .loops import operands
from .operations import COMPARISONS, Array, implementation
from .traversal import ancestry
from .values import Value, apply, constant, select, zeros


class LinearIn(Enum):
    """The operands in which an operation is linear, while the others, its gains, hold still."""

    NONE = "none"
    ALL = "all together"
    EITHER = "either one of the two"
    FIRST = "the first"
    REST = "all together but the first"


class Rule(NamedTuple):
    linear_in: LinearIn
    tangent: Callable[..., Value]
    """From the value and the tangent of each of its operands."""
    small_signal: Callable[..., Value] | None = None
    """The same as a linear function of those tangents with finite gains, if ``tangent`` is not one."""


REARRANGING = frozenset({"transpose", "slice", "concat", "reshape", "diagonal", "symmetric"})
"""The operations that only move entries about."""


def _flat(value: Value, *_: Value) -> Value:
    return zeros(*value.shape)


def _rearranged(value: Value, *rates: Value) -> Value:
    return apply(value.op, value.shape, *rates, attr=value.attr)


def _quotient(value: Value, top: Value, bottom: Value) -> Value:
    return (top.stretch(value.shape) - value * bottom) / value.args[1]


def _small_quotient(value: Value, top: Value, bottom: Value) -> Value:
    """Its gains stay finite where it divides by zero, as it may on the side of a choice that is not taken."""
    return (top.stretch(value.shape) - select(value.args[1], value, 0) * bottom) / value.args[1]


def _angle(value: Value, of_y: Value, of_x: Value) -> Value:
    y, x = (arg.stretch(value.shape) for arg in value.args)
    return (x * of_y - y * of_x) / (x * x + y * y)


def _largest(value: Value, rate: Value) -> Value:
    winners = equal(value.args[0], value)
    return total(select(winners, rate, 0)) / total(winners)


def _opaque(value: Value, *_: Value) -> Value:
    raise EquationError("a Python function cannot be differentiated; write it as a formula")


RULES: dict[str, Rule] = {
    **dict.fromkeys(REARRANGING, Rule(LinearIn.ALL, _rearranged)),
    "neg": Rule(LinearIn.ALL, lambda value, a: -a),
    "add": Rule(LinearIn.ALL, lambda value, a, b: a.stretch(value.shape) + b.stretch(value.shape)),
    "sub": Rule(LinearIn.ALL, lambda value, a, b: a.stretch(value.shape) - b.stretch(value.shape)),
    "mul": Rule(LinearIn.EITHER, lambda value, a, b: a * value.args[1] + value.args[0] * b),
    "matmul": Rule(LinearIn.EITHER, lambda value, a, b: a @ value.args[1] + value.args[0] @ b),
    "div": Rule(LinearIn.FIRST, _quotient, _small_quotient),
    "row": Rule(LinearIn.FIRST, lambda value, a, _: zeros(*value.shape) if a.is_zero else a[value.args[1]]),
    "select": Rule(LinearIn.REST, lambda value, _, a, b: select(value.args[0], a, b)),
    "single": Rule(LinearIn.NONE, lambda value, a: a),
    "abs": Rule(LinearIn.NONE, lambda value, a: select(value.args[0] < 0, -a, a)),
    "sqrt": Rule(
        LinearIn.NONE,
        lambda value, a: select(a, a / (2 * value), 0),
        lambda value, a: a * select(value, 0.5 / value, 0),
    ),
    "log": Rule(LinearIn.NONE, lambda value, a: a / value.args[0]),
    "exp": Rule(LinearIn.NONE, lambda value, a: select(value, value * a, 0)),
    "sin": Rule(LinearIn.NONE, lambda value, a: cos(value.args[0]) * a),
    "cos": Rule(LinearIn.NONE, lambda value, a: -sin(value.args[0]) * a),
    "atan2": Rule(LinearIn.NONE, _angle),
    "largest": Rule(LinearIn.NONE, _largest),
    **dict.fromkeys([*COMPARISONS, "floor", "uniform"], Rule(LinearIn.NONE, _flat)),
    "call": Rule(LinearIn.NONE, _opaque),
}
"""At a jump or a corner, a rule gives the slope of the side that the point itself belongs to. At the origin,
``sqrt(x**2 + y**2)`` and ``x**2.5`` get a slope of zero and not NaN."""


def gain_positions(op: str, is_signal: Sequence[bool]) -> tuple[int, ...] | None:
    """The operands that are gains, given those that are signals. None if the operation is not linear in these.

    An operand that is neither is an offset, whose slope is zero. Leaves and the parts of a loop have no rule, and
    give None.
    """
    match RULES[op].linear_in if op in RULES else LinearIn.NONE:
        case LinearIn.ALL:
            return ()
        case LinearIn.EITHER if not all(is_signal):
            return tuple(position for position in (0, 1) if not is_signal[position])
        case LinearIn.FIRST if not is_signal[1]:
            return (1,)
        case LinearIn.REST if not is_signal[0]:
            return (0,)
    return None


def linear_slopes(value: Value, given: Sequence[Array]) -> Array:
    """The slopes of a linear operation: it is applied to its gains and to the slopes of its other operands.

    Each of these is a stack of matrices. All have as many leading axes, and an axis of length one is repeated.
    """
    if value.op == "row":
        table, index = given
        nearest = np.clip(np.nan_to_num(index), 0, table.shape[-2] - 1).astype(np.intp)
        return np.take_along_axis(table, nearest, axis=-2)
    if value.op == "concat":
        return joined(given, value.attr)
    function = implementation(value.op, value.shape, value.attr)
    if value.op not in REARRANGING:
        return function(*given)
    # What the operation does to the numbers of the entries shows where each comes from.
    (operand,), (stack,) = value.args, given
    sources = function(np.arange(operand.size).reshape(operand.shape)).astype(np.intp)
    return stack.reshape(*stack.shape[:-2], operand.size).take(sources, axis=-1)


def joined(stacks: Sequence[Array], axis: int) -> Array:
    """Stacks of matrices, with the matrices below each other (axis 0) or side by side (axis 1)."""
    leading = np.broadcast_shapes(*{stack.shape[:-2] for stack in stacks})
    return np.concatenate([np.broadcast_to(stack, leading + stack.shape[-2:]) for stack in stacks], axis - 2)


def tangents(
    roots: Iterable[Value],
    seeds: Mapping[Value, Value],
    stand_ins: Mapping[Value, Value] | None = None,
    small_signal: bool = False,
) -> dict[Value, Value]:
    """The tangent of the roots and of all that they need. A loop gains a carried value for each that moves.

    A value that has a stand-in takes the tangent of that. With ``small_signal`` every tangent is linear in the seeds.
    """
    others = stand_ins or {}

    def needs(value: Value) -> Sequence[Value]:
        return [*operands(value), others[value]] if value in others else operands(value)

    def comes_after(value: Value) -> Sequence[Value]:
        return [value.attr.initial[value]] if value.op == "carry" else needs(value) if value in others else value.args

    values = list(ancestry(roots, needs))
    users: dict[Value, list[Value]] = {}
    for value in values:
        for operand in needs(value):
            users.setdefault(operand, []).append(value)
    moving = set(ancestry(seeds, lambda value: users.get(value, ())))
    rates: dict[Value, Value] = {}
    for value in ancestry(values, comes_after):
        given = [rates[arg] for arg in value.args]
        if value in seeds:
            rates[value] = seeds[value]
        elif value in others:
            rates[value] = rates[others[value]].stretch(value.shape)
        elif value in moving and value.op == "carry":
            rates[value] = value.attr.carry(rates[value.attr.initial[value]])
        elif all(rate.is_zero for rate in given):
            rates[value] = zeros(*value.shape)
        elif value.op in ("last", "stack"):
            rates[value] = value.attr.last(*given) if value.op == "last" else value.attr.stack(*given)
        else:
            rule = RULES[value.op]
            tangent = rule.small_signal if small_signal and rule.small_signal else rule.tangent
            rates[value] = tangent(value, *given).stretch(value.shape)
    for value in values:
        if value in moving and value.op == "carry" and value not in seeds:
            value.attr.following[rates[value]] = rates[value.attr.following[value]]
    return rates


def jacobian(result: Value, variable: Value) -> Value:
    """The slopes of the entries of ``result``, one in each row, by those of ``variable``, one in each column."""
    units = (constant(unit.reshape(variable.shape)) for unit in np.eye(variable.size))
    return hcat(*(tangents([result], {variable: unit})[result].reshape(result.size, 1) for unit in units))
