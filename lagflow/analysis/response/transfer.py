"""The linear equations on the way from some inputs to some outputs, in time and in frequency.

They are kept at the ports of the memories, so that a long delay is one number and not many states.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lagflow.analysis.discretisation.hybrid_systems import END, MIDWAY, HybridSystem
from lagflow.analysis.discretisation.periodic_systems import PeriodicSystem
from lagflow.analysis.equilibrium.operating_points import At
from lagflow.analysis.linear.converged_gains import GainRecord, at_converged_gains, check_requirements
from lagflow.analysis.linear.differential_equations import is_transport, rate_equations
from lagflow.analysis.linear.poles import (
    EPSILON,
    UNRESOLVED,
    Complex,
    Numbers,
    resolved_poles,
    s_plane_poles,
    strong_components,
)
from lagflow.analysis.linear.signal_flow import SignalFlow, Unanalysable
from lagflow.analysis.linear.step_matrices import StepEquations
from lagflow.analysis.linear.transfer_matrices import partitioned, transfer_matrix
from lagflow.analysis.linear.transition_matrices import StateLayout
from lagflow.analysis.linear.wire_taps import Names, add_moving_inputs, name_list, tapped, within
from lagflow.analysis.stability.loop_verdict import matrices_over, method_and_steps
from lagflow.analysis.stability.nonlinear_loops import small_signal
from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import main_outputs
from lagflow.runtime.planner import downstream
from lagflow.runtime.program import Memory
from lagflow.support.errors import DiagramError
from lagflow.support.messages import warn

MOST_LANDMARKS = 600
"""The most states whose poles are found merely to choose frequencies."""
MOST_NUMBERS = 2**22
"""Of the sines that go through a period at once."""
FINE = 0.1
"""The radians of a mode in a stride for which a sum of squares stands for its integral, to about 0.1%."""
LOST, EXTREME = 1e-4, 1e12
"""An error of this share of a response is warned of, unless the response is beyond this or its reciprocal."""


@dataclass(frozen=True)
class Transfer:
    system: HybridSystem | PeriodicSystem
    """The second holds the diagram's own steps, if it is discrete or has no exact solution."""
    memories: Sequence[Memory]
    time_step: float
    inputs: int
    rates: Array | None = None
    """If it is one differential equation, that, as ``rate_equations`` gives it with ``delays``."""
    delays: Array | None = None

    @classmethod
    def of(
        cls, flow: SignalFlow, inputs: Sequence[tuple[str, Sequence[int]]], probes: Sequence[Memory] = ()
    ) -> Transfer:
        """From these entries of some inputs to all of the flow's outputs, and to the rates of the ``probes``."""
        names, outputs = list(dict.fromkeys(name for name, _ in inputs)), list(flow.outputs.values())
        symbols = [flow.inputs[name] for name in names]
        moving = [flow.inputs[within(name)] for name in names if within(name) in flow.inputs]
        signals = downstream([*symbols, *moving], flow.values, flow.reach)
        probed = [flow.integration[memory, stage][1] for memory in probes for stage in (MIDWAY, END)]
        memories = [each for each in flow.signal_memories([*outputs, *probed]) if flow.writes[each].read in signals]
        linear, layout = StepEquations(flow, signals, memories, symbols, [*outputs, *probed]), StateLayout(memories)
        record = GainRecord(flow, linear.gains)
        method, steps = method_and_steps(record, linear.gains, layout)
        if method == "run":
            raise Unanalysable("its gains do not settle")
        firsts = dict(zip(names, np.cumsum([0, *(each.size for each in symbols)]).tolist(), strict=False))
        chosen = [firsts[name] + entry for name, entries in inputs for entry in entries]

        def narrowed(matrix: Array, ports: int) -> Array:
            return matrix[..., [*range(ports), *(ports + column for column in chosen)]]

        time_step = flow.netlist.time_step or 1.0
        hybrid = HybridSystem.of(flow, signals, memories, record, steps, symbols, outputs, moving, probes)
        if hybrid is None and probes:
            raise Unanalysable("one of its gains moves within a step")
        if hybrid is None:
            matrices = narrowed(np.roll(matrices_over(linear, record, method, steps), record.first, 0), linear.ports)
            return cls(PeriodicSystem(layout, list(matrices), time_step), memories, time_step, len(chosen))
        transfer = cls(hybrid.with_inputs(chosen), memories, time_step, len(chosen))
        if hybrid.is_constant and (instant := rate_equations(flow, signals, memories, record, symbols, outputs)):
            return replace(transfer, rates=narrowed(instant[0], len(instant[1])), delays=instant[1])
        return transfer

    def changed(self, change: Callable[[Array, int], Array]) -> Transfer:
        """With other matrices. ``change`` is also told how many of the last columns are inputs."""
        rates = None if self.rates is None else change(self.rates, self.inputs)
        if isinstance(self.system, HybridSystem):
            matrices = change(self.system.matrices, self.inputs + self.system.moving[0])
            return replace(self, system=replace(self.system, matrices=matrices), rates=rates)
        steps = list(change(np.array(self.system.matrices), self.inputs))
        return replace(self, system=replace(self.system, matrices=steps))

    def nudged(self) -> Transfer:
        """With its numbers rounded otherwise. What that changes in a result, rounding has made doubtful."""

        def nudge(matrices: Array, _: int) -> Array:
            errors = EPSILON * np.random.default_rng(0).uniform(-2, 2, matrices.shape[-2:])
            return np.where(np.abs(matrices) == 1, matrices, matrices + matrices * errors)

        return self.changed(nudge)

    def held(self, moving_outputs: bool = True) -> Transfer:
        """With inputs that keep their value through a tick."""
        if isinstance(self.system, PeriodicSystem):
            return self
        system = self.system.with_held_inputs()
        return replace(self, system=system if moving_outputs else system.without_moving_outputs())

    @property
    def steps(self) -> int:
        """The period of the gains."""
        return len(self.system.order if isinstance(self.system, HybridSystem) else self.system.matrices)

    @property
    def tick(self) -> int:
        """The most steps that can be taken at once, or zero if there is no limit."""
        return self.system.tick if isinstance(self.system, HybridSystem) else 1

    @property
    def interval(self) -> float:
        """The period of the gains, as a time."""
        return self.steps * self.time_step

    @property
    def is_time_invariant(self) -> bool:
        return self.rates is not None or (isinstance(self.system, PeriodicSystem) and self.steps == 1)

    @property
    def total_delay(self) -> float:
        """A bound on the time that a signal spends in delays."""
        moving = self.system.states if isinstance(self.system, HybridSystem) else ()
        stored = sorted((each for each in self.memories if each not in moving), key=lambda each: each.slots)
        lengths = {each.node: each.slots * max(each.node.every, 1) for each in stored}  # The longest of each block.
        return sum(lengths.values()) * self.time_step

    def in_ticks(self, frequency: float = 0.0) -> PeriodicSystem:
        """For inputs up to a frequency."""
        return self.system.discretised(0, frequency) if isinstance(self.system, HybridSystem) else self.system

    def transition(self) -> Array:
        """Over a period."""
        if isinstance(self.system, HybridSystem):
            return self.system.without_ports().discretised().transition()
        return self.system.transition()

    def own_stride(self, most: int) -> float:
        """A stride that the system sets, not the step: its tick or, if nothing is sampled, a share of its fastest mode.

        The slowest mode dies away within so many of the latter.
        """
        if self.rates is None:
            return self.tick or 1
        poles = self.poles()
        lasting = max([*(-8 / poles.real[poles.real < -UNRESOLVED * np.abs(poles)]), self.total_delay])
        pace = max([*np.abs(poles), 1 / self.total_delay if self.total_delay else 0.0])
        stride = max(FINE / pace, lasting / most) / self.time_step if pace else 1.0
        return float(self.tick / math.ceil(self.tick / stride - 1e-9) if self.tick else stride)

    def run(self, inputs: Array, stride: float) -> Array:
        """The outputs from rest, for inputs of shape (strides, inputs, trials). A stride must divide the ``tick``."""
        if isinstance(self.system, HybridSystem):
            return self.system.with_held_inputs().discretised(stride).run(inputs)
        return self.system.run(inputs)

    def _settled(self, w: Array) -> Iterator[tuple[PeriodicSystem, Array, Complex]]:
        """For a few of the frequencies at a time, the steady outputs over a period."""
        system = self.in_ticks(float(np.abs(w).max()))
        numbers = (len(system.matrices) * max(system.matrices[0].shape) + system.layout.size) * self.inputs * len(w)
        for some in np.array_split(w, min(1 + numbers // MOST_NUMBERS, len(w))):
            yield system, some, system.steady_outputs(some)

    def response(self, w: Array) -> Complex:
        """Of shape (frequencies, outputs, inputs). If the gains are periodic, it is that at the start of a period."""
        if self.rates is None or self.delays is None:
            return np.concatenate([outputs[0].swapaxes(0, 1) for _, _, outputs in self._settled(w)])
        s = 1j * w[:, None]
        shifts = np.where(self.delays > 0, np.exp(s * self.delays), s)
        return transfer_matrix(*partitioned(self.rates, len(self.delays)), shifts)

    def fundamental(self, w: Array) -> Complex:
        """How much of a sine at the first input is found in the first output, taken over the whole period."""
        return np.concatenate([system.harmonics(outputs[..., 0], some) for system, some, outputs in self._settled(w)])

    def poles(self) -> Complex:
        """In the s-plane, as landmarks, and none if there are very many. Dead time is taken as open, and as none."""
        if self.rates is not None and self.delays is not None:
            size, count = len(self.delays), int((self.delays == 0).sum())
            A, B, C, D = partitioned(self.rates[:size, :size], count)
            through = sum(np.linalg.matrix_power(D, power) for power in range(len(D)))
            return np.concatenate([s_plane_poles(each) for each in ([A, A + B @ through @ C] if len(D) else [A])])
        if sum(memory.size for memory in self.memories if not is_transport(memory)) > MOST_LANDMARKS:
            return np.zeros(0, complex)
        poles = resolved_poles(strong_components(self.transition()))
        return np.asarray(np.log(poles[(np.abs(poles) > 1e-3) & (np.abs(poles - 1) > UNRESOLVED)]) / self.interval)

    def frequency_band(self, poles: Complex, decades: float) -> tuple[float, float]:
        """From so many decades below the slowest of the poles and delays to as many above the fastest."""
        sizes = np.abs([*poles, *([1 / self.total_delay] if self.total_delay else [])])
        sizes = sizes[sizes > UNRESOLVED * sizes.max(initial=0.0)]
        low, high = (sizes.min(), sizes.max()) if sizes.size else (1.0, 1.0)
        high = math.pi / self.interval if self.rates is None else high * 10**decades
        return float(min(low, high / 10) / 10**decades), float(high)


def warn_of_lost_digits(what: str, found: Numbers, nudged: Numbers, sizes: Array) -> None:
    """If the result of the `Transfer.nudged` equations differs by much of the sizes, but for a zero or a pole."""
    with np.errstate(all="ignore"):
        errors = np.abs(nudged - found)
        worst = (errors / sizes)[(errors > 1 / EXTREME) & (sizes < EXTREME)].max(initial=0.0)
    if worst > LOST:
        warn(
            f"rounding has left {what} with an error of about {100 * min(worst, 1):.3g}% or more. Give a filter of "
            "high order as several of low order, and take out any hidden mode that grows"
        )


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
        add_moving_inputs(netlist, taps)
        check_requirements(flow := SignalFlow(netlist))
        near = small_signal(flow, [tap.input for tap in taps], at)
        self.flow, self.point, self.linearisation = near.flow, near.point, near.linearisation
        self.transfer = Transfer.of(self.flow, [(tap.input, tap.entries) for tap in taps])
        self.inputs = _entry_names({name: len(tap.entries) for name, tap in zip(sources, taps, strict=True)})
        self.outputs = _entry_names({name: value.size for name, value in self.flow.outputs.items()})


def _entry_names(sizes: dict[str, int]) -> tuple[str, ...]:
    return tuple(name if size == 1 else f"{name}[{i}]" for name, size in sizes.items() for i in range(size))
