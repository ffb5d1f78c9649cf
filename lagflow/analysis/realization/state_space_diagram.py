"""A system in state-space form as a diagram of gains, sums and one delay."""

from collections.abc import Iterable, Mapping

import numpy as np

from lagflow.analysis.linear.sources_as_inputs import BlockData
from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram

from .state_space import OFFSET, StateSpace


class _Blocks:
    """The blocks of the new diagram. Each gets a name that nothing else has."""

    def __init__(self, given: Mapping[str, BlockData], taken: Iterable[str]) -> None:
        self.data, self._taken = dict(given), set(taken)
        self.state = self._free_name("state")

    def _free_name(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def add(self, name: str, kind: str, source: str | list[str] | None, **keys: object) -> str:
        name = self._free_name(name)
        self.data[name] = {"type": kind, **({} if source is None else {"in": source}), **keys}
        return name

    def input_vector(self, system: StateSpace, forecasts: Mapping[str, Array]) -> str:
        """The wire that holds all inputs in one column, with their gaps filled. It is empty if there are none."""
        entries = []
        for name, (rows, columns) in system.inputs.items():
            if name == OFFSET:
                name = self.add("one", "constant", None, value=[1])
            elif name in forecasts:
                expected = self.add(f"expected_{name}", "gain", self.state, gain=forecasts[name], label="forecast")
                filled = f"select(observed({name}), {name}, {expected})"
                name = self.add(f"filled_{name}", "formula", None, value=filled)
            entries.append(name if columns == 1 else f"reshape({name}, {rows * columns}, 1)")
        return self.add("stacked", "stack", entries) if len(entries) > 1 else "".join(entries)

    def combination(self, name: str, inputs: str, of_state: Array, of_inputs: Array, labels: str) -> str:
        """The wire of ``of_state @ state + of_inputs @ inputs``."""
        parts = zip((self.state, inputs), (of_state, of_inputs), ("state", "inputs"), labels, strict=True)
        terms = [
            self.add(f"{name}_from_{what}", "gain", wire, gain=gain, label=label)
            for wire, gain, what, label in parts
            if gain.size
        ]
        if not terms:
            return self.add(name, "constant", None, value=np.zeros(len(of_state)))
        return self.add(name, "sum", terms)


def as_diagram(
    system: StateSpace,
    like: Diagram,
    title: str,
    initial: Array,
    forecasts: Mapping[str, Array],
    sources: Mapping[str, BlockData],
) -> Diagram:
    """``forecasts`` gives, for some inputs, the matrix of the state that stands in for a missing entry.

    ``sources`` are blocks that take the place of the inputs of their names. They may read the params of ``like``.
    """
    blocks = _Blocks(sources, [*system.inputs, *(like.params if sources else ())])
    inputs = blocks.input_vector(system, forecasts)
    if len(system.A):
        following = blocks.combination("following", inputs, system.A, system.B, "AB")
        blocks.data[blocks.state] = {"type": "delay", "in": following, "initial": initial}
    outputs, row = {}, 0
    for name, (rows, columns) in system.outputs.items():
        part, row = slice(row, row + rows * columns), row + rows * columns
        wire = blocks.combination(f"out_{name}", inputs, system.C[part], system.D[part], "CD")
        outputs[name] = wire if columns == 1 else f"reshape({wire}, {rows}, {columns})"
    keys = {} if "lag" in system.inputs or "lag" in blocks.data else _fixed_lag(like)
    if sources:
        keys["params"] = like.to_dict().get("params", {})
    shapes = {
        name: rows if columns == 1 else [rows, columns]
        for name, (rows, columns) in system.inputs.items()
        if name != OFFSET and name not in sources
    }
    return Diagram(title=title, inputs=shapes, blocks=blocks.data, outputs=outputs, **keys)


def _fixed_lag(like: Diagram) -> dict[str, object]:
    """The keys by which a smoother keeps its lag, which is built into the matrices."""
    if not isinstance(lag := like.params.get("lag"), int):
        return {}
    refusal = f"this realization was made for lag {lag}, and has no other"
    return {"params": {"lag": lag}, "requires": [{"that": f"lag == {lag}", "otherwise": refusal}]}
