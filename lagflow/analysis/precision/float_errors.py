"""The most that rounding to a float can add to each register of a network in a step, once its inputs are constant."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Sequence

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.precision.fixed_point_scaling import MARGIN
from lagflow.runtime.precision.formats import SIGNIFICANT_BITS
from lagflow.runtime.precision.impulse_responses import Matrix
from lagflow.runtime.precision.sum_networks import ONE, Network, Register, Term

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
            return errors(_leading_bits(MARGIN * sizes))
    return np.full(count, math.inf)


def errors_within(network: Network, precision: str, divides: bool, sizes: Array, tables: Container[int]) -> Array:
    """The same from a bound on each register. A choice or one of the ``tables`` only passes a number."""
    rounded = np.zeros(len(sizes))
    rounded[network.entering] = _leading_bits(sizes[network.entering])
    for number in (number for number in network.of_kind("sum") if number not in tables):
        terms = network.registers[number].terms
        for together in {tuple(term for term in terms if term.gate.is_open(step)) for step in _steps_of(terms)}:
            products = np.array([abs(term.coefficient) * sizes[term.source] for term in together])
            partial_sums = np.append(products.cumsum()[1:-1], sizes[number] * (len(together) > 1))
            in_products = _leading_bits(products) @ [_roundings(term, divides) for term in together]
            rounded[number] = max(rounded[number], in_products + _leading_bits(partial_sums).sum())
    return np.ldexp(rounded, -SIGNIFICANT_BITS[precision])


def _leading_bits(sizes: Array) -> Array:
    """The power of two below each, which sets a float's last bit."""
    return np.asarray(np.ldexp(0.5 * (sizes > 0), np.frexp(sizes)[1]))


def _steps_of(terms: Sequence[Term]) -> range:
    """A period after their start-up."""
    start = max((term.gate.first for term in terms), default=0)
    return range(start, start + math.lcm(*(term.gate.period for term in terms)))


def _roundings(term: Term, divides: bool) -> int:
    """Those of a product. A division rounds the divisor and not its inverse, each by up to the product's last bit."""
    if term.source == ONE or abs(math.frexp(term.coefficient)[0]) == 0.5:
        return 0
    return 5 if divides else 1


def _rounded_results(register: Register, own: Array, at_rest: Array, divides: bool) -> Iterator[float]:
    """The largest size at rest of each number that is rounded on the way to a register."""
    if register.kind == "input":
        yield np.abs(own).sum()
    total = np.zeros_like(own)
    for position, term in enumerate(lasting_terms(register)):
        product = term.coefficient * at_rest[term.source]
        total = total + product
        yield from [np.abs(product).sum()] * _roundings(term, divides)
        if position:
            yield np.abs(total).sum()
