"""The kinds of number that a program can run in."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value
from lagflow.support.arrays import as_floats
from lagflow.support.errors import DataError, suggest

Ranges = Mapping[str, ArrayLike] | None
"""The largest size of each input, for all its entries or for each."""

WORD_BITS = {"fixed32": 32, "fixed16": 16}
SIGNIFICANT_BITS = {"double": 53, "float": 24, **{name: bits - 1 for name, bits in WORD_BITS.items()}}
"""Those of a coefficient. In fixed point each has its own binary point, and one bit of the word is its sign."""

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


def input_ranges(inputs: Mapping[str, Value], ranges: Ranges, otherwise: float | None = None) -> dict[str, Array]:
    """The range of each entry of each input, flat. One that is not given is ``otherwise``, or else an error."""
    for name in ranges or ():
        if name not in inputs:
            raise DataError(f"ranges: the diagram has no input {name!r}.{suggest(str(name), inputs)}")
    sizes = {}
    for name, value in inputs.items():
        if (given := (ranges or {}).get(name, otherwise)) is None:
            raise DataError(
                f"fixed point is scaled from the largest size of each input, but {name!r} has none. "
                f"Give it as in ranges={{{name!r}: 4}}, or --range {name}=4"
            )
        entries = as_floats(f"the range of {name!r}", given, DataError)
        if entries.size not in (1, value.size) or not ((entries > 1e-100) & (entries < 1e100)).all():
            each = f", or one for each of its {value.size} entries" if value.size > 1 else ""
            raise DataError(f"the range of {name!r} is its largest size: one positive number{each}, not {given!r}")
        sizes[name] = np.resize(entries, value.size)
    return sizes
