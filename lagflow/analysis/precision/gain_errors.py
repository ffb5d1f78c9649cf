"""The gains of a netlist that hardware would have to match, and errors put into them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lagflow.blocks import Block, Filter, Gain
from lagflow.blocks.filters import LinearSystem
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs.netlist import Netlist, Node, Wire, combine
from lagflow.support.errors import DataError, DiagramError, suggest


class _Place(NamedTuple):
    node: Node
    field: str
    entries: slice = slice(None)
    """Of the field, row by row."""


def _entries(name: str, is_there: NDArray[np.bool_]) -> Iterator[tuple[str, slice]]:
    """Those of a matrix that has several, each with its name."""
    for number in np.flatnonzero(is_there).tolist() if is_there.size > 1 else ():
        place = ",".join(map(str, np.unravel_index(number, is_there.shape)))
        yield f"{name}[{place}]", slice(number, number + 1)


def _coefficients(block: Block | None) -> Iterator[tuple[str, str, slice]]:
    """The gains among a block's settings, each with its name and field. Those that set poles are taken one by one."""
    whole = "bABCD" if isinstance(block, LinearSystem) else ("kp", "ki", "kd") if block and block.type == "pid" else ()
    yield from ((field, field, slice(None)) for field in whole if np.any(getattr(block, field)))
    if isinstance(block, LinearSystem) and block.a is not None:
        first = 1 if isinstance(block, Filter) else 0
        yield from ((f"a[{i}]", "a", slice(i, i + 1)) for i in np.flatnonzero(block.a).tolist() if i >= first)
    if isinstance(block, LinearSystem) and block.sos is not None:
        for row, section in enumerate(np.reshape(block.sos, (-1, 6))):
            yield f"sos[{row}].b", "sos", slice(6 * row, 6 * row + 3)
            for i in (i for i in (1, 2) if section[3 + i]):
                yield f"sos[{row}].a[{i}]", "sos", slice(6 * row + 3 + i, 6 * row + 4 + i)


class Gains:
    """Those of the gain blocks and filters outside the gain computation. The netlist must be the caller's own."""

    def __init__(self, netlist: Netlist) -> None:
        self.places: dict[str, _Place] = {}
        """Each matrix as a whole, and each of its entries that is not always zero."""
        self.entries: dict[str, list[str]] = {}
        """For each gain that is no entry of another, the names of its own entries, if it has several."""
        for node in netlist.nodes:
            if node.in_gains or not node.block or any(netlist.values[wire].data is not None for wire in node.wires):
                continue
            if isinstance(node.block, Gain):
                gain = node.ports["gain"].evaluate(netlist.values.__getitem__)
                self._add(node.path, _Place(node, "gain"), np.ones(gain.shape) if gain.data is None else gain.data)
            for name, field, entries in _coefficients(node.block):
                matrix = getattr(node.block, field) if field in ("A", "B", "C", "D") else 1
                self._add(f"{node.path}.{name}", _Place(node, field, entries), matrix)
        if not self.places:
            raise DiagramError("the diagram has no gain, filter or pid block; a number inside a formula does not count")
        self._exact = {place.node: (place.node.block, place.node.ports) for place in self.places.values()}

    def _add(self, name: str, place: _Place, matrix: ArrayLike) -> None:
        own = {entry: place._replace(entries=span) for entry, span in _entries(name, np.asarray(matrix) != 0)}
        self.places |= {name: place} | own
        self.entries[name] = list(own)

    @property
    def single_numbers(self) -> list[str]:
        """The gains, with each matrix taken apart."""
        return [each for name, entries in self.entries.items() for each in entries or [name]]

    def wire(self, name: str) -> Wire:
        return self.places[name].node.wires[0]

    def set_errors(self, errors: Mapping[str, float]) -> None:
        """Make these gains off by these shares of themselves, in all stages of a repeat, and every other one exact."""
        for node, (block, ports) in self._exact.items():
            node.block, node.ports = block, dict(ports)
        for name, error in errors.items():
            if name not in self.places:
                raise DataError(f"the diagram has no gain {name!r}.{suggest(str(name), self.places)}")
            node, field, entries = self.places[name]
            if field == "gain":
                node.ports[field] = combine(partial(_with_error, entries, error), node.ports[field])
            else:
                assert node.block is not None
                numbers = np.array(getattr(node.block, field), float, order="C")
                numbers.reshape(-1)[entries] *= 1 + error
                node.block = node.block.model_copy(update={field: numbers})


def _with_error(entries: slice, error: float, gain: Value) -> Value:
    if entries == slice(None):
        return gain * (1 + error)
    factors = np.ones(gain.size)
    factors[entries] += error
    return gain * factors.reshape(gain.shape)


def check_error(error: object) -> float:
    if isinstance(error, bool) or not isinstance(error, int | float | np.number) or not abs(float(error)) < 1:
        raise DataError(f"a gain's error is a share of it between -1 and 1, such as 0.01 for 1%, but it is {error!r}")
    return float(error)
