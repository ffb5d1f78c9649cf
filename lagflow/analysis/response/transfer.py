"""The linear equations on the way from some inputs to some outputs, in time and in frequency.

They are kept at the ports of the memories, so that a long delay is one number and not many states.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lagflow.analysis.linear.converged_gains import GainRecord, at_converged_gains, check_requirements
from lagflow.analysis.linear.differential_equations import rate_equations
from lagflow.analysis.linear.operating_points import At
from lagflow.analysis.linear.poles import Complex
from lagflow.analysis.linear.signal_flow import SignalFlow, Unanalysable
from lagflow.analysis.linear.step_matrices import StepEquations
from lagflow.analysis.linear.transfer_matrices import partitioned, transfer_matrix
from lagflow.analysis.linear.transition_matrices import MOST_STATES, StateLayout, one_step
from lagflow.analysis.linear.wire_taps import Names, name_list, tapped
from lagflow.analysis.stability.loop_verdict import matrices_over, method_and_steps
from lagflow.analysis.stability.nonlinear_loops import small_signal
from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import main_outputs
from lagflow.runtime.planner import downstream
from lagflow.runtime.time_response import time_response
from lagflow.support.errors import DiagramError


@dataclass(frozen=True)
class Transfer:
    """Each matrix takes what the memories give and the inputs to what the memories are given and the outputs."""

    layout: StateLayout
    matrices: Array
    """One for each step of the gains' period, from step zero."""
    time_step: float
    rates: Array | None = None
    """If no discrete block has a state, the same at an instant, as ``rate_equations`` gives it with ``delays``."""
    delays: Array | None = None

    @classmethod
    def of(cls, flow: SignalFlow, inputs: Sequence[tuple[str, Sequence[int]]]) -> Transfer:
        """From these entries of some inputs to all of the flow's outputs."""
        symbols, outputs = list(dict.fromkeys(flow.inputs[name] for name, _ in inputs)), list(flow.outputs.values())
        signals = downstream(symbols, flow.values, flow.reach)
        memories = [memory for memory in flow.signal_memories(outputs) if flow.writes[memory].read in signals]
        linear, layout = StepEquations(flow, signals, memories, symbols, outputs), StateLayout(memories)
        record = GainRecord(flow, linear.gains)
        method, steps = method_and_steps(record, linear.gains, layout)
        if method == "run":
            raise Unanalysable("its gains do not settle")
        firsts = dict(zip(symbols, np.cumsum([0, *(each.size for each in symbols)]).tolist(), strict=False))
        chosen = [firsts[flow.inputs[name]] + entry for name, entries in inputs for entry in entries]

        def narrowed(matrix: Array, ports: int) -> Array:
            return matrix[..., [*range(ports), *(ports + column for column in chosen)]]

        matrices = narrowed(np.roll(matrices_over(linear, record, method, steps), record.first, 0), linear.ports)
        instant = rate_equations(flow, signals, memories, record, symbols, outputs) if steps == 1 else None
        if instant is None:
            return cls(layout, matrices, flow.netlist.time_step or 1.0)
        return cls(layout, matrices, flow.netlist.time_step or 1.0, narrowed(instant[0], len(instant[1])), instant[1])

    @property
    def ports(self) -> int:
        return len(self.layout.depths)

    @property
    def interval(self) -> float:
        """The period of the gains, as a time."""
        return len(self.matrices) * self.time_step

    @property
    def total_delay(self) -> float:
        """A bound on the time that a signal spends in delays."""
        if self.delays is not None:
            return float(np.unique(self.delays).sum())
        lengths = (each.slots * max(each.node.every, 1) for each in self.layout.memories if not each.key[-1].isdigit())
        return sum(lengths) * self.time_step

    def run(self, inputs: Array, state: Array | None = None) -> Array:
        """The outputs for inputs of shape (steps, inputs, trials), from rest or from ``state``, which is moved on."""
        if self._directions().min(initial=1) < 0:
            raise Unanalysable("it advances a signal, so it is not causal")
        state = np.zeros((self.layout.size, inputs.shape[2])) if state is None else state
        slots = ([each] for each in self.layout.slots(0, len(inputs)))
        outputs = np.empty((len(inputs), self.matrices.shape[1] - self.ports, inputs.shape[2]))
        with np.errstate(all="ignore"):
            for step, leaving in enumerate(time_response(itertools.cycle(self.matrices), inputs, [state], slots)):
                outputs[step] = leaving
        return outputs

    def lifted(self) -> tuple[Array, Array, Array, Array]:
        """Over one period, from the state and the inputs of each step to the next state and the first output."""
        (period, _, width), size = self.matrices.shape, self.layout.size
        if size > MOST_STATES:
            raise Unanalysable(f"it has {size:,} states and gains that vary, and the limit is {MOST_STATES:,}")
        count = width - self.ports
        impulses = np.eye(period * count, size + period * count, size).reshape(period, count, size + period * count)
        first = self.run(impulses, state := np.eye(size, size + period * count))[0]
        state = state[self.layout.aged(period)]
        return (
            state[:, :size],
            state[:, size:].reshape(size, period, count),
            first[:, :size],
            first[:, size:][:, :count],
        )

    def _directions(self) -> Array:
        return np.array([-1.0 if each.state.order == "backward" else 1.0 for each in self.layout.memories])

    def response(self, frequencies: ArrayLike) -> Complex:
        """Of shape (frequencies, outputs, inputs). If the gains are periodic, it is that at the start of a period."""
        s = 1j * np.asarray(frequencies, float)[:, None]
        if self.rates is not None and self.delays is not None:
            matrix, shifts = self.rates, np.where(self.delays > 0, np.exp(s * self.delays), s)
        elif len(self.matrices) == 1:
            lengths = self.layout.depths * self._directions()[self.layout.owners[self.layout.starts]]
            matrix, shifts = self.matrices[0], np.exp(s * self.time_step * lengths)
        else:
            A, B, C, D = self.lifted()
            turning = np.exp(s * self.time_step * np.arange(len(self.matrices)))
            return transfer_matrix(A, np.einsum("fk,nki->fni", turning, B), C, D, np.exp(s * self.interval))
        return transfer_matrix(*partitioned(matrix, shifts.shape[1]), shifts)

    def poles(self) -> Complex:
        """In the s-plane, as landmarks: without dead time, and none if there are very many."""
        if self.rates is not None and self.delays is not None:
            count = int((self.delays == 0).sum())
            return np.linalg.eigvals(self.rates[:count, :count]).astype(complex)
        if self.layout.size > 600:
            return np.zeros(0, complex)
        A = one_step(self.layout, self.matrices[0]).A.toarray() if len(self.matrices) == 1 else self.lifted()[0]
        poles = np.linalg.eigvals(A).astype(complex)
        return np.asarray(np.log(poles[np.abs(poles) > 1e-3]) / self.interval)

    def frequency_band(self, poles: Complex, decades: float) -> tuple[float, float]:
        """From so many decades below the slowest of the poles and delays to as many above the fastest."""
        sizes = np.abs([*poles, *([1 / self.total_delay] if self.total_delay else [])])
        sizes = sizes[sizes > 1e-7 * sizes.max(initial=0.0)]
        low, high = (sizes.min(), sizes.max()) if sizes.size else (1.0, 1.0)
        high = math.pi / self.interval if self.rates is None else high * 10**decades
        return float(min(low, high / 10) / 10**decades), float(high)


class Ports:
    """The wires of a diagram between which a response is asked for, with the linear equations that join them."""

    def __init__(self, diagram: Diagram, inputs: Names, outputs: Names, at: At) -> None:
        diagram = at_converged_gains(diagram)
        sources = name_list("inputs", inputs, diagram.inputs)
        ends = name_list("outputs", outputs, main_outputs(diagram))
        if not (sources and ends):
            kind = "outputs" if sources else "inputs"
            raise DiagramError(f"the diagram has no {kind}, so name a wire with {kind}= or --{kind}")
        netlist, taps = tapped(diagram, sources, ends)
        check_requirements(flow := SignalFlow(netlist))
        near = small_signal(flow, [tap.input for tap in taps], at)
        self.flow, self.point, self.linearisation = near.flow, near.point, near.linearisation
        self.transfer = Transfer.of(self.flow, [(tap.input, tap.entries) for tap in taps])
        self.inputs = _entry_names({name: len(tap.entries) for name, tap in zip(sources, taps, strict=True)})
        self.outputs = _entry_names({name: value.size for name, value in self.flow.outputs.items()})


def _entry_names(sizes: dict[str, int]) -> tuple[str, ...]:
    return tuple(name if size == 1 else f"{name}[{i}]" for name, size in sizes.items() for i in range(size))
