"""Saturations, dead zones and the like: the places at which a feedback loop can be open at an operating point.

They are found in the equations, so a formula counts as a block does. Each is a choice between a side that passes the
loop's signal and one that does not.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lagflow.analysis.linear.signal_flow import SignalFlow
from lagflow.blocks import Lookup
from lagflow.blocks.symbolic.functions import equal
from lagflow.blocks.symbolic.loops import operands
from lagflow.blocks.symbolic.rewriting import rewritten
from lagflow.blocks.symbolic.values import Value, constant, entries_of, select
from lagflow.graphs.netlist import Node

SATURATED, DEAD, FLAT = "is saturated", "is in its dead zone", "is on a flat stretch of its table"
SWITCHED = "has switched its signal off"
ORDERINGS = ("less", "less_equal")


@dataclass(frozen=True, eq=False)
class Limit:
    value: Value
    holds: Value
    """Not zero in the entries that pass no signal."""
    closed: Value
    """What the value would be if it passed its signal."""
    state: str
    """What is said of its block while it holds."""


def limits_in_loops(flow: SignalFlow) -> list[Limit]:
    found: list[Limit] = []
    for loop in flow.feedback:
        inside = loop.values & flow.signals
        choices = [value for value in flow.values if value.op == "select" and value in inside]
        choices = [value for value in choices if value.args[0] in flow.signals]
        tables = [value for value in choices if _lookup(flow.origins.get(value)) and value.args[0].op == "add"]
        limits = _one_sided([value for value in choices if value not in tables], inside)
        for value, limit in limits.items():
            limits[value] = replace(limit, state=FLAT) if _lookup(flow.origins.get(value)) else limit
        found += _following([value for value in choices if value not in limits and value not in tables], limits)
        found += _with_split_ranges(_with_dead_zones(limits, inside), inside)
        found += [limit for value in tables for limit in _flat_stretches(value, flow.origins[value])]
    return found


def _lookup(node: Node | None) -> Lookup | None:
    return node.block if node and isinstance(node.block, Lookup) else None


def _is_extreme(choice: Value) -> bool:
    """Whether it is ``min`` or ``max``. Its last operand is then the first of theirs."""
    test, *sides = choice.args
    return test.op in ORDERINGS and set(test.args) == set(sides)


def _one_sided(choices: list[Value], inside: set[Value]) -> dict[Value, Limit]:
    """The choices that have the loop's signal on one side. Of two in ``min`` or ``max``, it is the first."""
    two_sided = {choice for choice in choices if inside.issuperset(choice.args[1:])}
    # Functions such as tanh and hypot choose between two ways of working out one smooth result.
    bounding = {choice.args[0] for choice in choices if _is_extreme(choice) and choice not in two_sided}
    smooth = {choice.args[0] for choice in two_sided if not _is_extreme(choice)} - bounding
    smooth |= {each.args[0] for each in choices if select(each.args[0], each.args[2], each.args[1]) in inside}
    # In clip(x, last - d, last + d), a rate limit, x is the signal even if only the bounds are in the loop.
    lower_bounds = {choice.args[2] for choice in two_sided if _is_extreme(choice)}
    limits = {}
    for choice in choices:
        test, if_true, if_false = choice.args
        if test in smooth or (choice in two_sided and not _is_extreme(choice)):
            continue
        state = SATURATED if _is_extreme(choice) else SWITCHED
        if if_false in inside:
            limits[choice] = Limit(choice, test, if_false, state)
        elif if_true in inside and choice not in lower_bounds:
            limits[choice] = Limit(choice, equal(test, 0), if_true, state)
    return limits


def _ordered_pairs(limits: Mapping[Value, Limit]) -> Iterator[tuple[Value, Value]]:
    """The smaller and the larger of a signal and its bound, while no limit holds."""
    for limit in limits.values():
        if not _is_extreme(limit.value):
            continue
        test = limit.value.args[0]
        smaller, larger = test.args[::-1] if limit.holds is test else test.args
        for signal in _passed_through(limit.closed, limits):
            yield (signal, larger) if smaller is limit.closed else (smaller, signal)


def _passed_through(signal: Value, limits: Mapping[Value, Limit]) -> Iterator[Value]:
    """A signal, and what it is before each of the limits that it has just passed."""
    yield signal
    while signal in limits:
        yield (signal := limits[signal].closed)


def _following(choices: list[Value], limits: Mapping[Value, Limit]) -> Iterator[Limit]:
    """Choices that ask whether a signal has passed its limit, as anti-windup does. They close along with that."""
    ordered = set(_ordered_pairs(limits))

    def within_limits(value: Value, _: list[Value]) -> Value | None:
        if value.op in ORDERINGS and (value.args in ordered or value.args[::-1] in ordered):
            return constant(np.full(value.shape, float(value.args in ordered)))
        return None

    choices = [choice for choice in choices if ordered and not choice.loops and not _is_extreme(choice)]
    answers = rewritten([choice.args[0] for choice in choices], within_limits)
    for choice in choices:
        test, if_true, if_false = choice.args
        if answers[test].is_zero:
            yield Limit(choice, test, if_false, SWITCHED)
        elif answers[test].is_constant and entries_of(answers[test]).all():
            yield Limit(choice, equal(test, 0), if_true, SWITCHED)


def _with_dead_zones(limits: Mapping[Value, Limit], inside: set[Value]) -> dict[Value, Limit]:
    """``x - clip(x)`` passes its signal just where the clip does not. If the clip has another use, that one counts."""
    uses, joined = Counter(operand for value in inside for operand in operands(value)), dict(limits)
    for difference in (value for value in inside if value.op == "sub"):
        for sign, (signal, clipped) in ((1, difference.args), (-1, difference.args[::-1])):
            chain = [clipped]
            while chain[-1] in limits and chain[-1] is not signal:
                chain.append(limits[chain[-1]].closed)
            if len(chain) > 1 and chain[-1] is signal and uses[clipped] == 1:
                joined = {value: limit for value, limit in joined.items() if value not in chain[:-1]}
                joined[difference] = Limit(difference, equal(difference, 0), sign * signal, DEAD)
    return joined


def _threshold(limit: Limit, inside: set[Value]) -> tuple[Value, bool] | None:
    """The signal that a choice compares with a fixed level, and whether it passes when that signal is high."""
    test = limit.value.args[0]
    if limit.value.op != "select" or test.op not in ORDERINGS or sum(arg in inside for arg in test.args) != 1:
        return None
    signal = next(arg for arg in test.args if arg in inside)
    passes_high = (signal is test.args[0]) == (limit.holds is test)
    while signal.op in ("add", "sub", "neg") and len(terms := [arg for arg in signal.args if arg in inside]) == 1:
        passes_high ^= signal.op != "add" and terms[0] is signal.args[-1]
        signal = terms[0]
    return signal, passes_high


def _with_split_ranges(limits: Mapping[Value, Limit], inside: set[Value]) -> list[Limit]:
    """Two that pass the two ends of one signal's range, as a heater and a cooler do, are open only if both hold."""
    by_threshold = {key: limit for limit in limits.values() if (key := _threshold(limit, inside))}
    joined = dict(limits)
    for (signal, passes_high), upper in by_threshold.items():
        if passes_high and (lower := by_threshold.get((signal, False))):
            bound = next(side for side in upper.value.args[1:] if side is not upper.closed)
            closed = select(upper.holds * (1 - lower.holds), bound, upper.closed)
            joined[upper.value] = Limit(upper.value, upper.holds * lower.holds, closed, DEAD)
            del joined[lower.value]
    return list(joined.values())


def _flat_stretches(choice: Value, node: Node) -> Iterator[Limit]:
    """A table's choice among its lines. Closed, a flat line has the slope of the nearest one that is not flat."""
    block = _lookup(node)
    assert block is not None
    x, slopes = np.ravel(block.x), np.diff(np.ravel(block.y)) / np.diff(np.ravel(block.x))
    if not (sloping := np.flatnonzero(slopes)).size:
        return
    middles = (x[:-1] + x[1:]) / 2
    nearest = slopes[sloping[np.abs(middles[:, None] - middles[sloping]).argmin(axis=1)]]
    elsewhere, _, heights = choice.args
    before, after = elsewhere.args
    signal, starts = before.args
    unbounded = np.where(np.arange(len(slopes)), entries_of(starts), -np.inf)
    closed = select((signal < unbounded) + after, 0, heights + constant([nearest - slopes]) * (signal - starts))
    yield Limit(choice, equal(elsewhere, 0) * constant([slopes == 0]), closed, FLAT)
