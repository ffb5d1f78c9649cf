"""Gain, phase and delay margins, with a loop cut at one wire."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lagflow.analysis.linear.converged_gains import at_converged_gains, check_requirements
from lagflow.analysis.linear.differential_equations import is_transport
from lagflow.analysis.linear.operating_points import At, Point
from lagflow.analysis.linear.poles import Complex
from lagflow.analysis.linear.signal_flow import SignalFlow, Unanalysable, explaining
from lagflow.analysis.linear.wire_taps import Tap, tapped
from lagflow.analysis.stability.diagram_verdict import judge_each_loop
from lagflow.analysis.stability.feedback_loop import for_json
from lagflow.analysis.stability.linearisation import Linearisation
from lagflow.analysis.stability.nonlinear_loops import small_signal
from lagflow.analysis.stability.report_text import caveats, listed
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value, apply, symbol
from lagflow.graphs import Diagram
from lagflow.support.errors import DataError, DiagramError
from lagflow.support.figures import Target

from .plots import plot_bode
from .transfer import Transfer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LoopGain = Callable[[Array], Complex]

RESOLVED = 1e9
"""A loop gain beyond this, or below its reciprocal, is taken for a pole or a zero."""


@dataclass(frozen=True, eq=False)
class Margins:
    """How far a loop is from the edge of stability, as `margins` finds it. Printing it gives the same in words.

    Attributes
    ----------
    wire : str
        Where the loop was cut.
    stable : bool
        Whether the closed loop is. If not, ``gain`` and ``phase`` tell how far the nearest edge is.
    gain : float
        The factor on the wire, nearest to one, that puts a pole on the edge. Infinite if there is none.
    gain_range : (float, float)
        The nearest such factors below and above one, or else zero and infinity.
    phase : float
        The smallest lag of phase that does so, in degrees. It is negative if that is a lead.
    delay : float
        The shortest further delay that does so, in steps or in time. Zero if the loop is not stable.
    phase_crossover, gain_crossover : float
        The frequencies at which ``gain`` and ``phase`` are read, or NaN.
    w, loop_gain : ndarray, shape (frequencies,)
        The response L of the open loop, with the sign for which the closed loop has ``1 + L = 0``.
    point : mapping of str to ndarray, or None
        The equilibrium at which the loop was linearised, if it is not linear.
    linearisation : Linearisation or None
        Its roundings, the limits that have opened a loop, and its other equilibria.
    closed : Margins or None
        If a limit has opened a loop, the margins with every limit passing its signal.

    Examples
    --------
    >>> blocks = {"error": "r - y", "y": {"type": "delay", "in": "y + 0.5 * error"}}
    >>> print(lf.margins(lf.Diagram(inputs={"r": 1}, blocks=blocks, outputs={"y": "y"}), "error"))
    The loop cut at error is stable.
      gain margin   4 (12 dB), at the frequency 3.142
      phase margin  75.52 degrees, at the frequency 0.5054
      delay margin  2.608
    """

    wire: str
    stable: bool
    gain: float
    gain_range: tuple[float, float]
    phase: float
    delay: float
    phase_crossover: float
    gain_crossover: float
    w: Array
    loop_gain: Complex
    point: Point | None = None
    linearisation: Linearisation | None = None
    closed: Margins | None = None

    def __str__(self) -> str:
        gain = phase = "infinite"
        if self.gain < math.inf:
            gain = f"{self.gain:.4g} ({20 * math.log10(self.gain):.3g} dB), at the frequency {self.phase_crossover:.4g}"
        if self.gain_range[0] > 0 and self.gain_range[1] < math.inf:
            gain += f"; the edges are at {self.gain_range[0]:.4g} and {self.gain_range[1]:.4g}"
        if self.phase < math.inf:
            phase = f"{self.phase:.4g} degrees, at the frequency {self.gain_crossover:.4g}"
        lines = [
            f"The loop cut at {self.wire} is {'stable' if self.stable else 'NOT STABLE'}.",
            f"  gain margin   {gain}",
            f"  phase margin  {phase}",
            f"  delay margin  {f'{self.delay:.4g}' if self.delay < math.inf else 'infinite'}",
        ]
        lines += caveats(self.point, self.linearisation)
        lines += str(self.closed).splitlines()[1:] if self.closed else []
        return "\n".join(lines)

    __repr__ = __str__

    def plot(self, path: Target = None) -> Figure:
        """Draw the open loop's magnitude and phase with the margins marked, and return the Matplotlib figure.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save the figure, as ``.png``, ``.svg`` or ``.pdf``.
        """
        marks = {
            f"gain margin {self.gain:.3g}": self.phase_crossover,
            f"phase margin {self.phase:.3g}°": self.gain_crossover,
        }
        marks = {label: frequency for label, frequency in marks.items() if 0 < frequency < math.inf}
        shown = self.w <= 5 * max(marks.values(), default=math.inf)
        return plot_bode(self.w[shown], {f"loop cut at {self.wire}": self.loop_gain[shown]}, path, marks)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, without the curve. An infinite margin is None."""
        entries = {name: for_json(value) for name, value in vars(self).items() if name not in ("w", "loop_gain")}
        return {"format": 1} | entries | {"closed": self.closed and self.closed.to_dict()}


def margins(diagram: Diagram, wire: str, *, at: At = None) -> Margins:
    """The gain, phase and delay margins of a loop that is cut at one wire, with all other loops closed.

    Parameters
    ----------
    diagram : Diagram
        In discrete or continuous time, with sampled blocks and dead time if need be. Its gains must settle.
    wire : str
        The path of a block in the loop. Of a wide wire, name one entry, as in ``error[0]``.
    at : mapping of str to number or array, optional
        The operating point of a loop that is not linear, as for `stability`.

    Returns
    -------
    Margins

    Examples
    --------
    >>> blocks = {"late": lf.blocks.TransportDelay(source="y", duration=1), "y": lf.blocks.Integrator(source="-late")}
    >>> result = lf.margins(lf.Diagram(time_step=0.1, blocks=blocks, outputs={"y": "y"}), "late")
    >>> round(result.gain, 4), round(result.phase, 1), round(result.delay, 4)
    (1.5708, 32.7, 0.5708)
    """
    if not isinstance(wire, str):
        raise DataError(f"the wire to cut is given by its name, but this is {wire!r}")
    with explaining(f"margins at {wire!r}"):
        netlist, (tap,) = tapped(at_converged_gains(diagram), [wire], [wire])
        flow, inputs = _cut(SignalFlow(netlist), tap, wire)
        near = small_signal(flow, inputs, at)
        found = _of_linear_flow(near.flow, inputs, tap, wire)
        closed = _of_linear_flow(near.closed, inputs, tap, wire) if near.closed else None
    # What is left of an opened loop may lie off the path round the cut.
    stable = found.stable and (near.linearisation is None or near.linearisation.verdict in (None, "stable"))
    return replace(found, stable=stable, point=near.point, linearisation=near.linearisation, closed=closed)


def _of_linear_flow(flow: SignalFlow, inputs: list[str], tap: Tap, wire: str) -> Margins:
    closed = Transfer.of(flow, [(name, tap.entries) for name in inputs])
    around = flow.loops_through(closed.layout.memories)
    stable = all(loop.verdict == "stable" for loop in judge_each_loop(flow, None, around)[0].values())
    opened = replace(closed, matrices=_open_loop(closed.matrices, len(inputs)))
    opened = opened if closed.rates is None else replace(opened, rates=_open_loop(closed.rates, 1))
    is_sampled = closed.rates is None and (len(closed.matrices) > 1 or len(inputs) > 1)
    loop_gain = _sampled_gain(opened) if is_sampled else lambda w: -opened.response(w)[:, 0, 0]
    w = _frequencies(closed, np.concatenate([closed.poles(), _with_gain(opened, 0).poles()]))
    with np.errstate(all="ignore"):
        return _margins(wire, stable, loop_gain, w, opened)


def _cut(flow: SignalFlow, tap: Tap, name: str) -> tuple[SignalFlow, list[str]]:
    """A flow with the wire as its outputs, and the inputs that are added to it: one for each stage that matters."""
    check_requirements(flow)
    sums = [value for value in flow.values if flow.inputs[tap.input] in value.args]
    is_algebraic = any(tap.wire in group for group in flow.netlist.algebraic)
    is_in_loop = is_algebraic or any(key.values.intersection(sums) for key in flow.feedback)
    if tap.wire.node.kind == "input" or not is_in_loop:
        raise DiagramError(f"{name!r} is in no feedback loop, so it has no margins. {_where_to_cut(flow)}")
    if len(tap.entries) > 1:
        raise DiagramError(f"{name!r} has {len(tap.entries)} entries; cut one at a time, as in '{name}[0]'")
    is_continuous = all(each in flow.slopes or is_transport(each) for each in flow.signal_memories(sums))
    if flow.netlist.time_step is None or is_continuous:
        return flow, [tap.input]
    if is_algebraic:
        raise Unanalysable("it is in an algebraic loop within a sampled one; cut the loop outside of that")
    return _cut_at_each_stage(flow, tap, sums)


def _where_to_cut(flow: SignalFlow) -> str:
    wires = [flow.blocks(key)[1][-1] for key in flow.feedback if not key.values.isdisjoint(flow.signals)]
    return f"Cut one of the loops, as at {listed(list(map(repr, wires)))}" if wires else "The diagram has none"


def _cut_at_each_stage(flow: SignalFlow, tap: Tap, sums: list[Value]) -> tuple[SignalFlow, list[str]]:
    """A sampled loop is followed step by step, and the wire has a value at each stage of the integration."""
    stages = {value: symbol(flow.inputs[tap.input].shape) for value in sums}
    inputs = {f"{tap.input} {number}": each for number, each in enumerate(stages.values())}
    flow.inputs |= inputs
    flow.outputs = {str(number): value.reshape(value.size, 1)[tap.entries[0]] for number, value in enumerate(sums)}

    def apart(value: Value, args: list[Value]) -> Value | None:
        return apply("add", value.shape, args[0], stages[value]) if value in stages else None

    return flow.changed(apart), list(inputs)


def _open_loop(matrices: Array, count: int) -> Array:
    """From "what is added to the wire gives the sum" to "what the wire's readers get gives what its block puts out"."""
    A, B = matrices[..., :-count, :-count], matrices[..., :-count, -count:]
    inverse = np.linalg.inv(matrices[..., -count:, -count:])
    C = inverse @ matrices[..., -count:, :-count]
    return np.block([[A - B @ C, B @ inverse], [C, np.eye(count) - inverse]])


def _with_gain(opened: Transfer, gain: float) -> Transfer:
    """The loop closed again through a gain, with no inputs or outputs."""
    matrices, count = opened.matrices, opened.ports
    through = np.eye(matrices.shape[1] - count) - gain * matrices[:, count:, count:]
    back = gain * matrices[:, :count, count:] @ np.linalg.solve(through, matrices[:, count:, :count])
    return replace(opened, matrices=matrices[:, :count, :count] + back)


def _sampled_gain(opened: Transfer) -> LoopGain:
    """If the loop passes one sampler, closing it multiplies the characteristic polynomial by 1 + L."""
    poles = {gain: np.linalg.eigvals(_with_gain(opened, gain).lifted()[0]) for gain in (0.0, 0.5, 1.0)}

    def loop_gain(w: Array, gain: float = 1.0) -> Complex:
        z = np.exp(1j * w * opened.interval)[:, None]
        return np.asarray(np.expm1((np.log(z - poles[gain]) - np.log(z - poles[0.0])).sum(axis=1)) / gain)

    trials = np.array([0.11, 0.83, 2.3]) / opened.interval
    if not np.allclose(loop_gain(trials), loop_gain(trials, 0.5), rtol=1e-5, atol=1e-9):
        raise Unanalysable(
            "the loop through it is periodic, and does not pass one sampler once in each period, so no one transfer "
            "function describes it; cut it at the output of the slowest sampled block"
        )
    return loop_gain


def _frequencies(transfer: Transfer, poles: Complex) -> Array:
    """Close enough that no crossing lies unseen between two: by decades, across resonances and along a dead time."""
    low, high = transfer.frequency_band(poles, 3)
    parts = [np.geomspace(low, high, int(80 * math.log10(high / low)) + 2)]
    parts += [
        pole.imag + max(abs(pole.real), 1e-9 * pole.imag) * np.linspace(-8, 8, 32) for pole in poles[poles.imag > 0]
    ]
    if transfer.total_delay:
        parts.append(np.arange(1, 4000) * 0.3 / transfer.total_delay)
    w = np.unique(np.concatenate(parts))
    return np.asarray(w[(w >= low) & (w <= high)])


def _crossings(function: Callable[[Array], Array], w: Array, values: Array, wanted: Array) -> Array:
    """Where a function changes sign between frequencies, by bisection. Only the most ``wanted`` are followed."""
    changes = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
    changes = changes[np.argsort(-wanted[changes])[:200]]
    low, high, positive = w[changes], w[changes + 1], values[changes] > 0
    for _ in range(45 if changes.size else 0):
        beyond = (function(middle := (low + high) / 2) > 0) == positive
        low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
    return (low + high) / 2


def _phase_crossovers(loop_gain: LoopGain, w: Array, curve: Complex, opened: Transfer) -> tuple[Array, Array]:
    """The frequencies at which L is real and negative, and the factor ``-1 / L`` that puts a pole on the edge there."""
    crossings = _crossings(lambda w: loop_gain(w).imag, w, curve.imag, -np.abs(np.log(np.abs(curve))))
    # L is also real at zero, at the Nyquist frequency of a discrete loop, and at infinity in continuous time.
    finite = np.concatenate([[0.0], crossings, w[-1:] if opened.rates is None else []])
    L = np.append(loop_gain(finite), -opened.rates[-1, -1] if opened.rates is not None else 0.0)
    is_negative = (np.abs(L.imag) < 1e-5 * np.abs(L)) & (L.real > -RESOLVED) & (L.real < -1 / RESOLVED)
    return np.append(finite, math.inf)[is_negative], -1 / L.real[is_negative]


def _gain_crossovers(loop_gain: LoopGain, w: Array, curve: Complex) -> tuple[Array, Array]:
    """The frequencies at which ``|L| = 1``, and the lag of phase, from -pi to pi, that takes L to -1 there."""
    crossings = _crossings(lambda w: np.abs(loop_gain(w)) - 1, w, np.abs(curve) - 1, w)
    return crossings, np.angle(-loop_gain(crossings)) if crossings.size else crossings


def _nearest(margins: Array, distances: Array, frequencies: Array) -> tuple[float, float]:
    """The margin that is nearest to the edge, and its frequency."""
    if not margins.size:
        return math.inf, math.nan
    return float(margins[distances.argmin()]), float(frequencies[distances.argmin()])


def _margins(wire: str, stable: bool, loop_gain: LoopGain, w: Array, opened: Transfer) -> Margins:
    curve = loop_gain(w)
    phase_crossovers, factors = _phase_crossovers(loop_gain, w, curve, opened)
    gain, phase_crossover = _nearest(factors, np.abs(np.log(factors)), phase_crossovers)
    edges = float(factors[factors < 1].max(initial=0.0)), float(factors[factors >= 1].min(initial=math.inf))

    gain_crossovers, lags = _gain_crossovers(loop_gain, w, curve)
    lag, gain_crossover = _nearest(lags, np.abs(lags), gain_crossovers)
    # A delay T adds the lag w T. It gives no lead, so where that is needed it must go the rest of the way round.
    delay = float((lags % (2 * math.pi) / gain_crossovers).min(initial=math.inf))
    # If |L| stays above one at high frequencies, the least delay makes the loop unstable.
    if not stable or (opened.rates is not None and abs(curve[-1]) >= 1):
        delay = 0.0
    phase = math.degrees(lag)
    return Margins(wire, stable, gain, edges, phase, delay, phase_crossover, gain_crossover, w, curve)
