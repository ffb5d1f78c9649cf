"""A diagram as the four matrices of a linear time-invariant system."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lagflow.analysis.discretisation.hybrid_systems import HybridSystem
from lagflow.analysis.equilibrium.operating_points import At, given_point
from lagflow.analysis.linear.converged_gains import GainRecord, at_converged_gains, check_requirements
from lagflow.analysis.linear.differential_equations import rate_equations
from lagflow.analysis.linear.poles import Complex, Indices, all_poles, s_plane_poles, strong_components
from lagflow.analysis.linear.signal_flow import Nonlinear, SignalFlow, Unanalysable
from lagflow.analysis.linear.sources_as_inputs import source_levels, with_sources
from lagflow.analysis.linear.step_matrices import StepEquations
from lagflow.analysis.linear.transition_matrices import StateLayout, one_step
from lagflow.analysis.linear.wire_taps import Names
from lagflow.analysis.stability.loop_verdict import method_and_steps
from lagflow.analysis.stability.nonlinear_loops import small_signal
from lagflow.blocks.design.controllability import rank
from lagflow.blocks.symbolic.operations import Array, Shape
from lagflow.blocks.symbolic.values import Value, constant
from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import main_outputs
from lagflow.runtime.gain_periods import stages
from lagflow.support.errors import DataError, DiagramError, suggest

from .order import live_states

if TYPE_CHECKING:
    import control
    from scipy import signal

MOST_STATES = 12_000
OFFSET, START = "(offset)", "(start)"


@dataclass(frozen=True, eq=False, repr=False)
class StateSpace:
    """``s(k+1) = A s(k) + B in(k)`` and ``out(k) = C s(k) + D in(k)``, as `state_space` gives it.

    Attributes
    ----------
    A, B, C, D : ndarray
        Of the shapes (n, n), (n, i), (o, n) and (o, i), for n states and i and o entries of inputs and of outputs.
    inputs, outputs : mapping of str to (int, int)
        The shape of each, in the order in which their entries are stacked.
    states : tuple of str
        The block that holds each state.
    dt : float
        The length of a step. It is zero in continuous time, where the first equation is ``ds/dt = A s + B in``.

    Examples
    --------
    >>> system = lf.state_space(lf.load("kalman_filter"))
    >>> system.poles.real.round(3)
    array([0.627])
    """

    A: Array
    B: Array
    C: Array
    D: Array
    inputs: Mapping[str, Shape]
    outputs: Mapping[str, Shape]
    states: tuple[str, ...]
    dt: float = 1.0

    def __repr__(self) -> str:
        return f"<StateSpace: {len(self.A)} states, {', '.join(self.inputs)} -> {', '.join(self.outputs)}>"

    @property
    def poles(self) -> Complex:
        """The outermost first or, in continuous time, the rightmost."""
        return all_poles(strong_components(self.A), len(self.A)) if self.dt else s_plane_poles(self.A)

    def to_scipy(self) -> signal.StateSpace:
        """A ``scipy.signal.StateSpace``."""
        from scipy import signal

        return signal.StateSpace(self.A, self.B, self.C, self.D, **({"dt": self.dt} if self.dt else {}))

    def to_control(self) -> control.StateSpace:
        """A python-control ``StateSpace``, with the signals named."""
        try:
            import control
        except ImportError:
            raise DataError("to_control needs python-control: pip install control") from None
        inputs, outputs = (
            [f"{name}[{i}]" for name, (rows, columns) in ports.items() for i in range(rows * columns)]
            for ports in (self.inputs, self.outputs)
        )
        return control.ss(self.A, self.B, self.C, self.D, self.dt, inputs=inputs, outputs=outputs)

    def transformed(self, T: ArrayLike) -> StateSpace:
        """The same system with the state ``T s``.

        Parameters
        ----------
        T : array_like, shape (n, n)
            An invertible matrix.
        """
        size = len(self.A)
        try:
            matrix = np.atleast_2d(np.asarray(T, np.float64))
        except (TypeError, ValueError):
            raise DataError("T must be a matrix of numbers") from None
        if matrix.shape != (size, size):
            raise DataError(f"T must be {size}x{size} for the {size} states, but its shape is {matrix.shape}")
        if not np.isfinite(matrix).all() or rank(constant(matrix)) < size:
            raise DataError("T must be finite and invertible, or the new state would not determine the old")
        back = np.linalg.inv(matrix)
        return replace(self, A=matrix @ self.A @ back, B=matrix @ self.B, C=self.C @ back, states=("state",) * size)


def _chosen(kind: str, given: Names, known: Iterable[str], otherwise: Iterable[str]) -> list[str]:
    names = list(dict.fromkeys(otherwise if given is None else [given] if isinstance(given, str) else given))
    for name in names:
        if name not in known:
            raise DiagramError(f"the diagram has no {kind} {name!r}.{suggest(str(name), known)}")
    return names


class SteadyEquations:
    """A diagram's equations at their converged gains."""

    def __init__(self, diagram: Diagram, inputs: Names, outputs: Names, at: At = None) -> None:
        self.diagram = at_converged_gains(diagram)
        self.flow = flow = SignalFlow(self.diagram.netlist)
        check_requirements(flow)
        self.inputs = {name: flow.inputs[name] for name in _chosen("input", inputs, flow.inputs, flow.inputs)}
        names = _chosen("output", outputs, flow.outputs, main_outputs(diagram))
        given_point(flow, at)
        if at is not None and (nonlinearities := flow.nonlinear(flow.behind(flow.outputs[name] for name in names))):
            self.flow = flow = small_signal(flow, list(self.inputs), at, nonlinearities).flow
        self.outputs = {name: flow.outputs[name] for name in names}

    def system(self, extra: Mapping[str, Value] | None = None, unseen: bool = True, driven: bool = False) -> StateSpace:
        """With ``extra`` outputs. ``unseen`` keeps the linear loops that feed no output.

        If ``driven``, there are two more inputs: ``OFFSET``, which is one, and ``START``, for the first state.
        """
        try:
            return self._system({**self.outputs, **(extra or {})}, self._loops() if unseen else [], driven)
        except Unanalysable as error:
            advice = (
                ". state_space linearises it if at= gives an operating point" if isinstance(error, Nonlinear) else ""
            )
            raise DiagramError(f"the diagram has no constant state-space form: {error}{advice}") from None

    def _loops(self) -> list[Value]:
        """A read of each memory in a loop that is linear, with all that feeds it."""
        flow, reads = self.flow, []
        for loop in flow.feedback:
            with contextlib.suppress(Unanalysable):
                flow.coefficients_of(flow.signals.intersection(flow.behind(loop.values)), flow.signals)
                reads += [value for value in loop.values & flow.signals if value.op == "read"]
        return reads

    def _system(self, outputs: Mapping[str, Value], loops: Sequence[Value], driven: bool) -> StateSpace:
        flow, roots = self.flow, [*outputs.values(), *loops]
        memories = flow.signal_memories(roots)
        if late := [memory for memory in memories if memory.state.order == "backward"]:
            raise Unanalysable(f"block {late[0].node.path!r} advances a signal, so it is not causal")
        sources = self._sources(roots) if driven else []
        linear = StepEquations(flow, flow.signals, memories, [*flow.inputs.values(), *sources], list(outputs.values()))
        layout = StateLayout(memories)
        matrix, dt = self._constant_matrix(linear, layout)
        columns = [i for name in self.inputs for i in _spans(flow.inputs)[name]]
        inputs = {name: value.shape for name, value in self.inputs.items()}
        if driven:
            matrix = self._with_offset_and_start(matrix, sources)
            columns, inputs = [*columns, -2, -1], inputs | {OFFSET: (1, 1), START: (1, 1)}
        step, kept = one_step(layout.depths, matrix), self._kept(layout, outputs.values(), loops)
        if driven:
            step.B[:, -1] = layout.initial()
        return StateSpace(
            step.A[kept][:, kept].toarray(),
            step.B[kept][:, columns],
            step.C[:, kept],
            matrix[linear.ports :, linear.ports :][:, columns],
            inputs,
            {name: value.shape for name, value in outputs.items()},
            tuple(memories[owner].node.path for owner in layout.owners[kept]),
            dt,
        )

    def _constant_matrix(self, linear: StepEquations, layout: StateLayout) -> tuple[Array, float]:
        """The matrix at the ports, and the length of its step. That is zero for a plain differential equation."""
        if layout.size > MOST_STATES:
            raise Unanalysable(f"it has {layout.size:,} states, and the limit is {MOST_STATES:,}")
        flow, record = self.flow, GainRecord(self.flow, linear.gains)
        method, steps = method_and_steps(record, linear.gains, layout)
        if method in ("periodic", "run"):
            raise Unanalysable(f"it repeats every {steps} steps" if method == "periodic" else "its gains do not settle")
        self.start = record.timing.start
        arguments = flow, flow.signals, linear.memories, record
        hybrid = HybridSystem.of(*arguments, 1, linear.inputs, linear.outputs)
        if hybrid and hybrid.is_sampled and not hybrid.total_delay:
            (matrix,) = hybrid.discretised(1).matrices
            places = [linear.rows[each] + np.arange(each.size // each.state.depth) for each in hybrid.memories]
            order = np.argsort(np.concatenate(places))  # Back from continuous states first to the layout's order.
            rows, columns = (np.r_[order, linear.ports : size] for size in matrix.shape)
            return matrix[rows][:, columns], hybrid.time_step
        instant = rate_equations(*arguments, linear.inputs, linear.outputs)
        if instant and not instant[1].any():
            return instant[0], 0.0
        return linear.matrices(record, 1)[0], flow.netlist.time_step or 1.0

    def _with_offset_and_start(self, matrix: Array, sources: Sequence[Value]) -> Array:
        """The sources' columns become one for ``OFFSET``, and an empty one for ``START`` follows."""
        levels, settled = source_levels(self.flow, sources)
        self.start = max(self.start, settled)
        if moving := [source for source, level in levels.items() if level is None]:
            raise Unanalysable(f"{self.flow.blame(moving[0])} is a source that keeps changing; make it an input")
        return np.pad(with_sources(matrix[None], levels)[0], [(0, 0), (0, 1)])

    def _sources(self, roots: Sequence[Value]) -> list[Value]:
        flow = self.flow
        added = flow.sources(value for value in flow.behind(roots) if value in flow.signals)
        alone = [value for value in roots if value not in flow.signals]
        return [value for value in dict.fromkeys([*added, *alone]) if not value.loops]

    def _kept(self, layout: StateLayout, outputs: Iterable[Value], loops: Sequence[Value]) -> Indices:
        """The states, but for those of stages that nothing reads."""
        live = live_states(self.flow, outputs)
        whole = {value.attr for value in self.flow.behind(loops) if value.op == "read"}
        ports = [
            memory in whole or (memory, stage) in live
            for memory in layout.memories
            for stage in np.ndindex(*(repeat.count for repeat in memory.node.stages))
            for _ in range(memory.size // memory.state.depth // stages(memory))
        ]
        return np.flatnonzero(np.array(ports, bool)[layout.ports])


def _spans(ports: Mapping[str, Value]) -> dict[str, range]:
    ends = np.cumsum([value.size for value in ports.values()]).tolist()
    return {name: range(end - value.size, end) for (name, value), end in zip(ports.items(), ends, strict=True)}


def state_space(diagram: Diagram, inputs: Names = None, outputs: Names = None, *, at: At = None) -> StateSpace:
    """The matrices of a linear diagram at its converged gains, hidden modes included and constant offsets left out.

    A continuous-time diagram gives its differential equation or, if it has a hold or a discrete block, the exact
    discretisation of that over one step. With a transport delay it gives the steps of its integration.

    Parameters
    ----------
    diagram : Diagram
        Its gains must settle.
    inputs, outputs : str or iterable of str, optional
        By default every input, and the estimate ``x`` of a smoother or every output of any other diagram.
    at : mapping of str to number or array, optional
        An operating point as for `stability`, at which to linearise a diagram that is not linear. ``{}`` has the
        inputs at zero.

    Returns
    -------
    StateSpace

    Examples
    --------
    >>> blocks = {"y": {"type": "delay", "in": "0.5 * y + 2 * u"}}
    >>> system = lf.state_space(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"}))
    >>> system.A, system.B
    (array([[0.5]]), array([[2.]]))
    """
    return SteadyEquations(diagram, inputs, outputs, at).system()
