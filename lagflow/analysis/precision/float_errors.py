"""The most that rounding to a float can add to each register of a network in a step, once its inputs are constant."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.precision.formats import SIGNIFICANT_BITS
from lagflow.runtime.precision.impulse_responses import Matrix
from lagflow.runtime.precision.sum_networks import ONE, Network, Register

from .rest_values import lasting_terms, weights

SMALLEST_STEP = {"float": 2.0**-149, "double": 2.0**-1074}
MOST_ROUNDS = 1000
"""Errors that still feed on themselves after so many rounds are taken to have no bound."""


def float_errors(network: Network, precision: str, divides: bool, at_rest: Array, spread: Matrix) -> Array:
    """Each input, product and partial sum is off by up to half its last bit, and holds earlier errors.

    ``spread`` turns errors in the registers into bounds on what they leave in all of them. ``divides`` says that a
    coefficient may stand for a division.
    """
    results = [
        (number, size)
        for number, register in enumerate(network.registers)
        for size in _rounded_results(register, at_rest[number], at_rest, divides)
    ]
    owners, resting = np.array([owner for owner, _ in results], int), np.array([size for _, size in results])
    gains, count = abs(weights(network)), len(network.registers)

    def errors(sizes: Array) -> Array:
        each = np.ldexp(sizes, -SIGNIFICANT_BITS[precision]) + SMALLEST_STEP[precision]
        return np.asarray(np.bincount(owners, each, count), float)

    # These rounds are linear in the sizes, so a bound that they confirm holds however large the errors were before.
    sizes = resting
    for _ in range(MOST_ROUNDS):
        if not (sizes < 1e100).all():
            break
        before, sizes = sizes, resting + (gains @ (spread @ errors(sizes)))[owners]
        if (sizes <= before * (1 + 1e-6)).all():
            leading_bits = np.ldexp(0.5 * (sizes > 0), np.frexp(sizes * (1 + 1e-3))[1])
            return errors(leading_bits)
    return np.full(count, math.inf)


def _rounded_results(register: Register, own: Array, at_rest: Array, divides: bool) -> Iterator[float]:
    """The largest size at rest of each number that is rounded on the way to a register."""
    if register.kind == "input":
        yield np.abs(own).sum()
    total = np.zeros_like(own)
    for position, term in enumerate(lasting_terms(register)):
        product = term.coefficient * at_rest[term.source]
        total = total + product
        if term.source != ONE and abs(math.frexp(term.coefficient)[0]) != 0.5:
            # A division rounds the divisor and not its inverse. Each is off by up to a whole last bit of the product.
            yield from [np.abs(product).sum()] * (5 if divides else 1)
        if position:
            yield np.abs(total).sum()
