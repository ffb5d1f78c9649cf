"""What a stability analysis finds of one feedback loop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from lagflow.analysis.linear.poles import Complex
from lagflow.blocks.symbolic.operations import Array

from .linearisation_notes import Linearisation
from .linearisation_notes import Verdict as Verdict

Method = Literal["constant", "converged", "periodic", "run", "gain computation", "none"]

SEVERITY: tuple[Verdict, ...] = ("stable", "bounded", "marginal", "unknown", "unstable")


@dataclass(frozen=True, eq=False)
class FeedbackLoop:
    """Blocks that all feed each other, and what becomes of an error among them.

    Attributes
    ----------
    blocks : tuple of str
        The paths of its blocks. A block of a repeat stands for all its stages.
    cycle : tuple of str
        One way round, in the order of the signal.
    verdict : {"stable", "bounded", "marginal", "unknown", "unstable"}
        Errors die away, grow until a reset wipes them, add up, cannot be followed, or grow without limit.
    method : {"constant", "converged", "periodic", "run", "gain computation", "none"}
        How its gains behave, and so how it was judged.
    poles : ndarray of complex, shape (states,)
        The outermost first. With gains that vary, the roots per step of the poles of the product over ``steps``.
    growth : float
        The factor by which an error changes in a step, in the long run.
    steps : int
        The period of the gains, or the length of the run.
    degree : int
        With poles in series on the unit circle, a bound on the power of the step that errors grow by.
    peak : float or None
        For a loop that is reset, the most that an error grows before that.
    hidden : bool or None
        Whether a mode that does not decay is unreachable or unseen. None if that could not be determined.
    unreachable, unseen : bool
        Whether nothing drives such a mode, and whether no output shows it.
    reason : str
        Why the verdict is not one from poles.
    time_step : float or None
        In continuous time. The poles are then in the s-plane, the rightmost first, and times are not in steps.
    delayed : bool
        Whether a transport delay is in the loop. Of its infinitely many poles, only the slow ones are found.
    fastest : float
        In continuous time, the magnitude of the fastest pole that the integration has to follow.
    at_fault : tuple of str
        If only some stages of a repeat have the verdict, their blocks, as in ``cascade[1].section.w``.
    point : mapping of str to ndarray, or None
        For a loop that is not linear, the equilibrium near which the verdict holds: each input, and the state of
        each block.
    linearisation : Linearisation or None
        For such a loop, its roundings, the limits that have opened it, and its other equilibria.
    period : float or None
        The period, as a time, of gains that are sines of time. It need not be a whole number of ``steps``.

    Examples
    --------
    >>> loop = lf.stability(lf.load("meditch", lag=5)).loops[1]
    >>> loop.hidden, round(loop.growth, 3), round(loop.doubling_time, 1)
    (True, 1.595, 1.5)
    """

    blocks: tuple[str, ...]
    cycle: tuple[str, ...]
    verdict: Verdict
    method: Method = "none"
    poles: Complex = field(default_factory=lambda: np.zeros(0, complex))
    growth: float = math.nan
    steps: int = 1
    degree: int = 0
    peak: float | None = None
    hidden: bool | None = False
    unreachable: bool = False
    unseen: bool = False
    reason: str = ""
    time_step: float | None = None
    delayed: bool = False
    fastest: float = 0.0
    at_fault: tuple[str, ...] = ()
    point: Mapping[str, Array] | None = None
    linearisation: Linearisation | None = None
    period: float | None = None

    @property
    def time_constant(self) -> float | None:
        """The steps in which an error falls by a factor of e."""
        if self.verdict != "stable":
            return None
        return -1 / self._rate if self._rate else math.inf

    @property
    def _rate(self) -> float:
        """The logarithm of the growth, for a unit of time. A step far from the loop's pace would round it away."""
        if self.time_step and self.poles.size:
            rate = float(self.poles[0].real)
            # With resets, the poles are those between them, and do not give the growth.
            if self.steps == 1 or math.isclose(math.exp(min(rate * self.time_step, 700)), self.growth, rel_tol=1e-15):
                return rate
        return math.log(self.growth) / (self.time_step or 1) if self.growth else -math.inf

    @property
    def doubling_time(self) -> float | None:
        """The steps in which an error doubles, if it grows exponentially."""
        exponential = self.verdict == "unstable" and self._rate > 0 and not self.degree
        return math.log(2) / self._rate if exponential else None

    @property
    def swamped_after(self) -> dict[str, float] | None:
        """About how many steps rounding errors take to reach the size of the signal, in float64 and in float32."""
        digits = {"float64": 53, "float32": 24}
        if doubling := self.doubling_time:
            return {name: bits * doubling / (self.time_step or 1) for name, bits in digits.items()}
        # Rounding errors add up like a random walk, which gives half a power more.
        return {name: 2 ** (bits / (self.degree + 0.5)) for name, bits in digits.items()} if self.degree else None

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON. A pole is a pair of its real and imaginary parts."""
        times = {"time_constant": self.time_constant, "doubling_time": self.doubling_time}
        entries = vars(self) | times | {"swamped_after": self.swamped_after}
        return {name: for_json(value) for name, value in entries.items()}


def for_json(value: object) -> object:
    """As JSON can hold it, which is without infinities or NaN."""
    if isinstance(value, tuple | np.ndarray):
        return [for_json(each) for each in value]
    if isinstance(value, Linearisation):
        return for_json(vars(value))
    if isinstance(value, Mapping):
        return {name: for_json(each) for name, each in value.items()}
    if isinstance(value, complex):
        return [float(value.real), float(value.imag)]
    return None if isinstance(value, float) and not math.isfinite(value) else value
