"""Gain, phase and delay margins, with a loop cut at one wire."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from lagflow.analysis.equilibrium.operating_points import At, Point
from lagflow.analysis.linear.converged_gains import at_converged_gains, check_requirements
from lagflow.analysis.linear.poles import Complex
from lagflow.analysis.linear.signal_flow import SignalFlow, Unanalysable, explaining
from lagflow.analysis.linear.wire_taps import Tap, add_moving_inputs, add_probe, tapped
from lagflow.analysis.stability.diagram_verdict import judge_each_loop
from lagflow.analysis.stability.feedback_loop import for_json
from lagflow.analysis.stability.linearisation_notes import Linearisation
from lagflow.analysis.stability.nonlinear_loops import small_signal
from lagflow.analysis.stability.report_text import caveats, listed
from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.runtime.program import Memory
from lagflow.support.errors import DataError, DiagramError
from lagflow.support.figures import Target

from .crossovers import Crossovers, frequencies, from_the_curve, refined
from .open_loop import OpenLoop
from .plots import plot_bode
from .root_locus import from_the_poles
from .transfer import Transfer, warn_of_lost_digits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CURVE_POINTS = 300
MOST_RANGES = 12
CONFIRMED = 1e-2
"""An edge must have a pole within this share of its frequency, or of the curve's lowest."""

Ranges = tuple[tuple[float, float], ...]


@dataclass(frozen=True, eq=False)
class Margins:
    """How far a loop is from the edge of stability, as `margins` finds it. Printing it gives the same in words.

    Attributes
    ----------
    wire : str
        Where the loop was cut.
    stable : bool
        Whether the closed loop is. If not, ``gain`` and ``phase`` tell how far the nearest edge is, and
        ``stable_gains`` what would make it stable.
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
        The response L of the open loop, with the sign for which the closed loop has ``1 + L = 0``. If no one
        transfer function describes the loop, it is what a sine that is added to the wire would measure.
    point : mapping of str to ndarray, or None
        The equilibrium at which the loop was linearised, if it is not linear.
    linearisation : Linearisation or None
        Its roundings, the limits that have opened a loop, and its other equilibria.
    closed : Margins or None
        If a limit has opened a loop, the margins with every limit passing its signal.
    stable_gains : tuple of (float, float)
        Each range of factors on the wire with which the loop is stable, rising. It is empty if no positive factor does.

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
    stable_gains: tuple[tuple[float, float], ...] = ()

    def __str__(self) -> str:
        lines = [f"The loop cut at {self.wire} is {'stable' if self.stable else 'NOT STABLE'}."]
        # An edge of an unstable loop is no margin if there are unstable poles beyond it too.
        if self.stable or any(self.gain in ends for ends in self.stable_gains):
            lines += self._figures()
        if not self.stable:
            ranges = " or ".join(_range(*ends) for ends in self.stable_gains)
            cure = f"A factor {ranges}" if ranges else "No positive factor"
            lines.append(f"{cure} on {self.wire} would make it stable.")
        lines += caveats(self.point, self.linearisation)
        lines += str(self.closed).splitlines()[1:] if self.closed else []
        return "\n".join(lines)

    __repr__ = __str__

    def _figures(self) -> list[str]:
        gain = phase = "infinite"
        if self.gain < math.inf:
            gain = f"{self.gain:.4g} ({20 * math.log10(self.gain):.3g} dB), at the frequency {self.phase_crossover:.4g}"
        if self.gain_range[0] > 0 and self.gain_range[1] < math.inf:
            gain += f"; the edges are at {self.gain_range[0]:.4g} and {self.gain_range[1]:.4g}"
        if self.phase < math.inf:
            phase = f"{self.phase:.4g} degrees, at the frequency {self.gain_crossover:.4g}"
        delay = f"{self.delay:.4g}" if self.delay < math.inf else "infinite"
        return [f"  gain margin   {gain}", f"  phase margin  {phase}", f"  delay margin  {delay}"]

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
        flow, tap, probes = _cut(at_converged_gains(diagram), wire)
        near = small_signal(flow, [tap.input], at)
        found = _of_linear_flow(near.flow, tap, probes, wire)
        closed = _of_linear_flow(near.closed, tap, probes, wire) if near.closed else None
    # What is left of an opened loop may lie off the path round the cut.
    if near.linearisation and near.linearisation.verdict not in (None, "stable") and found.stable:
        found = replace(found, stable=False, delay=0.0, stable_gains=())
    return replace(found, point=near.point, linearisation=near.linearisation, closed=closed)


def _cut(diagram: Diagram, name: str) -> tuple[SignalFlow, Tap, list[Memory]]:
    """A flow with the wire as its output and a signal added to it and, in continuous time, a probe on the sum."""
    netlist, (tap,) = tapped(diagram, [name], [name])
    add_moving_inputs(netlist, [tap])
    probe = add_probe(netlist, name) if netlist.time_step and len(tap.entries) == 1 else None
    check_requirements(flow := SignalFlow(netlist))
    probes = [memory for memory in flow.slopes if memory.node is probe]
    sums = [value for value in flow.values if flow.inputs[tap.input] in value.args]
    is_algebraic = any(tap.wire in group for group in netlist.algebraic)
    is_in_loop = is_algebraic or any(key.values.intersection(sums) for key in flow.feedback)
    if tap.wire.node.kind == "input" or not is_in_loop:
        raise DiagramError(f"{name!r} is in no feedback loop, so it has no margins. {_where_to_cut(flow, probes)}")
    if len(tap.entries) > 1:
        raise DiagramError(f"{name!r} has {len(tap.entries)} entries; cut one at a time, as in '{name}[0]'")
    return flow, tap, probes


def _where_to_cut(flow: SignalFlow, probes: list[Memory]) -> str:
    loops = (key for key in flow.feedback if key.memories != probes and not key.values.isdisjoint(flow.signals))
    wires = [flow.blocks(key)[1][-1] for key in loops]
    return f"Cut one of the loops, as at {listed(list(map(repr, wires)))}" if wires else "The diagram has none"


def _of_linear_flow(flow: SignalFlow, tap: Tap, probes: list[Memory], wire: str) -> Margins:
    closed = Transfer.of(flow, [(tap.input, tap.entries)], probes)
    around = judge_each_loop(flow, None, flow.loops_through(closed.memories))[0].values()
    if unknown := [each.reason for each in around if each.verdict == "unknown"]:
        raise Unanalysable(unknown[0])
    stable, loop = all(each.verdict == "stable" for each in around), OpenLoop(closed)
    with np.errstate(all="ignore"):
        w, curve, found = _crossovers(loop)
        found, stable_gains = _confirmed(loop, found, stable, float(w[0]))
    gain, phase_crossover, phase, gain_crossover = math.inf, math.nan, math.inf, math.nan
    if (factors := found.factors).size:
        nearest = int(np.abs(np.log(factors)).argmin())
        gain, phase_crossover = float(factors[nearest]), found.phase_crossover(nearest)
    edges = float(factors[factors < 1].max(initial=0.0)), float(factors[factors >= 1].min(initial=math.inf))
    if found.lags.size:
        nearest = int(np.abs(found.lags).argmin())
        phase, gain_crossover = math.degrees(found.lags[nearest]), float(found.gain_crossovers[nearest])
    # A delay T adds the lag w T. It gives no lead, so where that is needed it must go the rest of the way round.
    turning = found.gain_crossovers > 0
    delay = float((found.lags[turning] % (2 * math.pi) / found.gain_crossovers[turning]).min(initial=math.inf))
    # If |L| stays above one at high frequencies, the least delay makes the loop unstable.
    if not stable or (closed.rates is not None and abs(curve[-1]) >= 1):
        delay = 0.0
    figures = gain, edges, phase, delay, phase_crossover, gain_crossover
    return Margins(wire, stable, *figures, w, curve, stable_gains=stable_gains)


def _crossovers(loop: OpenLoop) -> tuple[Array, Complex, Crossovers]:
    """With the frequencies and the curve to show."""
    w = frequencies(loop)
    if (loop_gain := loop.loop_gain(w)) is None:
        found = from_the_poles(loop)
        w = np.geomspace(w[0], max([w[-1], *(10 * found.gain_crossovers)]), CURVE_POINTS)
        return w, loop.measured_gain(w), found
    w, curve = refined(loop_gain, w, loop.closed.total_delay)
    found = from_the_curve(loop, loop_gain, w, curve)
    if found.gain_crossovers.size and (nudged := OpenLoop(loop.closed.nudged()).loop_gain(found.gain_crossovers)):
        exact = loop_gain(found.gain_crossovers)
        warn_of_lost_digits("the loop's gain", exact, nudged(found.gain_crossovers), np.abs(exact))
    return w, curve, found


def _confirmed(loop: OpenLoop, found: Crossovers, stable: bool, lowest: float) -> tuple[Crossovers, Ranges]:
    """With the stable ranges, once each edge that is to be reported has been dropped if it has no pole."""

    @cache
    def is_false(factor: float, w: float) -> bool:
        return loop.lacks_pole(factor, w, CONFIRMED * max(w, lowest))

    while True:
        ranges, own = _stable_gains(loop, found, stable), int((found.factors < 1).sum())
        edges = enumerate(found.factors.tolist())
        reported = [(i, factor) for i, factor in edges if i in (own - 1, own) or any(factor in ends for ends in ranges)]
        if found.is_from_poles or not (false := [i for i, k in reported if is_false(k, found.phase_crossover(i))]):
            return found, ranges
        found = found.without(false)


def _stable_gains(loop: OpenLoop, found: Crossovers, stable: bool) -> Ranges:
    """The verdict changes only at an edge. The ranges with the fewest unstable poles are each judged at one factor."""
    ends, unstable = [0.0, *found.factors.tolist(), math.inf], np.cumsum([0, *found.entering])
    own, ranges = int((found.factors < 1).sum()), []
    most = unstable[own] if stable else unstable.min() + 2
    for number in [int(each) for each in np.argsort(unstable, kind="stable") if unstable[each] <= most][:MOST_RANGES]:
        low, high = ends[number : number + 2]
        trial = high / 2 if not low else min(math.sqrt(low * high), 2 * low)
        if number != own and high > low * (1 + 1e-9) and loop.is_stable(trial):
            ranges.append((low, high))
    return tuple(sorted([*ranges, *([(ends[own], ends[own + 1])] if stable else [])]))


def _range(low: float, high: float) -> str:
    return f"above {low:.4g}" if high == math.inf else f"from {low:.4g} to {high:.4g}" if low else f"below {high:.4g}"
