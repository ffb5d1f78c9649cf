"""The harm that a relative error in each gain does, to the output and to stability."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import is_smoother, main_outputs
from lagflow.runtime.planner import downstream
from lagflow.support.errors import DataError, DiagramError, LagflowError

from .equilibrium.operating_points import At, OperatingPoint, Point
from .linear.converged_gains import GainRecord, at_converged_gains, check_requirements
from .linear.detectability import covariance_root
from .linear.signal_flow import SignalFlow, Unanalysable, explaining
from .linear.signal_model import model_matrices
from .linear.wire_taps import tapped
from .precision.gain_errors import Gains, check_error
from .response.transfer import Transfer
from .stability.diagram_verdict import judge_each_loop
from .stability.feedback_loop import SEVERITY, FeedbackLoop, Verdict, for_json
from .stability.linearisation_notes import Linearisation
from .stability.nonlinear_loops import nonlinear_between, small_signal
from .stability.report_text import caveats, pole_size

PHASES = 32
"""The most steps of a period at which impulses are put in."""
MOST_STEPS = 20_000
SMALL = 1e-7


@dataclass(frozen=True)
class GainHarm:
    """What the error does in one gain, with the worse of its two signs.

    Attributes
    ----------
    name : str
        The path of a gain block, or of a filter with its coefficient, as in ``lowpass.a[2]``. A matrix is there as a
        whole, and entry by entry, as in ``feedback[0,1]``.
    harm : float
        The root mean square of the change in the output, as a multiple of `Sensitivity`'s ``measure``. A smoother's
        mean squared error grows by the factor ``1 + harm ** 2``. It is infinite if the change grows without limit.
    verdict : str
        The diagram's, with the error.
    growth : float
        The largest factor by which an error then changes in a step, in any loop.

    Examples
    --------
    >>> worst = lf.sensitivity(lf.load("kalman_filter"))[0]
    >>> worst.name, round(worst.harm, 3), worst.verdict
    ('filter.propagated', 0.023, 'stable')
    """

    name: str
    harm: float
    verdict: Verdict
    growth: float


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """What `sensitivity` gives: a `GainHarm` for each gain, by rank or by name. Printing it gives a table.

    Attributes
    ----------
    gains : tuple of GainHarm
        The most harmful first.
    error : float
        The relative error that was tried in each.
    measure : {"estimation error", "output"}
        What harm is a multiple of: a smoother's own error on data from its model, or else the output for white noise.
    verdict : str
        The diagram's, with exact gains.
    point : mapping of str to ndarray, or None
        The equilibrium at which the diagram was linearised, if it is not linear.
    linearisation : Linearisation or None
        Its roundings, the limits that have opened a loop, and its other equilibria.

    Examples
    --------
    >>> ranking = lf.sensitivity(lf.load("innovation_ladder"))
    >>> ranking.measure, ranking["ladder.update"].harm < 0.01
    ('estimation error', True)
    """

    gains: tuple[GainHarm, ...]
    error: float
    measure: str
    verdict: Verdict
    point: Point | None = None
    linearisation: Linearisation | None = None

    def __getitem__(self, key: int | str) -> GainHarm:
        return self.gains[key] if isinstance(key, int) else {gain.name: gain for gain in self.gains}[key]

    def __len__(self) -> int:
        return len(self.gains)

    def __str__(self) -> str:
        rows = [("gain", "harm", "growth", "verdict")]
        for gain in self.gains:
            harm = f"{gain.harm:.3g}" if gain.harm < math.inf else "infinite"
            rows.append((gain.name, harm, pole_size(gain.growth), gain.verdict))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        title = f"An error of {100 * self.error:g}% in each gain. A harm of 1 is as large as the {self.measure}."
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([title, *table, *caveats(self.point, self.linearisation)])

    __repr__ = __str__

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON. An infinite harm is None."""
        entries = vars(self) | {"gains": tuple(map(vars, self.gains))}
        return {name: for_json(value) for name, value in entries.items()}


class _PerturbedDiagram:
    """A diagram whose gains can be put off, and the impulses whose responses add up to the power of its output."""

    def __init__(self, diagram: Diagram, at: At) -> None:
        self.diagram, self.at = at_converged_gains(diagram), at
        if not self.diagram.inputs:
            raise DiagramError("the diagram has no inputs, so there is no response for a gain's error to change")
        outputs = main_outputs(self.diagram)
        self.netlist, self.taps = tapped(self.diagram, list(self.diagram.inputs), outputs)
        self.gains = Gains(self.netlist)
        self.inputs = [tap.input for tap in self.taps]
        self.near = small_signal(SignalFlow(self.netlist), self.inputs, at)
        self.flow, self.transfer = self.near.flow, self._transfer(self.near.flow)
        check_requirements(self.flow)
        self.loops = self.judged(self.flow)
        self.model = model_matrices(self.diagram) if is_smoother(self.diagram) else {}
        self.own_error = self._own_error() if "Q" in self.model else None
        self.stride = 1 if self.own_error else self.transfer.own_stride(MOST_STEPS)
        """The steps for which white noise holds each value. A smoother's model has its noises for each step."""

    def built(self, errors: dict[str, float]) -> tuple[SignalFlow, Transfer]:
        self.gains.set_errors(errors)
        flow = SignalFlow(self.netlist)
        if nonlinearities := nonlinear_between(flow, self.inputs):
            point = OperatingPoint(flow, nonlinearities, self.at, self.inputs, near=self.near.operating_point)
            if point.doubt:
                raise Unanalysable(f"with the error in {', '.join(errors)}, {point.doubt}")
            flow = point.flow
        return flow, self._transfer(flow)

    def _transfer(self, flow: SignalFlow) -> Transfer:
        return Transfer.of(flow, [(tap.input, tap.entries) for tap in self.taps])

    def judged(self, flow: SignalFlow, only: str | None = None) -> dict[tuple[str, ...], FeedbackLoop]:
        """The loops that feed the output, by their states. With ``only``, just those that hold that gain."""
        needed, node = set(flow.behind(flow.outputs.values())) & flow.signals, only and self.gains.wire(only).node
        keys = [key for key in flow.feedback if not needed.isdisjoint(key.values)]
        keys = [key for key in keys if not node or node.path in flow.blocks(key)[0]]
        findings = judge_each_loop(flow, None, keys)[0]
        return {tuple(each.name for each in key.memories): loop for key, loop in findings.items()}

    def _own_error(self) -> float | None:
        """The smoother's mean squared error, from its output ``P``."""
        flow = SignalFlow(self.diagram.netlist)
        if (P := flow.outputs.get("P")) is None or P in flow.signals:
            return None
        record = GainRecord(flow, [P])
        return float(np.trace(record.read(P, {}, record.count), axis1=1, axis2=2).mean()) or None

    def impulses(self, loops: Iterable[FeedbackLoop]) -> Array:
        """Of shape (steps, inputs, trials), and long enough for the response of these loops to die away."""
        period, count = max(round(self.transfer.steps / self.stride), 1), self.transfer.inputs
        slowest = max((loop.time_constant or 0.0 for loop in loops), default=0.0)
        lasts = any(loop.verdict == "marginal" for loop in self.loops.values())
        time_step = self.transfer.time_step * self.stride
        steps = min(max(8 * slowest / time_step, 1000 if lasts else 20), MOST_STEPS)
        # Rounding in a loop that is unstable anyway would soon be all that there is to see.
        doubling = min((loop.doubling_time or math.inf for loop in self.loops.values()), default=math.inf)
        steps = int(min(steps, 20 * doubling / time_step) + self.transfer.total_delay / time_step)
        steps += 2 * period
        single = np.eye(steps, 1)[:, :, None] * np.eye(count) if self.own_error is None else self._noises(steps, count)
        # A sampler reads only at the start of a period, so that must be among the phases.
        shares = (np.arange(PHASES) + (0.5 if self.own_error else 0)) / PHASES
        phases = np.unique((shares * period).astype(int)).tolist()
        shifted = [np.pad(single, [(phase, 0), (0, 0), (0, 0)])[: len(single)] for phase in phases]
        return np.asarray(np.concatenate(shifted, axis=2) / math.sqrt(len(phases)))

    def _noises(self, steps: int, count: int) -> Array:
        """The measurements that an impulse in each independent noise of the model makes."""
        A, H, Q, R, G, S = (self.model[name] for name in "AHQRGS")
        factor, time_step = covariance_root(np.block([[Q, S], [S.T, R]])), self.transfer.time_step
        state, z = G @ factor[: len(Q)] * math.sqrt(time_step), [factor[len(Q) :] / math.sqrt(time_step)]
        limit = 1e8 * np.abs(state).max(initial=0.0)
        while len(z) < steps and np.abs(state).max(initial=0.0) <= limit:
            z.append(H @ state)
            state = A @ state
        first = sum(len(tap.entries) for tap in self.taps[: self.inputs.index("z")])
        return np.pad(z, [(0, 0), (first, count - first - len(H)), (0, 0)])

    def harms(self, transfers: Sequence[Transfer], loops: Iterable[FeedbackLoop]) -> Iterator[tuple[float, bool]]:
        """For each transfer, its harm, and whether that was still adding up at the end."""
        impulses = self.impulses(loops)
        exact = self.transfer.run(impulses, self.stride)
        measure = self.own_error or float((exact**2).sum()) or 1.0
        for transfer in transfers:
            with np.errstate(all="ignore"):
                squares = ((transfer.run(impulses, self.stride) - exact) ** 2).sum(axis=(1, 2))
            harm = math.sqrt(squares.sum() / measure)
            yield math.inf if math.isnan(harm) else harm, squares[-len(squares) // 4 :].sum() > 0.2 * squares.sum()


def _worst(loops: Iterable[FeedbackLoop]) -> Verdict:
    return max((loop.verdict for loop in loops), key=SEVERITY.index, default="stable")


def sensitivity(diagram: Diagram, error: float = 0.01, *, at: At = None) -> Sensitivity:
    """Rank the gains of a diagram by the harm of a relative error in each, at its converged gains.

    A gain is a gain block or a filter's coefficient outside the section ``gains``. The change in the output is summed
    from impulse responses, so nothing is random.

    Parameters
    ----------
    diagram : Diagram
        It needs an input, and gains that settle or repeat.
    error : float
        The share by which a gain is off. Both signs are tried.
    at : mapping of str to number or array, optional
        The operating point of a diagram that is not linear, as for `stability`.

    Returns
    -------
    Sensitivity

    Examples
    --------
    >>> blocks = {"y": {"type": "filter", "in": "u", "b": [0.005], "a": [1, -0.995]}}
    >>> print(lf.sensitivity(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"})))
    An error of 1% in each gain. A harm of 1 is as large as the output.
    gain    harm      growth  verdict
    y.a[1]  infinite  1.005   unstable
    y.b     0.01      0.995   stable
    """
    if not (error := abs(check_error(error))):
        raise DataError("error must not be zero")
    with explaining("sensitivity to its gains"):
        perturbed = _PerturbedDiagram(diagram, at)
        verdict, trials = _worst(perturbed.loops.values()), []
        for name in perturbed.gains.places:
            for signed in (error, -error):
                flow, transfer = perturbed.built({name: signed})
                holder = perturbed.gains.wire(name).node.path
                others = (loop for loop in perturbed.loops.values() if holder not in loop.blocks)
                trials.append((name, transfer, [*others, *perturbed.judged(flow, name).values()]))
        harms = perturbed.harms(
            [transfer for _, transfer, _ in trials], [loop for _, _, loops in trials for loop in loops]
        )
        outcomes = []
        for (name, _, loops), (harm, adds_up) in zip(trials, harms, strict=True):
            is_worse = SEVERITY.index(_worst(loops)) > max(SEVERITY.index(verdict), SEVERITY.index("bounded"))
            # A model that wanders off has the estimate follow it with an error in proportion.
            drifts = adds_up and harm > 1e-6 and perturbed.own_error is not None and verdict in ("stable", "bounded")
            growth = max((loop.growth for loop in loops), default=0.0)
            outcomes.append(GainHarm(name, math.inf if is_worse or drifts else harm, _worst(loops), growth))
    ranked: dict[str, GainHarm] = {}
    for each in sorted(outcomes, key=lambda each: (each.harm, SEVERITY.index(each.verdict), each.growth), reverse=True):
        ranked.setdefault(each.name, each)
    measure, near = "estimation error" if perturbed.own_error else "output", perturbed.near
    # What is left of an opened loop may feed no output.
    opened = near.linearisation.verdict if near.linearisation else None
    verdict = max(verdict, opened or verdict, key=SEVERITY.index)
    return Sensitivity(tuple(ranked.values()), error, measure, verdict, near.point, near.linearisation)


def tolerance(diagram: Diagram, at: At) -> tuple[str, float, str] | None:
    """Of the gains in and after the loops that are reset: the most critical, the error at which its harm is one, and
    what that is a multiple of. None if it cannot be found.
    """
    try:
        perturbed = _PerturbedDiagram(diagram, at)
        flow, reset = perturbed.flow, {names for names, loop in perturbed.loops.items() if loop.verdict == "bounded"}
        keys = [key for key in flow.feedback if tuple(memory.name for memory in key.memories) in reset]
        after = downstream([value for key in keys for value in key.values], flow.values, flow.reach)
        nodes = {node for value, node in flow.claims if value in after}
        names = [name for name in perturbed.gains.entries if perturbed.gains.wire(name).node in nodes]
        harms = [
            harm
            for harm, _ in perturbed.harms(
                [perturbed.built({name: SMALL})[1] for name in names], perturbed.loops.values()
            )
        ]
    except LagflowError:
        return None
    if not any(harms):
        return None
    return names[int(np.argmax(harms))], SMALL / max(harms), "estimation error" if perturbed.own_error else "output"
