"""Constants, noise and other sources, which drive a diagram as its inputs do."""

from collections.abc import Mapping, Sequence

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs import Diagram

from .converged_gains import GainRecord
from .signal_flow import SignalFlow

BlockData = dict[str, object]
"""A block as a file has it."""


def source_levels(
    flow: SignalFlow, sources: Sequence[Value], longest: int | None = None
) -> tuple[dict[Value, Array | None], int]:
    """Where each source settles, or None if it keeps moving, and the step by which they have."""
    quiet = [each for each in sources if not any(value.op == "uniform" for value in flow.behind([each]))]
    record = GainRecord(flow, quiet, longest)
    levels = {each: record.read(each, {}, 1)[0] for each in quiet if record.period([each]) == 1}
    return {each: levels.get(each) for each in sources}, record.timing.start


def with_sources(matrices: Array, levels: Mapping[Value, Array | None]) -> Array:
    """The last columns are the sources'. One that keeps moving stays an input, and the others become one more."""
    first = matrices.shape[2] - sum(source.size for source in levels)
    columns, offset = [matrices[:, :, :first]], np.zeros((*matrices.shape[:2], 1))
    for source, level in levels.items():
        own, first = matrices[:, :, first : first + source.size], first + source.size
        if level is None:
            columns.append(own)
        else:
            offset += own @ level.reshape(-1, 1)
    return np.concatenate([*columns, offset], axis=2)


def sources_as_inputs(diagram: Diagram) -> tuple[Diagram, dict[str, BlockData]]:
    """The diagram with an input for each block at its top that makes a signal from nothing, and those blocks."""
    flow, data = SignalFlow(diagram.netlist), diagram.to_dict()
    made = {
        node: value
        for value, node in flow.claims
        if node.path in data.get("blocks", ())
        and not any(bound.wires for bound in node.ports.values())
        and len(node.wires) == 1
        and not (node.every or value.data is not None or value in flow.gains or value in flow.signals)
    }
    if not made or diagram.spec.shares is not None:
        return diagram, {}
    blocks = {node.path: data["blocks"].pop(node.path) for node in made}
    data["inputs"] = data.get("inputs", {}) | {node.path: list(value.shape) for node, value in made.items()}
    return Diagram.from_spec(Diagram.from_dict(data).spec, diagram.name), blocks
