"""The binary point of every register, such that no input within its range can overflow one.

In a linear network, the most that a register can hold is the sum of the sizes of its impulse response times the range
of the input, over all inputs. In any other, ``piecewise_bounds`` finds it. Each rounding error counts as one more
input.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.program import Program
from lagflow.support.errors import DataError, DiagramError
from lagflow.support.messages import warn

from .formats import WORD_BITS, Scaling, wide_bits
from .impulse_responses import ImpulseResponses, impulse_responses, zero_input_response
from .piecewise_bounds import PiecewiseBounds
from .sum_networks import ONE, ZERO, Gate, Network, Register
from .word_layout import laid_out

MARGIN = 1.002
"""For the tails of the impulse responses."""
HEADROOM = 1 + 2**-5
"""For the rounding errors that pass through a choice, which are not followed."""
FINEST = -400
MOST_ROUNDS = 64


class Product(NamedTuple):
    """``multiplier`` times a register, shifted right. The bits that leave are dropped."""

    multiplier: int
    source: int
    shift: int
    gate: Gate


class Accumulation(NamedTuple):
    """The sum of the products, shifted right and rounded to the nearest whole number. A tie goes to the even one.

    It then saturates at the register's limit. A test takes only the sign of the sum.
    """

    products: list[Product]
    shift: int


@dataclass(frozen=True)
class FixedPoint:
    """A network in integers. Register ``i`` stands for its integer times ``2 ** exponents[i]``."""

    network: Network
    bits: int
    """Those of a port, and of any register that is not wide."""
    ranges: Array
    exponents: list[int]
    sums: dict[int, Accumulation]
    is_safe: bool
    """Whether inputs within their ranges are sure to overflow nothing, while each wire keeps to its own."""

    def limit(self, register: int) -> int:
        """The largest size of its integer: that of its range, or else of its word."""
        own = self.network.registers[register]
        size = float(self.ranges[self.network.entering.index(register)]) if own.kind == "input" else own.limit
        return math.ceil(min(math.ldexp(size, -self.exponents[register]), largest_word(_length(own, self.bits))))

    def full_scales(self, registers: Iterable[int]) -> Array:
        """The most that each holds. A port whose binary point is set may be asked for more."""
        return np.array([math.ldexp(self.limit(number), self.exponents[number]) for number in registers])

    def slack(self, register: int) -> int:
        """How far it may be saturated without a word of it: a port with a set point may be asked for its full scale."""
        return int(self.network.registers[register].exponent is not None)

    def operand_bits(self, register: int) -> int:
        return _operand_bits(self.network, register, self.bits)

    def integer(self, register: int, number: float) -> int:
        return round(math.ldexp(number, -self.exponents[register]))


def largest_word(bits: int) -> int:
    """The one integer below its negative marks a gap."""
    return int(2 ** (bits - 1) - 1)


def _length(register: Register, bits: int) -> int:
    return wide_bits(bits) if register.wide else bits


def _operand_bits(network: Network, register: int, bits: int) -> int:
    """The longest word that takes part in a sum. Its accumulator is twice as long."""
    numbers = [register, *(term.source for term in network.registers[register].terms)]
    return max(_length(network.registers[number], bits) for number in numbers)


def accumulator_bits(bits: int) -> int:
    """Without the sign. They fit an integer twice as long as the word, and for 32 bits float64's significand too."""
    return min(2 * bits - 1, bits + 20)


def _split(coefficient: float) -> tuple[int, int]:
    """The odd multiplier and the exponent."""
    top, bottom = coefficient.as_integer_ratio()
    twos = (top & -top).bit_length() - 1
    return top >> twos, twos + 1 - bottom.bit_length()


def _fullest(network: Network, register: int, exponents: NDArray[np.int64], bits: int) -> float:
    """The most that its terms can add up to, whatever their words hold."""
    total = 0.0
    for coefficient, source, _ in network.registers[register].terms:
        is_truth = network.registers[source].kind in ("constant", "test")
        power = 0 if is_truth else _length(network.registers[source], bits) - 1 + int(exponents[source])
        total += math.ldexp(abs(coefficient), power)
    return total


def _accumulation(network: Network, register: int, exponents: NDArray[np.int64], bits: int) -> Accumulation:
    """That of one register, whose exponent it raises if the accumulator could not otherwise hold the terms."""
    kind, _, terms, *_ = network.registers[register]
    if (signal := network.tests_of_limits.get(register)) is not None:
        # The threshold is rounded as the limit was, so that a signal which is held there is found to be there.
        step = math.ldexp(1, int(exponents[signal]))
        snapped = (t._replace(coefficient=round(t.coefficient / step) * step) if t.source == ONE else t for t in terms)
        terms = tuple(term for term in snapped if term.coefficient)
    parts = [(*_split(term.coefficient), int(exponents[term.source])) for term in terms]
    finest, longest = min(power + exponent for _, power, exponent in parts), _operand_bits(network, register, bits)
    # Beside the terms it holds half a step of the result, for the rounding.
    room = 0.0 if kind == "test" else math.ldexp(1, int(exponents[register]))
    coarsest = math.frexp(_fullest(network, register, exponents, bits) * MARGIN + room)[1] - accumulator_bits(longest)
    if kind == "test":
        own = unit = max(finest, coarsest)
    else:
        own = exponents[register] = max(int(exponents[register]), coarsest)
        unit = own if kind == "floor" else max(min(own, finest), coarsest)
    products = []
    for term, (multiplier, power, exponent) in zip(terms, parts, strict=True):
        shift = unit - power - exponent
        dropped = min(max(shift, 0), 2 * longest - 1)
        products.append(Product(multiplier << max(-shift, 0), term.source, dropped, term.gate))
    return Accumulation(products, own - unit)


def _fitted(
    network: Network, bounds: Array, least: NDArray[np.int64], bits: int
) -> tuple[NDArray[np.int64], dict[int, Accumulation]]:
    """The finest exponents, none below ``least``, that hold the bounds."""
    import networkx as nx

    bounds = bounds.copy()
    for number, register in enumerate(network.registers):
        stand_in = sum(abs(term.coefficient) * bounds[term.source] for term in register.terms if term.gate.gap)
        bounds[number] = min(max(bounds[number], stand_in), register.limit)
    largest = np.array([largest_word(_length(register, bits)) for register in network.registers])
    exponents = np.maximum(np.where(bounds > 0, np.frexp(bounds / largest)[1], FINEST), least)
    whole, points = network.of_kind("floor", "round"), _set_points(network)
    exponents[whole] = np.maximum(exponents[whole], 0)
    exponents[network.of_kind("constant", "test")] = 0
    exponents[list(points)] = list(points.values())
    for group in map(list, nx.connected_components(nx.Graph(_sharing_a_point(network)))):
        exponents[group] = exponents[group].max()
    sums = {i: _accumulation(network, i, exponents, bits) for i, each in enumerate(network.registers) if each.terms}
    return exponents, sums


def _sharing_a_point(network: Network) -> Iterator[tuple[int, int]]:
    """A delay and its input. Also a choice and the limits that it takes, which are thus rounded only once."""
    yield from ((line.read, line.written) for line in network.lines if line.written != ZERO)
    choices = {number: network.registers[number] for number in network.of_kind("choice")}
    limits = {number for number, choice in choices.items() if all(term.source == ONE for term in choice.terms)}
    for number, choice in choices.items():
        taken = (term.source for term in choice.terms if term.source in limits and term.coefficient == 1)
        yield from ((number, source) for source in taken if choices[source].wide == choice.wide)


def _set_points(network: Network) -> dict[int, int]:
    return {number: each.exponent for number, each in enumerate(network.registers) if each.exponent is not None}


def rounding_errors(network: Network, exponents: Sequence[int], sums: Mapping[int, Accumulation]) -> Array:
    """The most that rounding can add to each register in a step. For a ``floor`` or a ``round``, it is all of that."""
    steps = np.zeros(len(exponents))
    steps[[*network.entering, *(line.read for line in network.lines if line.initial)]] = 0.5
    for number, (products, shift) in sums.items():
        steps[number] = 0.5 * (shift > 0) + math.ldexp(sum(product.shift > 0 for product in products), -shift)
    steps[network.of_kind("test")] = 0
    return np.ldexp(steps, exponents)


class _Bounds(NamedTuple):
    signals: Array
    """The most that each register holds with no rounding."""
    from_errors: Callable[[Array], Array] | None
    """What the largest rounding errors add to that. None if they have no bound."""


def linear_bounds(exact: Network, network: Network, ranges: Array, response: ImpulseResponses | None) -> _Bounds | None:
    """None if the response to an input does not die away, even on paper."""
    if response and response.input_tail and impulse_responses(exact, only_inputs=True) is None:
        return None  # An integrator that leaks only by the rounding of its coefficients.
    if (on_paper := response or impulse_responses(exact, only_inputs=True)) is None:
        return None
    undriven = zero_input_response(network if response else exact, ranges, len(on_paper.from_inputs))[0]
    signals = MARGIN * (on_paper.absolute_from_inputs @ ranges + undriven)
    signals[network.entering] = ranges
    return _Bounds(signals, (lambda errors: MARGIN * (on_paper.absolute @ errors)) if response else None)


def _piecewise_bounds(exact: Network, network: Network, ranges: Array) -> _Bounds:
    """The error in a coefficient counts as one more rounding error."""
    bounds = PiecewiseBounds(exact, ranges)
    misfits = np.zeros(len(exact.registers))
    for number, (own, rounded) in enumerate(zip(exact.registers, network.registers, strict=True)):
        pairs = zip(own.terms, rounded.terms, strict=True) if own.kind != "test" else ()
        misfits[number] = sum(abs(a.coefficient - b.coefficient) * bounds.signals[a.source] for a, b in pairs)
    signals = HEADROOM * bounds.signals
    signals[network.entering] = ranges
    is_counted = ~np.isin(range(len(signals)), exact.of_kind("floor", "round"))
    return _Bounds(signals, lambda errors: bounds.reach.of(errors * is_counted + misfits))


def has_plain_scaling(network: Network) -> bool:
    """Whether its impulse responses are all that it is scaled from."""
    return network.is_linear and all(each.limit == math.inf for each in network.registers if each.terms)


def scaled(exact: Network, bits: int, ranges: Array, response: ImpulseResponses | None = None) -> FixedPoint:
    """``response`` is that of the network with its coefficients rounded, if it is linear and that dies away.

    Where rounding errors have no bound, the scaling is that for the signals on paper, with a bit to spare.
    """
    network = exact.with_bits(bits - 1)
    plain = linear_bounds(exact, network, ranges, response) if has_plain_scaling(exact) else None
    signals, from_errors = plain or _piecewise_bounds(exact, network, ranges)
    for is_safe in (True, False) if from_errors else (False,):
        exponents = np.full(len(signals), FINEST, np.int64)
        bounds = signals if is_safe else 2 * signals
        for _ in range(MOST_ROUNDS):
            before, (exponents, sums) = exponents, _fitted(network, bounds, exponents, bits)
            if (exponents == before).all():
                return _with_points_kept(FixedPoint(network, bits, ranges, exponents.tolist(), sums, is_safe))
            if exponents.max() > -FINEST:
                break
            if is_safe and from_errors:
                bounds = signals + from_errors(rounding_errors(network, exponents.tolist(), sums))
    raise DiagramError(f"words of {bits} bits are too short to hold the sums in this diagram; use a longer word")


def _with_points_kept(realization: FixedPoint) -> FixedPoint:
    for number, exponent in _set_points(realization.network).items():
        if (found := realization.exponents[number]) != exponent:
            port = realization.network.registers[number].block
            raise DataError(f"{port!r} can be so large that it takes at most {-found} fraction bits, not {-exponent}")
    return realization


def realized(program: Program, precision: str, scaling: Scaling) -> FixedPoint:
    (network, ranges), bits = laid_out(program, precision, scaling), WORD_BITS[precision]
    response = impulse_responses(network.with_bits(bits - 1)) if has_plain_scaling(network) else None
    return scaled(network, bits, ranges, response)


def fixed_point(program: Program, precision: str, scaling: Scaling) -> FixedPoint:
    """The realization that is to be run or exported, with a warning if it is not safe."""
    realization = realized(program, precision, scaling)
    if not realization.is_safe:
        warn(f"in {precision}, rounding errors can grow until they overflow. See 'lagflow check --precision'")
    return realization
