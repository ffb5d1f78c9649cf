"""Times in ``float``, kept right for any number of steps by doing the delicate part in whole numbers.

A time is a whole number of steps times a constant, plus another. Three things are done with one: it is compared, it is
the phase of a sine, or it is a signal like any other. The constants are worked out as exact fractions.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.functions import equal
from lagflow.blocks.symbolic.operations import Array, implementation
from lagflow.blocks.symbolic.rewriting import rebuilt
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Value, constant, elementwise, select

Fractions = NDArray[np.object_]

TURN = 2 * (Fraction(math.pi) + Fraction(math.sin(math.pi)))
"""To twice the digits of a float64, since the sine of the rounded pi is what the rounding left out."""
LONGEST_PERIOD = 2**26
"""In steps. The product of two places in a period is then exact in float64, as a simulation needs."""
FARTHEST = 2**52
"""The last step that matters, to either side."""
REARRANGING = frozenset({"slice", "concat", "reshape", "transpose"})


class Affine(NamedTuple):
    """``slope * steps + offset``, where ``steps`` is one whole number, or None for a constant."""

    steps: Value | None
    slope: Fractions
    offset: Fractions


def single(value: Value) -> Value:
    return elementwise("single", value)


def _each(function: Callable[..., object], *arrays: NDArray[np.generic]) -> Fractions:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays))


def _numbers(fractions: Fractions) -> Array:
    return fractions.astype(np.float64)


def _form(value: Value, forms: Mapping[Value, Affine]) -> Affine | None:
    if value.data is None or not np.isfinite(value.data).all():
        return forms.get(value)
    return Affine(None, np.zeros(value.shape, object), _each(Fraction, value.data))


def _operands(value: Value, forms: Mapping[Value, Affine]) -> tuple[Value, list[Affine]] | None:
    """Their forms, if they all have one and the count is the same."""
    counts = {forms[arg].steps for arg in value.args if arg in forms}
    if len(counts) != 1 or (count := counts.pop()) is None:
        return None
    parts = [part for arg in value.args if (part := _form(arg, forms))]
    return (count, parts) if len(parts) == len(value.args) else None


def _slope(value: Value, parts: list[Affine]) -> Fractions | None:
    """None if the operation does not keep its operands affine."""
    if value.op in ("add", "sub", "neg", *REARRANGING):
        terms = [part.slope for part in parts]
    elif value.op in ("mul", "matmul") and not parts[0].slope.any():
        terms = [parts[0].offset, parts[1].slope]
    elif value.op in ("mul", "matmul", "div") and not parts[1].slope.any():
        if value.op == "div" and not parts[1].offset.all():
            return None
        terms = [parts[0].slope, parts[1].offset]
    else:
        return None
    return _exactly(value, terms)


def _exactly(value: Value, terms: list[Fractions]) -> Fractions:
    return np.asarray(implementation(value.op, value.shape, value.attr)(*terms), object)


def affine_forms(clock: Iterable[Value], counts: Collection[Value]) -> dict[Value, Affine]:
    """Those of the values, given operands first, that are affine in one of the ``counts``."""
    forms: dict[Value, Affine] = {}
    for value in clock:
        if (operands := _operands(value, forms)) and (slope := _slope(value, operands[1])) is not None:
            forms[value] = Affine(operands[0], slope, _exactly(value, [part.offset for part in operands[1]]))
        elif value in counts and value.size == 1:
            forms[value] = Affine(value, np.array([[Fraction(1)]]), np.array([[Fraction(0)]]))
    return forms


def _nearest_zero(slope: Fractions, offset: Fractions) -> Fractions:
    """The count at which each entry is nearest to zero."""
    return _each(lambda a, b: min(max(round(-b / a), -FARTHEST), FARTHEST) if a else 0, slope, offset)


def as_signal(form: Affine, count: Value) -> Value:
    """Counted from where it is zero, so that a ramp which starts late has all its digits."""
    origin = _nearest_zero(form.slope, form.offset)
    return single(count - _numbers(origin)) * _numbers(form.slope) + _numbers(form.offset + form.slope * origin)


def as_phase(form: Affine, count: Value) -> Value:
    """Less its whole turns. Each ``period`` steps make ``turns`` of them, and the drift is what that leaves over."""
    rate, start = (_each(lambda angle: angle / TURN - round(angle / TURN), part) for part in (form.slope, form.offset))
    nearest = _each(lambda share: share.limit_denominator(LONGEST_PERIOD), rate)
    turns, period = (_numbers(_each(getattr, nearest, np.array(part))) for part in ("numerator", "denominator"))
    place = (count % period * turns + period // 2) % period - period // 2
    drift = single(count) * _numbers((rate - nearest) * TURN)
    return single(place) * (float(TURN) / period) + drift + _numbers(start * TURN)


def as_count_test(comparison: Value, forms: Mapping[Value, Affine], new: Mapping[Value, Value]) -> Value | None:
    """A comparison of times as one of whole numbers, which turns at the same step as it does in float64."""
    if not (operands := _operands(comparison, forms)):
        return None
    count, (left, right) = operands
    crossing = _numbers(_nearest_zero(left.slope - right.slope, left.offset - right.offset))

    def answers(steps: Array) -> Value:
        """Of each entry at its own step."""
        results = {step: _value_at(comparison, count, step) for step in np.unique(steps)}
        return constant(sum((steps == step) * result for step, result in results.items()))

    before, at, after = (answers(crossing + shift) for shift in (-1, 0, 1))
    return select(new[count] < crossing, before, select(equal(new[count], crossing), at, after))


def _value_at(value: Value, count: Value, step: float) -> Array:
    known = {count: constant(step)}
    for each in ancestry([value], lambda part: () if part is count else part.args):
        if each is not count:
            known[each] = rebuilt(each, [known[arg] for arg in each.args])
    return np.asarray(known[value].data)
