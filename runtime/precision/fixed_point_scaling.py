"""The binary point of every register, such that no input within its range can overflow one.

The most that a register can hold is the sum of the sizes of its impulse response times the range of the input, over all
inputs. Each rounding error counts as one more input.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.program import Program
from lagflow.support.errors import DiagramError
from lagflow.support.messages import warn

from .formats import WORD_BITS, Ranges, input_ranges
from .impulse_responses import ImpulseResponses, impulse_responses, zero_input_response
from .sum_networks import ONE, ZERO, Gate, Network, network_of

MARGIN = 1.002
"""For the tails of the impulse responses."""
FINEST = -400
MOST_ROUNDS = 64


class Product(NamedTuple):
    """``multiplier`` times a register, shifted right. The bits that leave are dropped."""

    multiplier: int
    source: int
    shift: int
    gate: Gate


class Accumulation(NamedTuple):
    """The sum of the products, shifted right and rounded to the nearest whole number. A tie goes to the even one."""

    products: list[Product]
    shift: int


@dataclass(frozen=True)
class FixedPoint:
    """A network in integers of ``bits`` bits. Register ``i`` stands for its integer times ``2 ** exponents[i]``."""

    network: Network
    bits: int
    ranges: Array
    exponents: list[int]
    sums: dict[int, Accumulation]
    is_safe: bool
    """Whether inputs within their ranges are sure to overflow nothing."""

    @property
    def largest(self) -> int:
        """The one integer below its negative marks a gap."""
        return int(2 ** (self.bits - 1) - 1)

    def integer(self, register: int, number: float) -> int:
        return round(math.ldexp(number, -self.exponents[register]))


def accumulator_bits(bits: int) -> int:
    """Without the sign. They fit an integer twice as long as the word, and for 32 bits float64's significand too."""
    return min(2 * bits - 1, bits + 20)


def _split(coefficient: float) -> tuple[int, int]:
    """The odd multiplier and the exponent."""
    top, bottom = coefficient.as_integer_ratio()
    twos = (top & -top).bit_length() - 1
    return top >> twos, twos + 1 - bottom.bit_length()


def _accumulation(network: Network, register: int, exponents: NDArray[np.int64], bits: int) -> Accumulation:
    """That of one register, whose exponent it raises if the accumulator could not otherwise hold the terms."""
    terms = network.registers[register].terms
    parts = [(*_split(term.coefficient), int(exponents[term.source])) for term in terms]
    fullest = sum(
        abs(term.coefficient) * (1.0 if term.source == ONE else math.ldexp(1, bits - 1 + exponent))
        for term, (_, _, exponent) in zip(terms, parts, strict=True)
    )
    # Beside the terms it holds half a step of the result, for the rounding.
    coarsest = math.frexp(fullest * MARGIN + math.ldexp(1, int(exponents[register])))[1] - accumulator_bits(bits)
    own = exponents[register] = max(int(exponents[register]), coarsest)
    unit = max(min(own, *(power + exponent for _, power, exponent in parts)), coarsest)
    products = []
    for term, (multiplier, power, exponent) in zip(terms, parts, strict=True):
        shift = unit - power - exponent
        products.append(Product(multiplier << max(-shift, 0), term.source, min(max(shift, 0), 2 * bits - 1), term.gate))
    return Accumulation(products, own - unit)


def _fitted(
    network: Network, bounds: Array, least: NDArray[np.int64], bits: int
) -> tuple[NDArray[np.int64], dict[int, Accumulation]]:
    """The finest exponents, none below ``least``, that hold the bounds. A delay keeps the exponent of its input."""
    import networkx as nx

    bounds = bounds.copy()
    for number, register in enumerate(network.registers):
        stand_in = sum(abs(term.coefficient) * bounds[term.source] for term in register.terms if term.gate.gap)
        bounds[number] = max(bounds[number], stand_in)
    exponents = np.maximum(np.where(bounds > 0, np.frexp(bounds / (2 ** (bits - 1) - 1))[1], FINEST), least)
    exponents[ONE] = 0
    delays = nx.Graph((line.read, line.written) for line in network.lines if line.written != ZERO)
    for group in map(list, nx.connected_components(delays)):
        exponents[group] = exponents[group].max()
    sums = {i: _accumulation(network, i, exponents, bits) for i, each in enumerate(network.registers) if each.terms}
    return exponents, sums


def _errors(network: Network, exponents: NDArray[np.int64], sums: dict[int, Accumulation]) -> Array:
    """The most that rounding can add to each register in a step."""
    steps = np.zeros(len(exponents))
    steps[[*network.entering, *(line.read for line in network.lines if line.initial)]] = 0.5
    for number, (products, shift) in sums.items():
        steps[number] = 0.5 * (shift > 0) + math.ldexp(sum(product.shift > 0 for product in products), -shift)
    return np.ldexp(steps, exponents)


def _signal_bounds(network: Network, response: ImpulseResponses, ranges: Array) -> Array:
    driven = response.absolute_from_inputs @ ranges
    bounds = MARGIN * (driven + zero_input_response(network, ranges, len(response.from_inputs))[0])
    bounds[network.entering] = ranges
    return np.asarray(bounds)


def scaled(exact: Network, bits: int, ranges: Array, response: ImpulseResponses | None) -> FixedPoint:
    """``response`` is that of the network with its coefficients rounded, or None if it does not die away.

    Where rounding errors have no bound, the scaling is that for the signals on paper, with a bit to spare.
    """
    network = exact.with_bits(bits - 1)
    on_paper = response or impulse_responses(exact, only_inputs=True)
    if on_paper is None:
        raise DiagramError(
            "no scaling can prevent an overflow, since the response to an input does not die away. "
            "'lagflow check' shows the loop: give it some decay, or run it in float"
        )
    signals = _signal_bounds(network if response else exact, on_paper, ranges)
    for is_safe in (True, False) if response else (False,):
        exponents = np.full(len(signals), FINEST, np.int64)
        bounds = signals if is_safe else 2 * signals
        for _ in range(MOST_ROUNDS):
            before, (exponents, sums) = exponents, _fitted(network, bounds, exponents, bits)
            if (exponents == before).all():
                return FixedPoint(network, bits, ranges, exponents.tolist(), sums, is_safe)
            if exponents.max() > -FINEST:
                break
            if is_safe:
                bounds = signals + MARGIN * (on_paper.absolute @ _errors(network, exponents, sums))
    raise DiagramError(f"words of {bits} bits are too short to hold the sums in this diagram; use a longer word")


def fixed_point(program: Program, precision: str, ranges: Ranges) -> FixedPoint:
    network, bits = network_of(program), WORD_BITS[precision]
    sizes = np.concatenate([np.zeros(0), *input_ranges(program.inputs, ranges).values()])
    realization = scaled(network, bits, sizes, impulse_responses(network.with_bits(bits - 1)))
    if not realization.is_safe:
        warn(f"in {precision}, rounding errors can grow until they overflow. See 'lagflow check --precision'")
    return realization
