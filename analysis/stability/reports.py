"""What a stability analysis finds."""

from __future__ import annotations

import base64
import html
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ...graphs import Diagram
from ...support.figures import Target
from ..detectability import Condition
from . import wording
from .loops import SEVERITY, FeedbackLoop, Verdict, plain
from .plots import plot_poles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1


@dataclass(frozen=True, eq=False)
class StabilityReport:
    """What `stability` finds: a verdict on each feedback loop. Printing it gives the report in words.

    Attributes
    ----------
    name : str
        The diagram's name, with its lag.
    loops : tuple of FeedbackLoop
        In the order of the signal.
    conditions : tuple
        Detectability and stabilisability, if the diagram has a constant model among its params. Each has a ``name``,
        ``holds``, and the ``states`` and ``poles`` at fault.
    advice : str
        What could be done about the verdict.
    delay_channels : int
        In continuous time, the scalar signals that pass through a transport delay on the estimate's path.
    diagram : Diagram
        The diagram that was judged.

    Examples
    --------
    >>> report = lf.stability(lf.load("meditch", lag=5))
    >>> report.verdict, [loop.verdict for loop in report.loops]
    ('unstable', ['stable', 'unstable'])
    """

    name: str
    loops: tuple[FeedbackLoop, ...]
    conditions: tuple[Condition, ...] = ()
    advice: str = ""
    delay_channels: int = 0
    diagram: Diagram | None = None

    @property
    def verdict(self) -> Verdict:
        """That of the worst loop: ``stable``, ``bounded``, ``marginal``, ``unknown`` or ``unstable``."""
        return max((loop.verdict for loop in self.loops), key=SEVERITY.index, default="stable")

    def __str__(self) -> str:
        return wording.report(self.name, self.verdict, self.loops, self.conditions, self.delay_channels, self.advice)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        """The text, and the diagram with its unstable loops marked."""
        from ...graphs.drawing import notebook_svg

        text = f"<pre>{html.escape(str(self))}</pre>"
        if self.diagram is None or (svg := notebook_svg(self.diagram.spec, self.diagram.netlist, self)) is None:
            return text
        return (
            f'{text}<img alt="The diagram" src="data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}">'
        )

    def plot(self, path: Target = None) -> Figure:
        """Draw the poles of each loop, and return the Matplotlib figure.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save the figure, as ``.png``, ``.svg`` or ``.pdf``.
        """
        return plot_poles(self.loops, f"{self.name}: {self.verdict}", path)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON. A pole is a pair of its real and imaginary parts."""
        conditions = {
            each.name: {"holds": each.holds, "states": list(each.states), "poles": plain(each.poles)}
            for each in self.conditions
        }
        loops = [loop.to_dict() for loop in self.loops]
        found = {"format": FORMAT, "name": self.name, "verdict": self.verdict, "loops": loops, "conditions": conditions}
        return found | {"delay_channels": self.delay_channels, "advice": self.advice}
