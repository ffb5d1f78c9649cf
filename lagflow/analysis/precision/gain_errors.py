"""The gains of a netlist that hardware would have to match, and errors put into them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from lagflow.blocks import Block, Filter, Gain
from lagflow.blocks.filters import LinearSystem
from lagflow.graphs.netlist import Netlist, Node, Wire, combine
from lagflow.support.errors import DataError, DiagramError, suggest


class _Place(NamedTuple):
    node: Node
    field: str
    entries: slice = slice(None)


def _coefficients(block: Block | None) -> Iterator[tuple[str, str, slice]]:
    """The gains among a block's settings, each with its name and field. Those that set poles are taken one by one."""
    whole = "bABCD" if isinstance(block, LinearSystem) else ("kp", "ki", "kd") if block and block.type == "pid" else ()
    yield from ((field, field, slice(None)) for field in whole if np.any(getattr(block, field)))
    if isinstance(block, LinearSystem) and block.a is not None:
        first = 1 if isinstance(block, Filter) else 0
        yield from ((f"a[{i}]", "a", slice(i, i + 1)) for i in np.flatnonzero(block.a).tolist() if i >= first)
    if isinstance(block, Filter) and block.sos is not None:
        for row, section in enumerate(np.reshape(block.sos, (-1, 6))):
            yield f"sos[{row}].b", "sos", slice(6 * row, 6 * row + 3)
            for i in (i for i in (1, 2) if section[3 + i]):
                yield f"sos[{row}].a[{i}]", "sos", slice(6 * row + 3 + i, 6 * row + 4 + i)


class Gains:
    """Those of the gain blocks and filters outside the gain computation. The netlist must be the caller's own."""

    def __init__(self, netlist: Netlist) -> None:
        self.places: dict[str, _Place] = {}
        for node in netlist.nodes:
            if node.in_gains or not node.block or any(netlist.values[wire].data is not None for wire in node.wires):
                continue
            if isinstance(node.block, Gain):
                self.places[node.path] = _Place(node, "gain")
            for name, field, entries in _coefficients(node.block):
                self.places[f"{node.path}.{name}"] = _Place(node, field, entries)
        if not self.places:
            raise DiagramError("the diagram has no gain, filter or pid block; a number inside a formula does not count")
        self._exact = {place.node: (place.node.block, place.node.ports) for place in self.places.values()}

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
                node.ports[field] = combine(lambda gain, error=error: gain * (1 + error), node.ports[field])
            else:
                assert node.block is not None
                numbers = np.array(getattr(node.block, field), float)
                numbers.reshape(-1)[entries] *= 1 + error
                node.block = node.block.model_copy(update={field: numbers})


def check_error(error: object) -> float:
    if isinstance(error, bool) or not isinstance(error, int | float | np.number) or not abs(float(error)) < 1:
        raise DataError(f"a gain's error is a share of it between -1 and 1, such as 0.01 for 1%, but it is {error!r}")
    return float(error)
