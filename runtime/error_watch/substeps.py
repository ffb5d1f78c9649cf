"""A diagram whose every step is integrated in several shorter ones.

Inputs, noise and discrete blocks keep the diagram's own step, so this is the same system, solved more closely. A
switch or a reset that follows a continuous signal acts between the substeps, as it would with a shorter ``time_step``.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from lagflow.blocks import Integrator, State
from lagflow.blocks.symbolic.functions import vcat
from lagflow.blocks.symbolic.loops import Loop
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import STEP, Value, constant
from lagflow.graphs.netlist import Bound, Netlist, Node, Wire, needs
from lagflow.runtime.integrator import OFFSETS, reads_time, runge_kutta, time_at, time_within
from lagflow.runtime.program import Program, Write
from lagflow.runtime.scheduler import Frame, Stage, States, Trace, planned

_WITHIN = " of the substeps at stage "
"""In the name of a delay line that holds a row for each substep."""


def event_ports(trace: Trace) -> list[tuple[Node, str]]:
    """The ports that are read only between steps, though what they read moves within one."""
    is_held = Stage(trace).is_held

    def moves(bound: Bound) -> bool:
        def sources(wire: Wire) -> list[Wire]:
            return [] if is_held(wire.node) else needs(wire)

        blocks = (wire.node.block for wire in ancestry(bound.wires, sources) if not is_held(wire.node))
        return any(block and (block.is_continuous or reads_time(block)) for block in blocks)

    ports = []
    for node in trace.members.get((), ()):
        if node.block and not node.every:
            names = ["reset"] if isinstance(node.block, Integrator) else sorted(node.block.latched)
            ports += [(node, name) for name in names if name in node.ports and moves(node.ports[name])]
    return ports


class _Subdivided(Trace):
    def __init__(self, netlist: Netlist, settled: States, substeps: int) -> None:
        super().__init__(netlist, settled)
        self.substeps, self.loop = substeps, Loop(substeps)
        self.lines: dict[tuple[Node, str, int], Value] = {}
        """What each delay line gives at one stage of all the substeps."""

    def integrate(self, time_step: float) -> None:
        nodes, loop = self.continuous_nodes(), self.loop
        moving = [node for node in nodes if hasattr(type(node.block), "derivative")]
        carried = {key: loop.carry(value) for key, value in self.after_jumps().items() if key[0] in moving}
        loop.following = {carry: carry for carry in carried.values()}  # So that the open loop can be traversed.

        def by_block(states: States) -> dict[Node, dict[str, Value]]:
            own: dict[Node, dict[str, Value]] = {node: {} for node in moving}
            for (node, key), value in states.items():
                own[node][key] = value
            return own

        resetting = {node for node, _ in event_ports(self) if node in moving}
        boundary = _Boundary(self, states=by_block(carried), resetting=resetting)
        start = carried | {(node, key): x for node in resetting for key, x in boundary.changes(node, "update").items()}
        entering: dict[Value, Value] = {}

        def slopes(number: int, states: States) -> States:
            frame = _Substage(self, number=number, states=by_block({**start, **states}), boundary=boundary)
            for node in nodes:
                if node not in moving:
                    changes = frame.changes(node, "update")
                    entering.update((self.lines[node, key, number], value) for key, value in changes.items())
            return {(node, key): k for node in moving for key, k in frame.changes(node, "derivative").items()}

        end = start | runge_kutta(start, slopes, time_step / self.substeps)
        loop.following = {carry: end[key] for key, carry in carried.items()}
        loop.close(entering.values())
        self.writes += [Write(line, loop.stack(value.reshape(1, value.size))) for line, value in entering.items()]
        self.write_integrals({key: loop.last(carry) for key, carry in carried.items()})


@dataclass(eq=False)
class _Substage(Stage):
    """The wires at one stage of a substep."""

    trace: _Subdivided
    boundary: Frame | None = None

    def _latching(self) -> Frame:
        return self.boundary or self

    def _instant(self, node: Node) -> dict[str, Value]:
        trace = self.trace
        time = time_within(trace.netlist.time_step or 1, self.number, trace.loop.index, trace.substeps)
        return {"time": time, "boundary": constant(0)}

    def _recall(self, node: Node, key: str, state: State) -> Value:
        trace, initial = self.trace, state.initial
        if (node, key, self.number) not in trace.lines:
            rows = State(vcat(*[initial.reshape(1, initial.size)] * trace.substeps), state.depth, state.order)
            trace.lines[node, key, self.number] = trace.top._recall(node, f"{key}{_WITHIN}{self.number}", rows)
        return trace.lines[node, key, self.number][trace.loop.index].reshape(*initial.shape)


@dataclass(eq=False)
class _Boundary(_Substage):
    """The wires between two substeps, where events act. The first substep's have acted at the start of the step."""

    resetting: set[Node] = field(default_factory=set)

    def _instant(self, node: Node) -> dict[str, Value]:
        share = self.trace.loop.index / self.trace.substeps
        time = time_at(self.trace.netlist.time_step or 1, share)
        if node in self.resetting:
            return {"time": time, "boundary": share > 0, "step": STEP + share}
        return {"time": time, "boundary": constant(0)}


def subdivided(netlist: Netlist, wanted: Mapping[str, Bound], substeps: int) -> Program:
    return planned(*_Subdivided.whole(netlist, wanted, substeps=substeps))


def carried_over(state: Array, program: Program, finer: Program) -> Array:
    """A state of a program, as one of the same diagram in substeps."""
    held = {memory.name: memory.within(state) for memory in program.memories}
    result = finer.initial_state()
    result[0] = state[0]
    for memory in finer.memories:
        line, _, stage = memory.name.partition(_WITHIN)
        stages = [line, f"{line} 1", f"{line} 2", f"{line} 3"]
        if not stage and line in held:
            memory.within(result)[:] = held[line]
        elif stage and all(name in held for name in stages):
            shares = (np.arange(memory.shape[0]) + OFFSETS[int(stage)]) / memory.shape[0]
            memory.within(result)[:] = _parabola([held[name] for name in stages], shares[:, None])
    return result


def _parabola(stages: list[Array], t: Array) -> Array:
    """At shares of each step, the curve through what a delay line holds of its start, its middle and its end."""
    start, early, late, end = (each.reshape(len(each), 1, -1) for each in stages)
    with np.errstate(all="ignore"):
        return (1 - t) * (1 - 2 * t) * start + 2 * t * (1 - t) * (early + late) + t * (2 * t - 1) * end
