"""What a stability analysis finds."""

from __future__ import annotations

import base64
import html
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..graphs import Diagram
from ..support.figures import Target
from . import wording
from .conditions import Condition
from .plots import plot_poles
from .spectra import Complex

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Verdict = Literal["stable", "bounded", "marginal", "unknown", "unstable"]
Method = Literal["constant", "converged", "periodic", "run", "gain computation", "none"]

SEVERITY: tuple[Verdict, ...] = ("stable", "bounded", "marginal", "unknown", "unstable")
FORMAT = 1


@dataclass(frozen=True, eq=False)
class FeedbackLoop:
    """Blocks that all feed each other."""

    blocks: tuple[str, ...]
    cycle: tuple[str, ...]
    """One way round, in the order of the signal."""
    verdict: Verdict
    method: Method = "none"
    poles: Complex = field(default_factory=lambda: np.zeros(0, complex))
    """The outermost first. With gains that vary, the roots per step of the poles of the product over ``steps``."""
    growth: float = math.nan
    """The factor by which an error changes in a step, in the long run."""
    steps: int = 1
    """The period of the gains, or the length of the run."""
    degree: int = 0
    """With poles in series on the unit circle, a bound on the power of the step that errors grow by."""
    peak: float | None = None
    """For a loop that is reset, the most that an error grows before that."""
    hidden: bool | None = False
    """Whether a mode that does not decay is unreachable or unseen. None if that could not be determined."""
    unreachable: bool = False
    unseen: bool = False
    reason: str = ""
    """Why the verdict is not one from poles."""
    time_step: float | None = None
    """In continuous time. The poles are then in the s-plane, the rightmost first, and the times below are not steps."""
    delayed: bool = False
    """Whether a transport delay is in the loop. It then has endless poles, of which only the slow ones are found."""

    @property
    def time_constant(self) -> float | None:
        """The steps in which an error falls by a factor of e."""
        if self.verdict != "stable":
            return None
        return -(self.time_step or 1) / math.log(self.growth) if self.growth else 0.0

    @property
    def doubling_time(self) -> float | None:
        """The steps in which an error doubles, if it grows exponentially."""
        exponential = self.verdict == "unstable" and self.growth > 1 and not self.degree
        return (self.time_step or 1) * math.log(2) / math.log(self.growth) if exponential else None

    @property
    def swamped_after(self) -> dict[str, float] | None:
        """About how many steps rounding errors take to reach the size of the signal, in float64 and in float32."""
        digits = {"float64": 53, "float32": 24}
        if doubling := self.doubling_time:
            return {name: bits * doubling / (self.time_step or 1) for name, bits in digits.items()}
        # Rounding errors add up like a random walk, which gives half a power more.
        return {name: 2 ** (bits / (self.degree + 0.5)) for name, bits in digits.items()} if self.degree else None

    def to_dict(self) -> dict[str, Any]:
        names = [*vars(self), "time_constant", "doubling_time", "swamped_after"]
        return {name: _plain(getattr(self, name)) for name in names}


@dataclass(frozen=True, eq=False)
class StabilityReport:
    name: str
    loops: tuple[FeedbackLoop, ...]
    """In the order of the signal."""
    conditions: tuple[Condition, ...] = ()
    """Detectability and stabilisability, if the diagram has a constant model among its params."""
    advice: str = ""
    delay_channels: int = 0
    """In continuous time, the scalar signals that pass through a transport delay on the estimate's path."""
    diagram: Diagram | None = None

    @property
    def verdict(self) -> Verdict:
        """That of the worst loop."""
        return max((loop.verdict for loop in self.loops), key=SEVERITY.index, default="stable")

    def __str__(self) -> str:
        return wording.report(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        """The text, and the diagram with its unstable loops marked."""
        from ..graphs.drawing import notebook_svg

        text = f"<pre>{html.escape(str(self))}</pre>"
        if self.diagram is None or (svg := notebook_svg(self.diagram, self)) is None:
            return text
        return (
            f'{text}<img alt="The diagram" src="data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}">'
        )

    def plot(self, path: Target = None) -> Figure:
        """Draw the poles of each loop, and save them to ``path``."""
        return plot_poles(self, path)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON. A pole is a pair of its real and imaginary parts."""
        conditions = {
            each.name: {"holds": each.holds, "states": list(each.states), "poles": _plain(each.poles)}
            for each in self.conditions
        }
        loops = [loop.to_dict() for loop in self.loops]
        found = {"format": FORMAT, "name": self.name, "verdict": self.verdict, "loops": loops, "conditions": conditions}
        return found | {"delay_channels": self.delay_channels, "advice": self.advice}


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | np.ndarray):
        return [_plain(each) for each in value]
    if isinstance(value, complex):
        return [float(value.real), float(value.imag)]
    return None if isinstance(value, float) and not math.isfinite(value) else value
