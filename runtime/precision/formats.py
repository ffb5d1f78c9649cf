"""The kinds of number that a program can run in, and what a user may ask of them."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value
from lagflow.support.arrays import as_floats
from lagflow.support.errors import DataError
from lagflow.support.messages import option

Ranges = Mapping[str, ArrayLike] | None
"""The largest size of each input, and of any other wire, for all its entries or for each."""
Points = Mapping[str, ArrayLike] | None
"""The bits after the binary point of some ports, in the same way."""
Wide = bool | Iterable[str] | None

WORD_BITS = {"fixed32": 32, "fixed16": 16}
SIGNIFICANT_BITS = {"double": 53, "float": 24, **{name: bits - 1 for name, bits in WORD_BITS.items()}}
"""Those of a coefficient. In fixed point each has its own binary point, and one bit of the word is its sign."""
MOST_FRACTION_BITS = 100

Number = TypeVar("Number", float, Array, Value)


def check_precision(precision: str, ranges: Ranges = None) -> None:
    if not isinstance(precision, str) or precision not in SIGNIFICANT_BITS:
        raise DataError(f"unknown precision {precision!r}. Choose from: {', '.join(SIGNIFICANT_BITS)}")
    if not isinstance(ranges, Mapping | None):
        raise DataError(f"ranges gives the largest size of each input by name, as in {{'z': 4}}, but it is {ranges!r}")


def rounded(number: Number, bits: int) -> Number:
    """The nearest number with so many significant bits, by Veltkamp's splitting."""
    spread = number * 2.0 ** (53 - bits) + number
    return spread - (spread - number)


def wide_bits(bits: int) -> int:
    """The length of a wide word. One that is only analysed stops short of float64's own."""
    return min(2 * bits, 48)


def range_of(name: str, given: object, size: int) -> Array:
    """That of each entry of a wire, flat."""
    entries = as_floats(f"the range of {name!r}", given, DataError)
    if entries.size not in (1, size) or not ((entries > 1e-100) & (entries < 1e100)).all():
        each = f", or one for each of its {size} entries" if size > 1 else ""
        raise DataError(f"the range of {name!r} is its largest size: one positive number{each}, not {given!r}")
    return np.resize(entries, size)


@dataclass(frozen=True)
class Scaling:
    """All that a user says of the size of the signals, and of the words that hold them."""

    ranges: Mapping[str, ArrayLike] = field(default_factory=dict)
    wide: bool | tuple[str, ...] = ()
    """The blocks that are wide besides those of slow loops. True is all, and False none at all."""
    fraction_bits: Mapping[str, ArrayLike] = field(default_factory=dict)
    port_bits: int = 16
    """The length of the words that those are bits of."""
    default_range: float | None = None
    """That of an input which has none. Without it, that is an error."""

    @classmethod
    def of(cls, precision: str, ranges: Ranges = None, wide: Wide = None, fraction_bits: Points = None) -> Scaling:
        """From a user's arguments, which are checked along with the precision."""
        check_precision(precision, ranges)
        if not isinstance(fraction_bits, Mapping | None):
            raise DataError(f"fraction_bits gives a number for each port, as in {{'u': 15}}, not {fraction_bits!r}")
        if fraction_bits and precision not in WORD_BITS:
            raise DataError(f"{option('fraction_bits')} needs the precision fixed16 or fixed32")
        if wide is not None and wide is not False and precision != "fixed16":
            raise DataError(f"{option('wide')} gives blocks 32 bits in place of 16, so it needs the precision fixed16")
        return cls(dict(ranges or {}), _wide_names(wide), dict(fraction_bits or {}), WORD_BITS.get(precision, 0))

    def exponents(self, port: str, size: int) -> list[int]:
        """Those that its ``fraction_bits`` give each entry of a port."""
        given = self.fraction_bits[port]
        bits = as_floats(f"the fraction bits of {port!r}", given, DataError)
        if bits.size not in (1, size) or not ((np.abs(bits) <= MOST_FRACTION_BITS) & (bits == bits.round())).all():
            each = f", or one for each of its {size} entries" if size > 1 else ""
            most = f"from -{MOST_FRACTION_BITS} to {MOST_FRACTION_BITS}"
            raise DataError(f"the fraction bits of {port!r} are one whole number {most}{each}, not {given!r}")
        return [-int(each) for each in np.resize(bits, size)]

    def of_ports(self, ports: Container[str]) -> Scaling:
        """What holds for another diagram with the same ports."""
        ranges = {name: given for name, given in self.ranges.items() if name in ports}
        return replace(self, ranges=ranges, wide=self.wide if isinstance(self.wide, bool) else ())

    def wire_ranges(self, inputs: Container[str]) -> dict[str, ArrayLike]:
        return {name: given for name, given in self.ranges.items() if name not in inputs}

    def input_ranges(self, inputs: Mapping[str, Value]) -> dict[str, Array]:
        """The range of each entry of each input, flat."""
        return {name: self._input_range(name, value.size) for name, value in inputs.items()}

    def _input_range(self, name: str, size: int) -> Array:
        if name in self.fraction_bits:
            full_scale = np.ldexp(1.0, np.add(self.exponents(name, size), self.port_bits - 1))
            sizes = range_of(name, self.ranges.get(name, full_scale), size)
            if (sizes > full_scale).any():
                most = full_scale[sizes > full_scale][0]
                raise DataError(f"with its fraction bits, a word of {name!r} holds at most {most:g}, not all its range")
            return sizes
        if (given := self.ranges.get(name, self.default_range)) is None:
            raise DataError(
                f"fixed point is scaled from the largest size of each input, but {name!r} has none. {how_to_give(name)}"
            )
        return range_of(name, given, size)


def how_to_give(name: str) -> str:
    return f"Give it as in ranges={{{name!r}: 4}}, or --range {name}=4"


def _wide_names(wide: Wide) -> bool | tuple[str, ...]:
    if wide is None or isinstance(wide, bool):
        return () if wide is None else wide
    names = tuple(wide) if isinstance(wide, Iterable) and not isinstance(wide, str) else (wide,)
    if not all(isinstance(name, str) for name in names):
        raise DataError(f"wide is a list of the names of blocks, or True or False, but it is {wide!r}")
    return names
