"""The integrators whose increments are lost to rounding, once they hold a large value.

A run on white inputs need not show that: it may never leave zero, where a float is finest, and a direct path beside the
integrator keeps its digits all the same. So the most that a step adds is compared with the state's last bit.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.precision.fixed_point_scaling import FixedPoint
from lagflow.runtime.precision.formats import SIGNIFICANT_BITS
from lagflow.runtime.precision.impulse_responses import dense, within_step
from lagflow.runtime.precision.linear_pieces import all_pieces
from lagflow.runtime.precision.sum_networks import ONE, Network

from .rest_values import in_loops
from .rounding_report import RESOLVED, USABLE_DIGITS, LostIncrement
from .worst_cases import known_bounds

SLOWEST_LEAK = 2**-10
"""A state that a step changes by more than this share of itself moves by over 16 last bits, even in 16."""


def lost_increments(network: Network, precision: str, ranges: Array, words: FixedPoint | None) -> list[LostIncrement]:
    """One for each block in which an increment keeps less than a digit."""
    if not (increments := list(_increments(network, ranges))):
        return []
    if words:
        sizes, last_bits = words.full_scales(range(len(network.registers))), np.ldexp(1.0, words.exponents)
    elif (bounds := known_bounds(network, ranges)) is not None:
        # Just below a power of two, which is as far as a limit there lets it move.
        sizes, last_bits = bounds, np.ldexp(1.0, np.frexp(bounds * (1 - 1e-9))[1] - SIGNIFICANT_BITS[precision])
    else:
        return []
    found = {}
    for state, weights in increments:
        constant, last_bit, least = weights[ONE], last_bits[state], RESOLVED * sizes[state]
        varying = np.abs(np.delete(weights, ONE)) @ np.delete(sizes, ONE)
        error = last_bit / 2 if varying > least else abs(constant - last_bit * round(constant / last_bit))
        if sizes[state] and least < (most := varying + abs(constant)) < error * 10**USABLE_DIGITS:
            block = network.registers[state].block
            found[block] = LostIncrement(block, float(most), float(last_bit))
    return list(found.values())


def _increments(network: Network, ranges: Array) -> Iterator[tuple[int, Array]]:
    """In each linear piece, each state that adds to itself, with the weight of each register in what it adds."""
    looped = in_loops(network)
    lines = [line for line in network.lines if line.read in looped]
    is_given = np.isin(range(len(network.registers)), network.of_kind("constant", "input", "state"))
    for piece in all_pieces(network, ranges) if lines else ():
        written = dense(within_step(piece, np.inf)[[line.written for line in lines]]) * is_given
        for line, weights in zip(lines, written, strict=True):
            weights[line.read] -= 1
            if abs(weights[line.read]) < SLOWEST_LEAK and weights.any():
                yield line.read, weights
