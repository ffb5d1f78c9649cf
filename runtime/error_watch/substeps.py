"""A diagram whose every step is integrated in several shorter ones.

Inputs, noise and discrete blocks keep the diagram's own step, so this is the same system, solved more closely. A
switch or a reset that follows a continuous signal acts between the substeps, as it would with a shorter ``time_step``,
and on a close grid also within them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from lagflow.blocks import State
from lagflow.blocks.symbolic.functions import vcat
from lagflow.blocks.symbolic.loops import Loop
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import STEP, Value, constant, zeros
from lagflow.graphs.netlist import Bound, Netlist, Node
from lagflow.runtime.integrator import OFFSETS, runge_kutta, time_at, time_within
from lagflow.runtime.program import Program, Write
from lagflow.runtime.scheduler import Frame, Stage, States, Trace, planned

from .events import Course, by_block, event_ports, is_integrated
from .grid import Grid, shorter_step

_WITHIN = " of the substeps at stage "
"""In the name of a delay line that holds a row for each substep."""


class _Subdivided(Trace):
    def __init__(self, netlist: Netlist, settled: States, parts: int, is_close: bool) -> None:
        super().__init__(netlist, settled)
        self.grid = Grid(parts, is_close)
        self.loop = Loop(self.grid.substeps)
        self.lines: dict[tuple[Node, str, int], Value] = {}
        """What each delay line gives at one stage of all the substeps."""

    def integrate(self, time_step: float) -> None:
        loop, ports = self.loop, event_ports(self)
        carried = {key: loop.carry(value) for key, value in self.after_jumps().items() if is_integrated(key[0])}
        loop.following = {carry: carry for carry in carried.values()}  # So that the open loop can be traversed.
        substep = _Substep(self, time_step, carried, {node for node, _ in ports if is_integrated(node)})
        self.boundary, (end, entering) = substep.boundary, substep.integrated()
        if ports and self.grid.is_close:
            delayed = {(node, key): value for (node, key, _), value in entering.items()}
            missed = Course(ports, substep, constant(0), substep.start, end).corrections(end | delayed)
            end = {key: x + missed[key] for key, x in end.items()}
            entering = {line: value + missed[line[:2]] for line, value in entering.items()}
        loop.following = {carry: end[key] for key, carry in carried.items()}
        loop.close(entering.values())
        self.writes += [Write(self.lines[line], loop.stack(z.reshape(1, z.size))) for line, z in entering.items()]
        self.write_integrals({key: loop.last(carry) for key, carry in carried.items()})

    def at_each_substep(self, bound: Bound) -> Value:
        """A row for the start of each."""
        value = self.boundary.evaluate(bound)
        return self.loop.stack(value.reshape(1, value.size))

    def delayed(self, node: Node, key: str, state: State, stage: int) -> Value:
        """What a delay line gives at a stage of this substep."""
        initial = state.initial
        if (node, key, stage) not in self.lines:
            rows = State(vcat(*[initial.reshape(1, initial.size)] * self.grid.substeps), state.depth, state.order)
            self.lines[node, key, stage] = self.top._recall(node, f"{key}{_WITHIN}{stage}", rows)
        return self.lines[node, key, stage][self.loop.index].reshape(*initial.shape)


class _Substep:
    """One pass of the loop. Its ``start`` is after the resets, of which the first substep's have acted already."""

    def __init__(self, trace: _Subdivided, time_step: float, carried: States, resetting: set[Node]) -> None:
        self._trace, self._time_step, self._resetting = trace, time_step, resetting
        self._begin, self._length = trace.grid.span(trace.netlist, STEP, trace.loop.index)
        self._part = shorter_step(time_step, trace.grid.parts)
        self.boundary = self._acting(constant(0), carried, trace.loop.index > 0)
        self.start = self._reset(self.boundary, carried)

    def _of_step(self, share: Value) -> Value:
        return (self._begin + share * self._length) / self._trace.grid.parts

    def _time(self, share: Value, stage: int | None) -> Value:
        if stage is None:
            return time_at(self._time_step, self._of_step(share))
        return time_within(self._time_step, stage, self._begin + share * (self._length - 1), self._trace.grid.parts)

    def at(self, share: Value, states: States, latch: Frame | None = None, stage: int | None = None) -> "_Within":
        instant = {"time": self._time(share, stage), "boundary": constant(0)}
        own = by_block(states)
        return _Within(trace=self._trace, states=own, share=share, stage=stage, latch=latch, instant=instant)

    def _acting(self, share: Value, states: States, may_reset: Value) -> Frame:
        """The wires where events act."""
        frame = self.at(share, states)
        frame.resets = {node: {"boundary": may_reset, "step": STEP + self._of_step(share)} for node in self._resetting}
        return frame

    def _reset(self, frame: Frame, states: States) -> States:
        nodes = (node for node in by_block(states) if node in self._resetting)
        return {**states, **{(node, key): x for node in nodes for key, x in frame.changes(node, "update").items()}}

    def _changes(self, frame: Frame, of_integrals: bool) -> dict[tuple[Node, str], Value]:
        """The rates of the integrals, or else what enters the delay lines."""
        nodes = (node for node in self._trace.continuous_nodes() if is_integrated(node) == of_integrals)
        method = "derivative" if of_integrals else "update"
        return {(node, key): value for node in nodes for key, value in frame.changes(node, method).items()}

    def integrated(self) -> tuple[dict[tuple[Node, str], Value], dict[tuple[Node, str, int], Value]]:
        """The states at its end, and what enters each delay line at each stage."""
        entering: dict[tuple[Node, str, int], Value] = {}

        def slopes(stage: int, states: States) -> States:
            frame = self.at(constant(OFFSETS[stage]), {**self.start, **states}, self.boundary, stage)
            entering.update(((*line, stage), value) for line, value in self._changes(frame, False).items())
            return {key: self._length * rate for key, rate in self._changes(frame, True).items()}

        return {**self.start, **runge_kutta(self.start, slopes, self._part)}, entering

    def after_resets(self, share: Value, states: States) -> States:
        return self._reset(self._acting(share, states, share > 0), states)

    def gains(self, frame: Frame) -> States:
        gained = {key: self._part * self._length * rate for key, rate in self._changes(frame, True).items()}
        return {key: zeros(*x.shape) for key, x in self.start.items()} | gained | self._changes(frame, False)


@dataclass(eq=False, kw_only=True)
class _Within(Stage):
    """The wires at a share of a substep, which may be that of one of its stages."""

    trace: _Subdivided
    share: Value
    stage: int | None
    latch: Frame | None
    instant: dict[str, Value]
    resets: dict[Node, dict[str, Value]] = field(default_factory=dict)
    """What lets each of these blocks reset here."""

    def _latching(self) -> Frame:
        return self.latch or self

    def _instant(self, node: Node) -> dict[str, Value]:
        return self.instant | self.resets.get(node, {})

    def _recall(self, node: Node, key: str, state: State) -> Value:
        if self.stage is not None:
            return self.trace.delayed(node, key, state, self.stage)
        first, last = (self.trace.delayed(node, key, state, stage) for stage in (0, 3))
        return first if self.share.is_zero else (1 - self.share) * first + self.share * last


def subdivided(netlist: Netlist, wanted: Mapping[str, Bound], grid: Grid) -> Program:
    trace, outputs, conditions = _Subdivided.whole(netlist, wanted, parts=grid.parts, is_close=grid.is_close)
    if grid.shows_parts:
        outputs = {name: trace.at_each_substep(bound) for name, bound in wanted.items()}
    return planned(trace, outputs, conditions)


def carried_over(state: Array, program: Program, finer: Program, netlist: Netlist, grid: Grid) -> Array:
    """A state of a program, as one of the same diagram on a grid."""
    held = {memory.name: memory.within(state) for memory in program.memories}
    result = finer.initial_state()
    result[0] = state[0]
    for memory in finer.memories:
        line, _, stage = memory.name.partition(_WITHIN)
        stages = [line, f"{line} 1", f"{line} 2", f"{line} 3"]
        if not stage and line in held:
            memory.within(result)[:] = held[line]
        elif stage and all(name in held for name in stages):
            slots, substeps = np.indices((len(held[line]), grid.substeps), float)
            begin, length = grid.span(netlist, slots, substeps)
            shares = (begin + OFFSETS[int(stage)] * length) / grid.parts
            memory.within(result)[:] = _parabola([held[name] for name in stages], shares[..., None])
    return result


def _parabola(stages: list[Array], t: Array) -> Array:
    """At shares of each step, the curve through what a delay line holds of its start, its middle and its end."""
    start, early, late, end = (each.reshape(len(each), 1, -1) for each in stages)
    with np.errstate(all="ignore"):
        return (1 - t) * (1 - 2 * t) * start + 2 * t * (1 - t) * (early + late) + t * (2 * t - 1) * end
