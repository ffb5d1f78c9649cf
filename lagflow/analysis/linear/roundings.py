"""Quantisers and other roundings, which an analysis takes for their signal plus an error of at most a step.

The true slope of a staircase is zero, but a signal that spans a few steps sees the slope one. A remainder, such as
``x % p`` or ``wrap``, is also written with ``floor``. That one counts whole periods, and keeps its slope of zero.
"""

from collections.abc import Collection, Iterable, Mapping

from lagflow.blocks.symbolic.elementary import nearest_whole
from lagflow.blocks.symbolic.loops import everything
from lagflow.blocks.symbolic.rewriting import rebuilt, rewritten
from lagflow.blocks.symbolic.values import Value, apply
from lagflow.graphs.netlist import Node

PERIODS = "periods"
"""Marks a ``floor`` that counts the whole periods in a remainder."""


def _unrounded(value: Value) -> Value | None:
    """What a value rounds, if it is a rounding. Equal operations are one object, so doing it again tells."""
    if value.op == "floor":
        return None if value.attr == PERIODS else value.args[0]
    if value.op == "add" and value.args[0].op == "floor":
        (signal,) = value.args[0].args
        # Marking the remainder within it leaves only the outline to go by.
        outline = nearest_whole(signal)
        if value.args[1].op == "select" and value.args[1].args[::2] == outline.args[1].args[::2]:
            return signal
    return None


def roundings(values: Iterable[Value]) -> dict[Value, Value]:
    """Those of the values that are roundings, each with what it rounds."""
    return {value: signal for value in values if (signal := _unrounded(value)) is not None}


def _periods_in(value: Value, origins: Mapping[Value, Node]) -> Value | None:
    """The rounding ``n`` of ``x / p``, if the value is the remainder ``x - n p``."""
    if value.op != "sub":
        return None
    x, taken = value.args
    for count in (taken, *(taken.args if taken.op == "mul" else ())):
        if (ratio := _unrounded(count)) is None:
            continue
        # A quantiser's error is the same sum, but is taken in another block.
        if count.op != "floor" and origins.get(taken) is not origins.get(value):
            continue
        if ratio.op == "add" and ratio.args[1].is_constant:
            ratio = ratio.args[0]
        if ratio.op == "div" and ratio.args[0] is x and taken in (count * ratio.args[1], ratio.args[1] * count):
            return count
    return None


def with_periods_marked(roots: Collection[Value], origins: Mapping[Value, Node]) -> dict[Value, Value]:
    """What becomes of each value once every remainder has a ``floor`` of its own."""
    counts = {value: count for value in everything(roots) if (count := _periods_in(value, origins)) is not None}
    new: dict[Value, Value] = {}

    def marked(value: Value, args: list[Value]) -> Value | None:
        new.update(zip(value.args, args, strict=True))
        if (count := counts.get(value)) is None:
            return None
        ratio = new[count.args[0]] if count.op == "floor" else new[count.args[0].args[0]] + 0.5
        own, taken = apply("floor", count.shape, ratio, attr=PERIODS), value.args[1]
        if taken is not count:
            own = rebuilt(taken, [own if factor is count else new[factor] for factor in taken.args])
        return rebuilt(value, [args[0], own])

    return rewritten(roots, marked)


def without_roundings(roots: Collection[Value], passing: Iterable[Value]) -> dict[Value, Value]:
    """What becomes of each value if some roundings pass their signal. Each stays a value, so that it can be found."""
    signals, new = roundings(passing), dict[Value, Value]()

    def passed(value: Value, args: list[Value]) -> Value | None:
        new.update(zip(value.args, args, strict=True))
        return apply("reshape", value.shape, new[signals[value]]) if value in signals else None

    return rewritten(roots, passed)
