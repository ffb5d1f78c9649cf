"""Continuous states, transport delays and discrete blocks together, and their exact discretisation.

At the start of a step, discrete blocks run and integrators are reset. Until the next, the continuous part obeys a
differential equation, driven by what is held and by what leaves the delays. Its solution is a matrix exponential, so
the integration rule plays no part. Nor does the step: time moves on in *ticks*, the longest interval that fits every
period and every delay.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lagflow.analysis.linear.converged_gains import GainRecord
from lagflow.analysis.linear.differential_equations import is_transport, stage_of
from lagflow.analysis.linear.poles import Complex, Indices
from lagflow.analysis.linear.signal_flow import SignalFlow
from lagflow.analysis.linear.step_matrices import StepEquations
from lagflow.analysis.linear.transfer_matrices import partitioned
from lagflow.analysis.linear.transition_matrices import StateLayout
from lagflow.blocks import State
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value, constant, entries_of, symbol
from lagflow.runtime.program import Memory

from .periodic_systems import PeriodicSystem
from .piecewise_polynomials import Cells

MIDWAY, END = 1, 3
"""Stages of the integration. What does not move between the start of a step and these is held."""
SAME = 1e-9
"""Converged gains differ from step to step by no more than this share."""
MOST_GROWTH = 10.0
"""In logarithms, of a mode within one tick."""
REPEATED_ZERO = 1e-7
"""Beside the largest pole, what rounding leaves of two at zero."""
FASTEST_WAVE = 100.0
"""In radians a tick. The cells need not follow a faster input, since the states hardly do."""


@dataclass(frozen=True, eq=False)
class HybridSystem:
    """The rows and the columns of each step's matrix are, in order:

    ==========  ===================================  ==================================================
    Part        Rows                                 Columns
    ==========  ===================================  ==================================================
    ``states``  After any reset                      Before it
    ``stored``  What is written                      What is read
    ``states``  Their rates within the step          Their values within it
    ``lines``   What enters them within the step     What leaves them within it
    ``moving``  Outputs within the step              Inputs within it
    The rest    Outputs at its start                 Inputs at its start, or held through it
    ==========  ===================================  ==================================================
    """

    states: Sequence[Memory]
    stored: Sequence[Memory]
    """Those of discrete blocks, and what transport delays keep of the starts of steps."""
    lines: Sequence[Memory]
    moving: tuple[int, int]
    """How many inputs, and how many outputs."""
    matrices: Array
    """The different ones."""
    order: Indices
    """Which of them each step of the period has, from step zero."""
    time_step: float
    tick: int = 0
    """In steps. It is zero if nothing ever happens, so that any interval will do."""
    is_sampled: bool = False
    """Whether a discrete block has a state, or a hold drives the continuous part."""

    @classmethod
    def of(
        cls,
        flow: SignalFlow,
        signals: set[Value],
        memories: Sequence[Memory],
        record: GainRecord,
        steps: int,
        inputs: Sequence[Value] = (),
        outputs: Sequence[Value] = (),
        within: Sequence[Value] = (),
        probes: Sequence[Memory] = (),
    ) -> HybridSystem | None:
        """None if nothing is continuous, or if a gain moves within a step, which leaves no exact solution.

        The gains repeat every so many ``steps``. If there are ``within``, each adds to one of the inputs within a step
        but not at its start. The rate of each of the ``probes`` is an output within the step.
        """
        states = [memory for memory in memories if memory in flow.slopes]
        if flow.netlist.time_step is None or not (states or probes or any(map(is_transport, memories))):
            return None
        stored = [memory for memory in memories if memory not in flow.slopes and not stage_of(memory)]

        def at_stage(stage: int) -> tuple[list[Memory], Array]:
            lines = [memory for memory in memories if stage_of(memory) == stage]
            values = [_value_within(flow, signals, each, stage) for each in states]
            rows = [*_rows_at(flow, stage, states, lines, probes), *outputs]
            linear = StepEquations(flow, signals, [*states, *stored, *lines], [*values, *within, *inputs], rows)
            return lines, _arranged(linear.matrices(record, min(steps, record.count)), states, stored, lines)

        lines, matrices = at_stage(MIDWAY)
        if steps > 1 and not np.allclose(matrices, at_stage(END)[1], rtol=SAME, atol=0):
            return None
        moving = sum(each.size for each in within), _ports(probes)
        if count := moving[0]:  # What an input does, less what it does within the step, it does by being sampled.
            matrices[:, :, -count:] -= matrices[:, :, -2 * count : -count]
        different, order = _distinct(matrices)
        order = np.roll(np.resize(order, steps), record.first)
        return cls(states, stored, lines, moving, different, order, flow.netlist.time_step)._pruned()._timed()

    @property
    def _parts(self) -> tuple[int, int, int, int]:
        """The number of states, where the part within a step begins, and where its rows and its columns end."""
        n = _ports(self.states)
        first = n + _ports(self.stored)
        last = first + n + _ports(self.lines)
        return n, first, last + self.moving[1], last + self.moving[0]

    def _pruned(self) -> HybridSystem:
        """Without the values at the starts of steps, for a delay whose output no discrete block reads."""
        first = _ports(self.states)
        for memory in self.stored:
            own = np.arange(first, first := first + _ports([memory]))
            if is_transport(memory) and not self.matrices[:, :, own].any():
                matrices = np.delete(np.delete(self.matrices, own, axis=1), own, axis=2)
                stored = [each for each in self.stored if each is not memory]
                return replace(self, stored=stored, matrices=matrices)._pruned()
        return self

    def _timed(self) -> HybridSystem:
        """With its ``tick`` and ``is_sampled``, from the steps at which something happens."""
        n, first, last_row, last_column = self._parts
        discrete = [memory for memory in self.stored if not is_transport(memory)]
        is_discrete = [not is_transport(each) for each in self.stored for _ in range(_ports([each]))]
        kept = n + np.flatnonzero(is_discrete)
        # What drives the continuous part from the start of a step, but for inputs that are held through it anyway.
        sampled = np.r_[:first, last_column : last_column + self.moving[0]]
        holds = self.matrices[:, first:last_row][:, :, sampled]

        def is_quiet(before: int, now: int) -> bool:
            """Whether a step merely carries on from the one before."""
            old, new, changing = self.matrices[before], self.matrices[now], np.r_[:n, kept]
            if not np.array_equal(new[changing], np.eye(first, new.shape[1])[changing]):
                return False
            if np.delete(holds[now], kept, axis=1).any():
                return False
            carried = np.eye(new.shape[1])
            carried[kept] = old[kept]
            drive = new[first:last_row]
            return bool((np.abs(drive @ carried - old[first:last_row]) <= SAME * np.abs(drive) @ np.abs(carried)).all())

        pairs = list(zip(np.roll(self.order, 1).tolist(), self.order.tolist(), strict=True))
        quiet = {pair: is_quiet(*pair) for pair in set(pairs)}
        events = [step or len(pairs) for step, pair in enumerate(pairs) if not quiet[pair]]
        periods = [max(memory.node.every, 1) for memory in discrete if memory.state.depth > 1]
        delays = [memory.state.depth for memory in (*self.stored, *self.lines) if is_transport(memory)]
        tick = math.gcd(*events, *periods, *delays, len(pairs) if len(pairs) > 1 else 0)
        return replace(self, tick=tick, is_sampled=bool(discrete) or bool(holds.any()))

    @property
    def is_constant(self) -> bool:
        """Whether it is one differential equation, with or without dead time."""
        return len(self.order) == 1 and not self.is_sampled

    @property
    def total_delay(self) -> float:
        """A bound on the time that a signal spends in transport delays."""
        depths = {each.node: each.state.depth for each in (*self.stored, *self.lines) if is_transport(each)}
        return sum(depths.values()) * self.time_step

    def equations(self, matrix: Array) -> tuple[Array, Array, Array, Array]:
        """Within a step, from the lines and the moving inputs to the lines and the moving outputs."""
        n, first, last_row, last_column = self._parts
        return partitioned(matrix[first:last_row, first:last_column], n)

    @property
    def fastest(self) -> float:
        """The largest pole that an integration has to follow, while delays and discrete blocks hold still."""
        return max(float(np.abs(np.linalg.eigvals(self.equations(each)[0])).max(initial=0.0)) for each in self.matrices)

    @property
    def slowest(self) -> float:
        """The smallest pole but for those at zero, with the holds of its own states open or passing their signal."""
        n, first, *_ = self._parts
        within = self.matrices[:, first : first + n]
        opened = within[:, :, first : first + n]
        poles = np.abs(np.linalg.eigvals(np.concatenate([opened, opened + within[:, :, :n]])))
        return float(poles[poles > REPEATED_ZERO * poles.max(initial=0.0)].min(initial=math.inf))

    def rates(self) -> Complex:
        """The poles that shape signals within a step, with each delay open, passing its signal, or reversing it."""
        count, poles = _ports(self.lines), []
        for A, B, C, D in map(self.equations, self.matrices):
            through = sum(np.linalg.matrix_power(D[:count, :count], power) for power in range(max(count, 1)))
            poles += [
                np.linalg.eigvals(A + sign * B[:, :count] @ through @ C[:count]) for sign in (0, 1, -1)[: 1 + 2 * count]
            ]
        return np.concatenate(poles).astype(complex)

    def with_held_inputs(self) -> HybridSystem:
        """Each input keeps its value through a tick."""
        *_, last_column = self._parts
        within = np.arange(last_column - self.moving[0], last_column)
        matrices = self.matrices.copy()
        matrices[:, :, within + self.moving[0]] += matrices[:, :, within]
        return replace(self, matrices=np.delete(matrices, within, axis=2), moving=(0, self.moving[1]))

    def without_moving_outputs(self) -> HybridSystem:
        _, _, last_row, _ = self._parts
        matrices = np.delete(self.matrices, np.arange(last_row - self.moving[1], last_row), axis=1)
        return replace(self, matrices=matrices, moving=(self.moving[0], 0))

    def with_inputs(self, chosen: Sequence[int]) -> HybridSystem:
        """Only these entries."""
        *_, last_column = self._parts
        first, within = last_column - self.moving[0], list(chosen) if self.moving[0] else []
        columns = [*range(first), *(first + i for i in within), *(last_column + i for i in chosen)]
        return replace(self, matrices=self.matrices[:, :, columns], moving=(len(within), self.moving[1]))

    def without_ports(self) -> HybridSystem:
        _, _, last_row, _ = self._parts
        size = last_row - self.moving[1]
        return replace(self, matrices=self.matrices[:, :size, :size], moving=(0, 0))

    def _longest_tick(self, rates: Complex) -> float:
        if not self.tick:
            return 1 / (float(np.abs(rates).max(initial=0.0)) * self.time_step or 1.0)
        longest = MOST_GROWTH / max(float(rates.real.max(initial=0.0)) * self.time_step, 1e-300)
        return next(each for each in range(int(max(min(longest, self.tick), 1)), 0, -1) if self.tick % each == 0)

    def discretised(self, steps: float = 0, frequency: float = 0.0, cells: Cells | None = None) -> PeriodicSystem:
        """With a tick of so many steps, which must divide ``tick``, for inputs up to a frequency or in given cells."""
        rates = self.rates()
        steps = steps or self._longest_tick(rates)
        duration, order = steps * self.time_step, self.order[:: max(int(steps), 1)].tolist()
        equations = {kind: self.equations(self.matrices[kind]) for kind in set(order)}
        count, waves = _ports(self.lines), np.append(rates, 1j * min(frequency, FASTEST_WAVE / duration))
        moves = any(C.any() or B[:, count:].any() or D[:, count:].any() for _, B, C, D in equations.values())
        cells = cells or (Cells.resolving(waves, duration) if moves else Cells((duration,)))
        solutions: dict[bytes, Array] = {}
        ticks: dict[int, Array] = {}
        for kind, parts in equations.items():
            if (key := b"".join(part.tobytes() for part in parts)) not in solutions:
                solutions[key] = cells.solution(*parts)
            ticks[kind] = self._over_a_tick(self.matrices[kind], solutions[key], cells.size)
        layout = StateLayout([each for memory in self.memories for each in _in_ticks(memory, steps, cells)])
        return PeriodicSystem(layout, [ticks[kind] for kind in order], duration, cells, self.moving)

    @property
    def memories(self) -> list[Memory]:
        return [*self.states, *self.stored, *self.lines]

    def _over_a_tick(self, matrix: Array, solution: Array, size: int) -> Array:
        """The start of a step, and then the ``solution`` of the differential equation."""
        n, first, last_row, last_column = self._parts
        coefficients = (last_column - first - n) * size
        start = np.hstack([matrix[:, :first], np.zeros((len(matrix), coefficients)), matrix[:, last_column:]])
        with np.errstate(all="ignore"):
            end = solution @ np.vstack([start[:n], np.eye(coefficients, start.shape[1], first), start[first:last_row]])
        return np.vstack([end[:n], start[n:first], end[n:], start[last_row:]])


def _value_within(flow: SignalFlow, signals: set[Value], state: Memory, stage: int) -> Value:
    """A state without a rate has no value of its own within a step, so it gets one that nothing reads."""
    value, start = flow.integration[state, stage][0], flow.integration[state, 0][0]
    return symbol(value.shape) if value is start or value not in signals else value


def _rows_at(
    flow: SignalFlow, stage: int, states: Sequence[Memory], lines: Sequence[Memory], probes: Sequence[Memory]
) -> list[Value]:
    """The states after any reset, and at a stage their rates, what enters the lines, and the rates of the probes."""
    starts = [flow.integration[each, 0][0] for each in states]
    rates, probed = ([flow.integration[each, stage][1] for each in group] for group in (states, probes))
    return [*starts, *rates, *(flow.writes[each].value for each in lines), *probed]


def _distinct(matrices: Array) -> tuple[Array, Indices]:
    """The different matrices, and which of them each one is."""
    kinds: dict[bytes, int] = {}
    order = np.array([kinds.setdefault(matrix.tobytes(), len(kinds)) for matrix in matrices])
    return matrices[np.unique(order, return_index=True)[1]], order


def _ports(memories: Sequence[Memory]) -> int:
    return sum(memory.size // memory.state.depth for memory in memories)


def _arranged(matrices: Array, states: Sequence[Memory], stored: Sequence[Memory], lines: Sequence[Memory]) -> Array:
    """From the order of ``StepEquations``, which has all memories first, to that of `HybridSystem`."""
    n, (_, rows, columns) = _ports(states), matrices.shape
    first = n + _ports(stored)
    ports = first + _ports(lines)
    kept_rows = np.r_[ports : ports + n, n:first, ports + n : rows]
    return matrices[:, kept_rows][:, :, np.r_[:first, ports : ports + n, first:ports, ports + n : columns]]


def _in_ticks(memory: Memory, steps: float, cells: Cells) -> list[Memory]:
    """A memory whose times count ticks of so many steps. A transport delay becomes one for each of its channels."""
    if not is_transport(memory):
        return [replace(memory, node=replace(memory.node, every=int(memory.node.every // steps)))]
    shape = cells.constant if stage_of(memory) else np.ones((1, 1))
    initial = entries_of(memory.state.initial).ravel()
    return [replace(memory, state=State(constant(each * shape), round(memory.state.depth / steps))) for each in initial]
