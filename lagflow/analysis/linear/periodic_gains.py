"""Gains that are periodic functions of time, with their own period and at any instant, whatever the step."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from lagflow.blocks.symbolic.loops import Loop, everything
from lagflow.blocks.symbolic.operations import ELEMENTWISE, Array, implementation
from lagflow.blocks.symbolic.rewriting import in_order, rewritten
from lagflow.blocks.symbolic.values import STEP, Value, entries_of, symbol
from lagflow.runtime.gain_periods import timing_of

MOST_HARMONICS = 64
"""The most cycles that the fastest sine may have in the common period."""
LONG_AFTER = 2.0**40


class GainsAt:
    """Some gains at given steps, which need not be whole. They are read as those of a ``GainRecord`` are."""

    def __init__(self, gains: Iterable[Value], steps: Array) -> None:
        self._rows: dict[Value, Array] = {STEP: steps.reshape(-1, 1, 1)}
        with np.errstate(all="ignore"):
            for value in in_order(gains):
                if value is not STEP:
                    self._rows[value] = self._computed(value, len(steps))

    def _computed(self, value: Value, count: int) -> Array:
        if value.is_constant:
            return entries_of(value)[None]
        args = [self._rows[arg] for arg in value.args]
        if value.op in ELEMENTWISE:
            return np.broadcast_to(ELEMENTWISE[value.op](*args), (count, *value.shape))
        instants = zip(*(np.broadcast_to(arg, (count, *arg.shape[1:])) for arg in args), strict=True)
        operation = implementation(value.op, value.shape, value.attr)
        return np.array([operation(*each) for each in instants])

    def read(self, gain: Value, passes: Mapping[Loop, int], steps: int) -> Array:
        return self._rows[gain][:steps]


@dataclass(frozen=True)
class Cycle:
    start: int
    """The step from which the gains repeat."""
    period: float
    """In steps."""


def sines(gains: Sequence[Value]) -> list[Value]:
    """The sines and cosines, behind some gains, of an angle that grows evenly with time."""
    even = {STEP}
    for value in in_order(gains):
        moving = [arg for arg in value.args if not arg.is_constant]
        is_scaled = value.op in ("mul", "matmul") and len(moving) == 1
        is_divided = value.op == "div" and value.args[1].is_constant
        if (value.op in ("add", "sub", "neg") or is_scaled or is_divided) and even.issuperset(moving):
            even.add(value)
    return [value for value in in_order(gains) if value.op in ("sin", "cos") and value.args[0] in even]


def cycle_of(gains: Sequence[Value]) -> Cycle | None:
    """None unless, after a start-up, time enters only through sines that have a common period."""
    if any(value.loops or value.op in ("read", "symbol", "call") for value in everything(gains)):
        return None
    waves = sines(gains)
    without = rewritten(gains, lambda value, _: symbol(value.shape) if value in waves else None)
    rest = timing_of({}, [without[gain] for gain in gains])
    if not waves or rest.irregular or rest.period > 1:
        return None
    angles = GainsAt([wave.args[0] for wave in waves], np.array([0, LONG_AFTER]))
    turns = np.concatenate([np.ptp(angles.read(wave.args[0], {}, 2), axis=0).ravel() for wave in waves])
    if not 0 < (fastest := float(turns.max())) < math.inf:
        return None
    shares = {share: Fraction(share).limit_denominator(MOST_HARMONICS) for share in (turns / fastest).tolist()}
    harmonics = math.lcm(*(ratio.denominator for ratio in shares.values()))
    if harmonics > MOST_HARMONICS or not all(math.isclose(*pair, rel_tol=1e-12) for pair in shares.items()):
        return None
    return Cycle(rest.start, 2 * math.pi * harmonics * LONG_AFTER / fastest)
