"""The scheduler: evaluates a netlist's equations on symbols, port by port in feedthrough order, to make a program."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

from lagflow.blocks import State
from lagflow.blocks.symbolic.functions import equal, floor, modulo
from lagflow.blocks.symbolic.loops import Loop, operands
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import STEP, Value, apply, as_number, constant, select, symbol, zeros
from lagflow.graphs import block_equations
from lagflow.graphs.flatten import feedthrough_graph, link_stages
from lagflow.graphs.netlist import Bound, Netlist, Node, Stages, Wire, blaming, needs

from .algebraic_loops import solve_loop
from .integrator import check_step, reads_time, runge_kutta, time_at, time_within
from .loop_constants import stage_constants
from .planner import plan
from .program import Guard, Memory, Program, Write

States = Mapping[tuple[Node, str], Value]
"""A value for each of some states, by block and name."""


def schedule(netlist: Netlist, wanted: Mapping[str, Bound] | None = None) -> Program:
    """The program that computes the ``wanted`` expressions (by default the outputs and probes) and nothing else."""
    wanted = netlist.outputs | netlist.probes if wanted is None else wanted
    return planned(*Trace.whole(netlist, wanted))


def planned(trace: Trace, outputs: dict[str, Value], conditions: list[Value]) -> Program:
    """The program of a finished trace."""
    netlist = trace.netlist
    checks = zip(conditions, netlist.checks, strict=True)
    doubtful = [(value, check.message) for value, check in checks if not value.is_constant or value.is_zero]
    guards = [Guard(value, message, number) for number, (value, message) in enumerate(doubtful)]
    feeds = {name: node.feed for name, node in netlist.inputs.items() if node.feed is not None}
    return plan(trace.inputs, outputs, trace.writes, guards, feeds, trace.origins)


class Trace:
    """One evaluation of a whole netlist."""

    check_step = staticmethod(check_step)
    """An analysis overrides this, since poles do not depend on the step."""

    def __init__(self, netlist: Netlist, settled: Mapping[tuple[Node, str], Value]) -> None:
        self.netlist, self.settled = netlist, settled
        self.inputs = {name: netlist.values[Wire(node)] for name, node in netlist.inputs.items()}
        self.memories: dict[tuple[Node, str], Memory] = {}
        self.writes: list[Write] = []
        self.origins: dict[Value, Node] = {}
        self.slopes: dict[Memory, Value] = {}
        """The rate of change of each continuous state at the start of a step."""
        self.integration: dict[tuple[Memory, int], tuple[Value, Value]] = {}
        """Each continuous state and its rate at each stage of a step. At the first, it has just been reset."""
        self.algebraic = {wire: group for group in netlist.algebraic for wire in group}
        self.members: dict[tuple[Stages, ...], list[Node]] = {}
        self.exits: dict[Stages, list[Node]] = {repeat: [] for repeat in netlist.repeats}
        for node in netlist.nodes:
            self.members.setdefault(node.stages, []).append(node)
            if node.kind in ("last", "stack") and node.repeat:
                self.exits[node.repeat].append(node)
        self.split = self._fed_back()
        self.top = self.last_stage = Frame(self)

    @classmethod
    def whole(
        cls, netlist: Netlist, wanted: Mapping[str, Bound], **own: int
    ) -> tuple[Self, dict[str, Value], list[Value]]:
        """The finished trace, the wanted values, and the condition of each check. ``own`` is for a subclass."""
        settled: dict[tuple[Node, str], Value] = {}
        while True:
            trace = cls(netlist, settled, **own)
            outputs = {name: trace.top.evaluate(bound) for name, bound in wanted.items()}
            conditions = [trace.top.evaluate(check.condition) for check in netlist.checks]
            trace.top.update()
            if netlist.time_step is not None:
                trace.integrate(netlist.time_step)
            # A state that is only ever set to its initial value is a constant, and so may be much that depends on it.
            if not (constants := trace.constant_states()):
                return trace, outputs, conditions
            settled |= constants

    def _fed_back(self) -> set[Stages]:
        """The repeats whose output comes back to them within a step. They run once for each exit, then to update."""
        import networkx as nx

        if not self.netlist.repeats:
            return set()
        graph = feedthrough_graph(self.netlist)
        link_stages(self.netlist, graph)
        # As one loop, a repeat needs all its inputs before it gives any exit.
        units: nx.DiGraph[Wire | Stages] = nx.DiGraph(graph.edges)
        for node in self.netlist.nodes:
            for repeat in node.stages:
                units.add_edges_from((wire, repeat) for bound in node.ports.values() for wire in bound.wires)
        for repeat, exits in self.exits.items():
            units.add_edges_from((repeat, Wire(node)) for node in exits)
            units.add_edges_from(
                (wire, repeat) for node in exits for bound in node.ports.values() for wire in bound.wires
            )
        cycles = (group for group in nx.strongly_connected_components(units) if len(group) > 1)
        return {unit for group in cycles for unit in group if isinstance(unit, Stages)}

    def credit(self, value: Value, node: Node) -> Value:
        """Record the node as the origin of whatever part of a value has none yet."""

        def unclaimed(part: Value) -> Iterable[Value]:
            open_carry = part.op == "carry" and part not in part.attr.following
            return () if part in self.origins or open_carry else operands(part)

        for part in ancestry([value], unclaimed):
            self.origins.setdefault(part, node)
        return value

    def integrate(self, time_step: float) -> None:
        """Take the continuous states through one step, by evaluating the netlist again at each later stage."""
        top, nodes, start = self.top, self.continuous_nodes(), self.after_jumps()
        timed = any(node.block and reads_time(node.block) for node in nodes)

        def slopes(number: int, states: Mapping[tuple[Node, str], Value]) -> dict[tuple[Node, str], Value]:
            frame = Stage(self, number=number) if number or timed else top
            own: dict[Node, dict[str, Value]] = {node: {} for node in nodes if hasattr(type(node.block), "derivative")}
            for (node, key), value in {**start, **states}.items():
                own.get(node, {})[key] = value
            if frame is not top:
                frame.states.update(own)
            if number:
                for node in nodes:
                    if node not in own:
                        self.writes += frame.writes_of(node)
            rates = {(node, key): k for node in own for key, k in frame.changes(node, "derivative", own[node]).items()}
            kept = rates.keys() & self.memories.keys()
            self.integration |= {(self.memories[at], number): (states[at], k) for at, k in rates.items() if at in kept}
            self.last_stage = frame
            if not number:
                self.slopes = {self.memories[key]: k for key, k in rates.items() if key in self.memories}
                self.check_step([(key[0], start[key], k) for key, k in rates.items()], time_step)
            return rates

        self.write_integrals(start | runge_kutta(start, slopes, time_step))

    def continuous_nodes(self) -> list[Node]:
        return [node for node in self.members.get((), ()) if node.block and node.block.is_continuous]

    def after_jumps(self) -> dict[tuple[Node, str], Value]:
        """The states of the continuous blocks as their integration begins."""
        start: dict[tuple[Node, str], Value] = {}
        for node in self.continuous_nodes():
            jumps = self.top.changes(node, "update") if hasattr(type(node.block), "derivative") else {}
            start |= {(node, key): value for key, value in (self.top.states_of(node) | jumps).items()}
        return start

    def write_integrals(self, states: States) -> None:
        for (node, key), value in states.items():
            if hasattr(type(node.block), "derivative") and (read := self.top.states_of(node)[key]).op == "read":
                self.writes.append(Write(read, self.credit(value, node)))

    def constant_states(self) -> dict[tuple[Node, str], Value]:
        constants = {}
        for write in self.writes:
            memory: Memory = write.read.attr
            value, initial = write.value, memory.state.initial
            if value is initial or (value.is_constant and equal(value, initial).holds("ones")):
                constants[memory.node, memory.key] = value
        return constants


@dataclass(eq=False)
class Frame:
    """The values of the wires at the top level, or during one run of a repeat's loop."""

    trace: Trace
    outer: Frame | None = None
    stages: tuple[Stages, ...] = ()
    loop: Loop | None = None
    updating: bool = True
    values: dict[Wire, Value] = field(default_factory=dict)
    states: dict[Node, dict[str, Value]] = field(default_factory=dict)
    carries: list[tuple[Node, Value]] = field(default_factory=list)
    updated: set[Stages] = field(default_factory=set)
    written: list[Write] = field(default_factory=list)
    number: int = 0
    """Which stage of the integration this is. The first is the start of the step."""

    def evaluate(self, bound: Bound) -> Value:
        return bound.evaluate(self.read)

    def read(self, wire: Wire) -> Value:
        if self.outer and len(wire.node.stages) < len(self.stages):
            return self.outer.read(wire)
        if wire not in self.values:
            for each in ancestry([wire], self._waiting):
                if each not in self.values:
                    self._compute(each)
        return self.values[wire]

    def _waiting(self, wire: Wire) -> list[Wire]:
        """The wires of this frame to compute first. Going through these in order avoids deep recursion."""
        if wire in self.values or wire.node.kind != "block":
            return []
        group = self.trace.algebraic.get(wire, [wire])
        sources = (source for member in group for source in needs(member) if source not in group)
        return [source for source in sources if source.node.stages == self.stages]

    def _compute(self, wire: Wire) -> None:
        node = wire.node
        if wire in self.trace.algebraic:
            self._solve(self.trace.algebraic[wire])
        elif node.kind == "block":
            self.values[wire] = self._output(wire)
        elif node.kind == "input":
            self.values[wire] = self.trace.netlist.values[wire]
        elif node.kind in ("last", "stack") and node.repeat:
            whole = node.repeat not in self.trace.split
            self._repeat(node.repeat, self.trace.exits[node.repeat] if whole else [node], whole and self.updating)
        elif self.loop and node.kind == "index":
            self.values[wire] = self.loop.index
        elif self.loop:
            first = self.evaluate(node.ports["first"]).stretch(self.trace.netlist.values[wire].shape)
            self.values[wire] = self.loop.carry(self.trace.credit(first, node))
            self.carries.append((node, self.values[wire]))

    def _port(self, node: Node, available: Iterable[str], otherwise_zero: bool) -> block_equations.Port:
        """Read the ports that are available now. Any other gives only its shape."""
        ready = set(available)

        def inferred(name: str) -> Value:
            return node.ports[name].evaluate(self.trace.netlist.values.__getitem__)

        def port(name: str) -> Value:
            if name in ready:
                is_latched = node.block and name in node.block.latched
                value = (self._latching() if is_latched else self).evaluate(node.ports[name])
                # A signal one wide scales any shape, and must still do so if it turns out to be constant.
                return as_number(value) if value.is_constant and not inferred(name).is_constant else value
            shaped = inferred(name)
            return zeros(*shaped.shape) if otherwise_zero and not shaped.is_constant else shaped

        return port

    def _latching(self) -> Frame:
        """The frame in which a latched port is read."""
        return self

    def _output(self, wire: Wire) -> Value:
        node = wire.node
        with blaming(node.place, f"block {node.path!r}"):
            port = self._port(node, node.direct(wire.port), True)
            value = block_equations.output(node, wire.port, port, self._instant(node) | self.states_of(node))
        if node.every > 1 and not value.is_constant:
            value = select(_due(node), value, self._held(wire))
        return self.trace.credit(value, node)

    def _instant(self, node: Node) -> dict[str, Value]:
        if (time_step := self.trace.netlist.time_step) is None:
            return {}
        if isinstance(self, Stage):
            return {"time": time_within(time_step, self.number), "boundary": constant(0)}
        return {"time": time_at(time_step), "boundary": constant(1)}

    def _held(self, wire: Wire) -> Value:
        """What an output was when its block last ran."""
        return self._recall(wire.node, f"last {wire.port}", State(zeros(*self.trace.netlist.values[wire].shape)))

    def states_of(self, node: Node) -> dict[str, Value]:
        if node not in self.states:
            always = set(node.ports).intersection(*(node.direct(wire.port) for wire in node.wires))
            declared = block_equations.declared_states(node, self._port(node, always, False))
            self.states[node] = {key: self._recall(node, key, state) for key, state in declared.items()}
        return self.states[node]

    def _recall(self, node: Node, key: str, state: State) -> Value:
        key += f" {self.number}" if self.number else ""
        if (node, key) in self.trace.settled:
            return self.trace.settled[node, key]
        memory = self.trace.memories.setdefault((node, key), Memory(node, key, state))
        slot = self._stage() * state.depth + _position(state, block_equations.own_step(node.every))
        return apply("read", memory.shape, *([slot] if not slot.is_constant else []), attr=memory)

    def _stage(self) -> Value:
        """The number of this stage among all the stages of the loops around it."""
        if self.outer is None or self.loop is None:
            return constant(0)
        return self.outer._stage() * self.stages[-1].count + self.loop.index

    def _solve(self, group: list[Wire]) -> None:
        unknowns = [symbol(self.trace.netlist.values[wire].shape) for wire in group]
        if any(wire.node.kind != "block" for wire in group):
            raise group[0].node.error("an algebraic loop through the stages of a repeat cannot be solved")
        self.values.update(zip(group, unknowns, strict=True))
        results = [self._output(wire) for wire in group]
        with blaming(group[0].node.place, f"the algebraic loop of {', '.join(map(str, group))}"):
            solved = solve_loop(unknowns, results)
        for wire, value in zip(group, solved, strict=True):
            self.values[wire] = self.trace.credit(value, wire.node)

    def changes(self, node: Node, method: str, states: Mapping[str, Value] | None = None) -> dict[str, Value]:
        with blaming(node.place, f"block {node.path!r}"):
            given = {**self._instant(node), **(self.states_of(node) if states is None else states)}
            changed = block_equations.changes(node, method, self._port(node, node.ports, False), given)
        return {key: self.trace.credit(value, node) for key, value in changed.items()}

    def writes_of(self, node: Node) -> list[Write]:
        """Those of a block's ``update``, and of the outputs that it holds from one run to the next."""
        changes = self.changes(node, "update") if hasattr(type(node.block), "update") else {}
        pairs = [(self.states_of(node)[key], value) for key, value in changes.items()]
        if node.every > 1:
            pairs = [(read, select(_due(node), value, read)) for read, value in pairs]
            pairs += [(self._held(wire), self.read(wire)) for wire in node.wires]
        return [Write(read, value) for read, value in pairs if read.op == "read"]

    def update(self) -> None:
        """Write the next value of every state of this frame, and of the loops inside it."""
        for node in self.trace.members.get(self.stages, ()):
            if not hasattr(type(node.block), "derivative"):
                self.written += self.writes_of(node)
        for repeat in self.trace.netlist.repeats:
            if repeat.outer == self.stages and repeat not in self.updated:
                self._repeat(repeat, [] if repeat in self.trace.split else self.trace.exits[repeat], True)
        if self.outer is None:
            self.trace.writes = self.written

    def _repeat(self, repeat: Stages, exits: list[Node], updating: bool) -> None:
        """Run a repeat as one loop. What is constant in each stage is worked out now, and looked up at run time."""
        frame, results = self._body(repeat, exits, updating, {})
        assert frame.loop is not None
        tables = stage_constants(frame.loop, [*frame.values.values(), *results])
        fixed = [tables.get(value) for value in results]
        if known := {
            wire: tables[value] for wire, value in frame.values.items() if value in tables and value.op != "index"
        }:
            frame, results = self._body(repeat, exits, updating, known)
        loop = frame.loop
        assert loop is not None
        for node, value, table in zip(exits, results, fixed, strict=True):
            if table is not None:
                leaving = table if node.kind == "stack" else table[-value.shape[0] :]
            elif node.kind == "stack":
                leaving = loop.stack(value)
            else:
                carried = next((own for own, following in loop.following.items() if following is value), None)
                if carried is None:
                    carried = loop.carry(zeros(*value.shape))
                    loop.following[carried] = value
                leaving = loop.last(carried)
            self.values[Wire(node)] = self.trace.credit(leaving, node)
        if updating:
            self.updated.add(repeat)
            self.written += frame.written

    def _body(
        self, repeat: Stages, exits: list[Node], updating: bool, known: dict[Wire, Value]
    ) -> tuple[Frame, list[Value]]:
        loop = Loop(repeat.count)
        frame = Frame(self.trace, self, (*self.stages, repeat), loop, updating)
        for wire, table in known.items():
            shape = self.trace.netlist.values[wire].shape
            frame.values[wire] = table.reshape(repeat.count, shape[0] * shape[1])[loop.index].reshape(*shape)
        results = [frame.evaluate(node.ports["value"]) for node in exits]
        if updating:
            frame.update()
        for node, carried in frame.carries:  # Grows as it goes: one link's next value may need another link.
            loop.following[carried] = self.trace.credit(frame.evaluate(node.ports["next"]), node)
        if exits and "active" in exits[0].ports:
            results = frame._only_while_active(self.evaluate(exits[0].ports["active"]), exits, results)
        loop.close(results)
        written = (value for write in frame.written for value in write.operands)
        around = {each.loop for each in self._frames()}
        loop.outer |= {other for value in written for other in value.loops if other in around}
        return frame, results

    def _only_while_active(self, active: Value, exits: list[Node], results: list[Value]) -> list[Value]:
        """The results, with the later stages stacking zeros and passing their links on as they came."""
        assert self.loop is not None
        if active.shape != (1, 1):
            raise exits[0].error("active must be a single number")
        loop, runs = self.loop, active >= self.loop.index + 1
        links = {following: select(runs, following, carried) for carried, following in loop.following.items()}
        loop.following = {carried: links[following] for carried, following in loop.following.items()}
        loop.active = None if self.written else active  # A stage with a state must keep it up to date.
        pairs = zip(exits, results, strict=True)
        return [select(runs, value, 0) if node.kind == "stack" else links[value] for node, value in pairs]

    def _frames(self) -> list[Frame]:
        return [self, *(self.outer._frames() if self.outer else ())]


class Stage(Frame):
    """The values of the wires within a step of the integration. Discrete blocks keep theirs from its start."""

    def _latching(self) -> Frame:
        return self.trace.top

    def is_held(self, node: Node) -> bool:
        if node.block is None or node.every:
            return True
        return not node.block.is_continuous and bool(self.trace.top.states_of(node))

    def _waiting(self, wire: Wire) -> list[Wire]:
        return [] if self.is_held(wire.node) else super()._waiting(wire)

    def _compute(self, wire: Wire) -> None:
        if self.is_held(wire.node):
            self.values[wire] = self.trace.top.read(wire)
        else:
            super()._compute(wire)

    def _output(self, wire: Wire) -> Value:
        return self.trace.top.read(wire) if self.is_held(wire.node) else super()._output(wire)


def _due(node: Node) -> Value:
    return equal(modulo(STEP, node.every), 0)


def _position(state: State, step: Value) -> Value:
    """The slot that a step reads and then overwrites."""
    if state.depth == 1:
        return constant(0)
    position = modulo(step, state.depth)
    if state.order != "mirror":
        return position
    return select(modulo(floor(step / state.depth), 2), state.depth - 1 - position, position)
