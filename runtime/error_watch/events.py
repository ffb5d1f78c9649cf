"""Switches and resets that follow a continuous signal, and what their waiting for the end of a step costs.

Two runs whose events wait may wait for the same instant, and agree however wrong they are. So the closer of them finds
the instant of an event by bisection, and makes up for the wait: by the jump there, and by the change that it makes to
each rate, times the rest of the substep. What is left is of the second order in the step.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

from lagflow.blocks import Integrator
from lagflow.blocks.symbolic.functions import any_of, equal
from lagflow.blocks.symbolic.loops import Loop
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Value, constant, select, zeros
from lagflow.graphs.netlist import Bound, Node, Wire, needs
from lagflow.runtime.integrator import reads_time
from lagflow.runtime.scheduler import Frame, Stage, States, Trace

BISECTIONS = 20
"""They place an event to a millionth of its substep."""

Key = TypeVar("Key", bound=Hashable)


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


def is_integrated(node: Node) -> bool:
    return hasattr(type(node.block), "derivative")


def by_block(states: States) -> dict[Node, dict[str, Value]]:
    own: dict[Node, dict[str, Value]] = {}
    for (node, key), value in states.items():
        own.setdefault(node, {})[key] = value
    return own


class Substep(Protocol):
    """What it takes to look into a substep."""

    def at(self, share: Value, states: States, latch: Frame | None = None) -> Frame:
        """The wires at a share of it. The switches are as in ``latch``, or else as their controls have them."""

    def after_resets(self, share: Value, states: States) -> States: ...

    def gains(self, frame: Frame) -> States:
        """What all of it would add to each state at the rates of a frame, and what would enter each delay line."""


@dataclass(frozen=True)
class Course:
    """That of the states through a substep, as a straight line that holds from the share ``since`` on."""

    ports: list[tuple[Node, str]]
    substep: Substep
    since: Value
    start: States
    end: States

    def corrections(self, like: States) -> States:
        """What to add to each of the substep's gains, for its events to have acted on time. Each port has a turn."""

        def next_event(_: Value, found: Mapping[Hashable, Value]) -> dict[Hashable, Value]:
            # So far the events have moved the line by so much at its start and at its end.
            start = {key: x + found["start", key] for key, x in self.start.items()}
            end = {key: x + found["end", key] for key, x in self.end.items()}
            share, jumps, turns = replace(self, since=found["since"], start=start, end=end)._first_event()
            following: dict[Hashable, Value] = {"since": share}
            for key in like:
                for side, offset in (("start", -share), ("end", 1 - share)):
                    # An event at the very end is on time as it is, and discrete blocks must see it there.
                    moved = select(share < 1, jumps.get(key, 0) + offset * turns[key], 0)
                    following[side, key] = found[side, key] + moved
            return following

        nothing: dict[Hashable, Value] = {"since": self.since}
        nothing.update(((side, key), zeros(*value.shape)) for side in ("start", "end") for key, value in like.items())
        found = _repeated(len(self.ports) * self._has_come(constant(1)), nothing, next_event)
        return {key: found["end", key] for key in like}

    def _states(self, share: Value) -> States:
        return {key: (1 - share) * x + share * self.end[key] for key, x in self.start.items()}

    def _has_come(self, share: Value) -> Value:
        first, states = self.substep.at(self.since, self._states(self.since)), self._states(share)
        waiting, switched = self.substep.at(share, states, first), self.substep.at(share, states)
        changes = constant(0)
        for node, port in self.ports:
            if isinstance(node.block, Integrator):
                was, now = (equal(frame.evaluate(node.ports[port]), 0) for frame in (first, waiting))
                changes += 1 - equal(was, now)
            else:  # A control may move without moving its switch.
                changes += sum(any_of(abs(switched.read(wire) - waiting.read(wire)) > 0) for wire in node.wires)
        return changes > 0

    def _bracket(self) -> tuple[Value, Value]:
        """The shares just before and after the first event. The later is one if there is none."""

        def halve(_: Value, ends: Mapping[str, Value]) -> dict[str, Value]:
            has_come = self._has_come(middle := (ends["before"] + ends["after"]) / 2)
            return {
                "before": select(has_come, ends["before"], middle),
                "after": select(has_come, middle, ends["after"]),
            }

        ends = _repeated(BISECTIONS, {"before": self.since, "after": constant(1)}, halve)
        return ends["before"], ends["after"]

    def _first_event(self) -> tuple[Value, States, States]:
        """Its share of the substep, the jump of each state, and the change of each gain."""
        before, after = self._bracket()
        jumps = {key: zeros(*x.shape) for key, x in self.start.items()}

        def jumped(share: Value) -> States:
            return {key: x + jumps[key] for key, x in self._states(share).items()}

        for share in (before, after):  # A reset that is released holds its state until then.
            reset = self.substep.after_resets(share, jumped(share))
            jumps = {key: reset[key] - x for key, x in self._states(share).items()}
        at, middle = self.substep.at, (1 + after) / 2
        late = self.substep.gains(at(middle, self._states(middle), at(before, self._states(before))))
        timely = self.substep.gains(at(middle, jumped(middle), at(after, jumped(after))))
        return after, jumps, {key: timely[key] - gain for key, gain in late.items()}


def _repeated(
    count: int | Value, initial: Mapping[Key, Value], body: Callable[[Value, Mapping[Key, Value]], Mapping[Key, Value]]
) -> dict[Key, Value]:
    """As ``scan``, with named values, and for a body that traverses the loop while it is open."""
    loop = Loop(count)
    carried = {key: loop.carry(value) for key, value in initial.items()}
    loop.following = {carry: carry for carry in carried.values()}
    following = body(loop.index, carried)
    loop.following = {carry: following[key] for key, carry in carried.items()}
    loop.close([])
    return {key: loop.last(carry) for key, carry in carried.items()}
