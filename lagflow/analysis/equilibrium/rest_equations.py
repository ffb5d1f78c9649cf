"""The equations of an equilibrium, as a function of plain numbers: how much each state changes, and the slopes of that.

They hold the rate of each continuous state and the step of each other, so the integration has no part in them. Gains
and sources have settled. If those repeat, as a sampler does, there is a set of equations for each of their phases.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from lagflow.analysis.linear.converged_gains import GainRecord, stacked
from lagflow.analysis.linear.roundings import roundings
from lagflow.analysis.linear.signal_flow import EXITS, SignalFlow, Unanalysable, nesting
from lagflow.blocks.symbolic.derivatives import tangents
from lagflow.blocks.symbolic.functions import vcat
from lagflow.blocks.symbolic.loops import everything, operands
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.rewriting import rebuilt, rewritten
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Value, entries_of, symbol, zeros
from lagflow.runtime.engine import Engine
from lagflow.runtime.gain_periods import stages
from lagflow.runtime.planner import downstream, plan
from lagflow.runtime.program import Memory, Program, Watch
from lagflow.support.locks import cached_property

INTERPRETED_WORK = 30_000
"""The operations that take about as long to interpret as a small program takes to compile."""


class Stepping:
    """Runs a program, and compiles it once that pays."""

    def __init__(self, program: Program, values: Sequence[Value]) -> None:
        self.engine, self._work = Engine(program, "numpy"), 0
        self.space = self.engine.workspace()
        self.cost = sum(math.prod(n.count for n in each.loops if isinstance(n.count, int)) for each in values)
        """The operations in a step."""

    def run(self, inputs: Mapping[str, Array], count: int) -> dict[str, Array]:
        if self._work <= INTERPRETED_WORK < self._work + count * self.cost:
            self.engine = Engine(self.engine.program, "compiled")
        self._work, self.space.watch = self._work + count * self.cost, Watch.NOTHING
        return self.engine.run(self.space, inputs, count)


def as_column(values: Sequence[Value]) -> Value:
    """The entries of the values at every stage of their repeats, end to end."""
    stacks = (stacked(value)[0] for value in values)
    return vcat(zeros(0), *(stack.reshape(stack.size, 1) for stack in stacks))


def _first_stage(memory: Memory, memories: Sequence[Memory]) -> Memory:
    """A dead time has a copy for each later stage of the integration. At rest they all hold the same."""
    key, _, number = memory.key.rpartition(" ")
    twins = (each for each in memories if each.node is memory.node and each.key == key and number.isdigit())
    return next(twins, memory)


class RestEquations:
    """Those of some memories, with the inputs held at ``inputs``. A value in ``replaced`` gives way to its entry."""

    def __init__(
        self,
        flow: SignalFlow,
        memories: Sequence[Memory],
        inputs: Mapping[str, Array],
        replaced: Mapping[Value, Value] | None = None,
    ) -> None:
        self.flow, self.inputs, self._replaced = flow, inputs, replaced or {}
        self.memories = [memory for memory in memories if _first_stage(memory, memories) is memory]
        sizes = [stages(memory) * memory.state.initial.size for memory in self.memories]
        ends = dict(zip(self.memories, np.cumsum(sizes, dtype=int).tolist(), strict=True))
        own = {each: slice(ends[each] - size, ends[each]) for each, size in zip(self.memories, sizes, strict=True)}
        self.spans = {memory: own[_first_stage(memory, memories)] for memory in memories}
        """Where each memory's states are in the vector of all."""
        self.size = sum(sizes)
        self.u = np.concatenate([np.zeros(0), *(value.ravel() for value in inputs.values())])
        self.is_continuous = np.repeat([memory in flow.slopes for memory in self.memories], sizes).astype(bool)
        delays = np.repeat([memory.state.depth for memory in self.memories], sizes) * (flow.netlist.time_step or 1.0)
        self.intervals = np.where(self.is_continuous, 1.0, delays)
        """What a change is divided by to give a rate."""
        self._targets = [flow.slopes.get(memory, flow.writes[memory].value) for memory in self.memories]
        self._record_phases()
        self._variables, self._direction = symbol((self.size + len(self.u), 1)), symbol((self.size + len(self.u), 1))
        self._phase = symbol((self._phases.shape[1], 1))
        self._change, self._levels = self._in_symbols()
        self.work = 0
        """The entries that have been worked out so far."""

    def _record_phases(self) -> None:
        """Find the gains and sources that vary in time, and the different sets of numbers that they end up taking."""
        flow = self.flow
        clocks = [value for value in flow.values if value.op in ("step", "read", "symbol")]
        timed = downstream(clocks, flow.values, operands) - flow.signals
        timed = {value for value in timed if value.op not in ("carry", *EXITS)}
        needed = list(
            ancestry(self._targets, lambda each: () if each in timed or each.op == "read" else operands(each))
        )
        self._roundings = list(roundings(value for value in needed if value in flow.signals))
        self._timed = [value for value in needed if value in timed]
        record = GainRecord(flow, self._timed)
        if record.overflowed:
            raise Unanalysable("its equations are not finite")
        if (period := record.period(self._timed)) is None:
            raise Unanalysable("what feeds it never settles, so it has no equilibrium")
        rows = np.hstack([np.zeros((period, 0)), *(record.window[v][:period].reshape(period, -1) for v in self._timed)])
        self._phases, counts = np.unique(rows, axis=0, return_counts=True) if rows.size else (rows[:1], np.ones(1))
        self._weights = counts / counts.sum()
        self.start_up = record.timing.start + record.timing.flush + period
        """The steps after which the gains and sources have begun to repeat."""
        has_jumps = any(
            value.op == "select" and value.args[2].op == "read" and flow.origins.get(value) is value.args[2].attr.node
            for value in needed
        )
        self.is_autonomous = bool(self.is_continuous.all()) and not (self._timed or has_jumps)
        """Whether ``rates`` is all there is to its motion: nothing is sampled, delayed, reset or timed."""

    def _in_symbols(self) -> tuple[Value, Value]:
        """The change of each state, and the level of each rounding."""
        sources: dict[Value, Value] = {}
        for vector, first, values in (
            (self._variables, self.size, self.flow.inputs.values()),
            (self._phase, 0, self._timed),
        ):
            for value in values:
                sources[value] = vector[first : (first := first + stacked(value)[0].size)]
        # A repeat is copied along with its index. These come first, and so tell which copy is whose.
        indices = [-loop.index for value in everything(self._targets) for loop in value.loops]
        new: dict[Value, Value] = {}

        def at_this_stage(value: Value, entries: Value) -> Value:
            position = zeros(1)
            for loop in nesting(value):
                position = position * loop.count + new[loop.index]
            return entries.reshape(entries.size // value.size, value.size)[position].reshape(*value.shape)

        def change(value: Value, args: list[Value]) -> Value | None:
            new.update(zip(value.args, args, strict=True))
            if value in sources:
                return at_this_stage(value, sources[value])
            if value.op == "read" and value.attr in self.spans:
                return at_this_stage(value, self._variables[self.spans[value.attr]])
            if value not in self._replaced:
                return None
            for part in ancestry([self._replaced[value]], lambda each: () if each in new else each.args):
                new.setdefault(part, part if part in new else rebuilt(part, [new[arg] for arg in part.args]))
            return new[self._replaced[value]].stretch(value.shape)

        targets = [self._at_every_stage(*pair) for pair in zip(self.memories, self._targets, strict=True)]
        roots = [as_column(targets), as_column(self._roundings)]
        copies = rewritten([*indices, *roots], change)
        return copies[roots[0]] - self._variables[: self.size] * ~self.is_continuous, copies[roots[1]]

    def _at_every_stage(self, memory: Memory, target: Value) -> Value:
        for loop in reversed(nesting(self.flow.writes[memory].read)):
            target = loop.stack(target)
        return target

    def _stepping(self, outputs: dict[str, Value]) -> Stepping:
        inputs = {"variables": self._variables, "direction": self._direction, "phase": self._phase}
        used = everything(outputs.values())
        inputs = {name: value for name, value in inputs.items() if value in used and value.size}
        return Stepping(plan(inputs, outputs, [], [], {}, {}), used)

    @cached_property
    def _values(self) -> Stepping:
        return self._stepping({"change": self._change} | ({"levels": self._levels} if self._levels.size else {}))

    @cached_property
    def _tangents(self) -> Stepping:
        return self._stepping({"slope": tangents([self._change], {self._variables: self._direction})[self._change]})

    def _at(self, x: Array, u: Array | None, repeats: int) -> dict[str, Array]:
        variables = np.concatenate([x, self.u if u is None else u])
        self.work += (count := repeats * len(self._phases)) * self.size
        return {
            "variables": variables[None, :, None].repeat(count, 0),
            "phase": self._phases.repeat(repeats, 0)[..., None],
        }

    def change(self, x: Array, u: Array | None = None) -> Array:
        """Phase after phase. It is NaN for a state that is not finite."""
        if not (self.size and np.isfinite(x).all()):
            return np.full(len(self._phases) * self.size, np.nan)
        return self._values.run(self._at(x, u, 1), len(self._phases))["change"].ravel()

    def levels(self, x: Array, u: Array | None = None) -> Array:
        """Those of the roundings outside the loops, which are kept exact."""
        if not self._levels.size:
            return np.zeros(0)
        return self._values.run(self._at(x, u, 1), len(self._phases))["levels"].ravel()

    def slopes(self, x: Array, u: Array | None = None) -> Array:
        """Of ``change``, by the states and then by the inputs."""
        width, phases = self.size + len(self.u), len(self._phases)
        if not self.size:
            return np.zeros((0, width))
        directions = {"direction": np.tile(np.eye(width), (phases, 1))[..., None]}
        slopes = self._tangents.run(self._at(x, u, width) | directions, phases * width)["slope"]
        return slopes.reshape(phases, width, self.size).mT.reshape(-1, width)

    def rates(self, x: Array) -> Array:
        """A differential equation with the same equilibria, in which each delay or hold is a lag of its length."""
        return np.asarray(self._weights @ self.change(x).reshape(-1, self.size) / self.intervals)

    def jacobian(self, x: Array) -> Array:
        """That of ``rates``, with zero for a slope that is not finite."""
        slopes = np.nan_to_num(self.slopes(x)[:, : self.size], posinf=0, neginf=0).reshape(-1, self.size, self.size)
        return np.asarray(np.tensordot(self._weights, slopes, 1) / self.intervals[:, None])

    def initial(self, named: Mapping[Memory, Array]) -> Array:
        """The states at the start, with those of ``named`` in place of the diagram's own."""
        own = {each: np.tile(entries_of(each.state.initial).ravel(), stages(each)) for each in self.memories}
        return np.concatenate([np.zeros(0), *(named.get(each, own[each]).ravel() for each in self.memories)])
