"""What a stability analysis finds."""

from __future__ import annotations

import base64
import html
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lagflow.analysis.linear.detectability import Condition
from lagflow.analysis.precision.rounding_report import Rounding
from lagflow.graphs import Diagram
from lagflow.support.figures import Target
from lagflow.support.locks import cached_property

from . import report_text
from .feedback_loop import SEVERITY, FeedbackLoop, Verdict, for_json
from .pole_plot import plot_poles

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
    rounding : Rounding or None
        If a precision was given, the noise and the dead band that it leaves in the outputs.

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
    rounding: Rounding | None = None
    _tolerance: Callable[[], tuple[str, float, str] | None] | None = None
    _remedy: Callable[[], str] | None = None

    @cached_property
    def _critical(self) -> tuple[str, float, str] | None:
        return self._tolerance() if self._tolerance and self.verdict == "bounded" else None

    @property
    def tolerance(self) -> float | None:
        """If it is ``bounded``, the relative error in one gain at which the harm, as `sensitivity` has it, is one.

        It is that of the most critical gain in or after the loops that are reset.
        """
        return self._critical[1] if self._critical else None

    @property
    def verdict(self) -> Verdict:
        """That of the worst loop: ``stable``, ``bounded``, ``marginal``, ``unknown`` or ``unstable``."""
        return max((loop.verdict for loop in self.loops), key=SEVERITY.index, default="stable")

    @property
    def usable(self) -> bool:
        """False if a loop is unstable, or if the precision leaves an output no digit."""
        return self.verdict != "unstable" and (self.rounding is None or self.rounding.usable)

    @cached_property
    def remedy(self) -> str:
        """If it is not usable in its precision, a sentence on the one in which it is. They are tried on first use."""
        return self._remedy() if self._remedy and not self.usable else ""

    def __str__(self) -> str:
        notes = [report_text.tolerated(*self._critical)] if self._critical else []
        notes += [" ".join(self.rounding.sentences())] if self.rounding else []
        notes += [self.remedy, self.advice]
        headline = self.verdict if self.usable or self.verdict not in ("stable", "bounded") else "not usable"
        return report_text.report(self.name, headline, self.loops, self.conditions, self.delay_channels, notes)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        """The text, and the diagram with its unstable loops marked."""
        from lagflow.graphs.drawing import notebook_svg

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
            each.name: {"holds": each.holds, "states": list(each.states), "poles": for_json(each.poles)}
            for each in self.conditions
        }
        loops = [loop.to_dict() for loop in self.loops]
        return {
            "format": FORMAT,
            "name": self.name,
            "verdict": self.verdict,
            "usable": self.usable,
            "remedy": self.remedy,
            "loops": loops,
            "conditions": conditions,
            "delay_channels": self.delay_channels,
            "advice": self.advice,
            "tolerance": self.tolerance,
            "rounding": self.rounding and for_json(self.rounding.to_dict()),
        }
