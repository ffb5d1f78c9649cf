"""The most that wires can hold on paper, and those that were given a range or a binary point that holds less."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator
from dataclasses import replace

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.precision.fixed_point_scaling import MARGIN, has_plain_scaling, linear_bounds
from lagflow.runtime.precision.piecewise_bounds import PiecewiseBounds
from lagflow.runtime.precision.sum_networks import Network, Register
from lagflow.support.errors import DiagramError

from .rounding_report import ShortRange

MOST_TESTS = 300
"""A table of 100 points has 200, and takes several seconds."""


def known_bounds(network: Network, ranges: Array) -> Array | None:
    """That of each register. None if some state has none, or if there are too many cases to try."""
    if len(network.of_kind("test")) > MOST_TESTS:
        return None
    try:
        return PiecewiseBounds(network, ranges).signals
    except DiagramError:
        return None


def _without_ranges(network: Network, numbers: Container[int]) -> Network:
    freed = [each._replace(limit=math.inf) if i in numbers else each for i, each in enumerate(network.registers)]
    return replace(network, registers=freed)


def short_ranges(network: Network, bits: int, ranges: Array) -> Iterator[ShortRange]:
    """The worst entry of each block. Where only its range bounds a wire, no worst case is known."""
    held: dict[str, dict[int, float]] = {}
    for number, register in enumerate(network.registers):
        if register.terms and (most := _most_held(register, bits)) < math.inf:
            held.setdefault(register.block, {})[number] = most
    for block, own in held.items():
        freed = _without_ranges(network, own)
        linear = linear_bounds(freed, freed, ranges, None) if has_plain_scaling(freed) else None
        if (worst := linear.signals / MARGIN if linear else known_bounds(freed, ranges)) is not None:
            excess, number = max((worst[number] / most, number) for number, most in own.items())
            if excess > MARGIN:
                yield ShortRange(block, float(worst[number]), own[number], is_reached=linear is not None)


def _most_held(register: Register, bits: int) -> float:
    return register.limit if register.exponent is None else math.ldexp(1, register.exponent + bits - 1)
