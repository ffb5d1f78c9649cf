"""What a linear analysis leaves out of a diagram that is not linear."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from lagflow.blocks.symbolic.operations import Array

Verdict = Literal["stable", "bounded", "marginal", "unknown", "unstable"]


@dataclass(frozen=True, eq=False)
class Linearisation:
    """What to bear in mind of a result for a diagram that is not linear. The result's ``linearisation`` gives it.

    Attributes
    ----------
    rounded : tuple of str
        The blocks that round their signal. They are given a slope of one, so a limit cycle of about a step may remain.
    opened : mapping of str to str
        The blocks whose limits have opened a loop at the operating point, each with its state in words.
    verdict, closed_verdict : str or None
        Where a limit has opened a loop, the verdict on it as it is, and with every limit passing its signal.
    is_reached : bool
        False if a run from the start, or from ``at``, does not come to rest at the operating point.
    others : tuple of (mapping of str to ndarray, str)
        The states at up to four other equilibria that were found, the nearest first, each with its verdict.

    Examples
    --------
    >>> blocks = {"x": {"type": "integrator", "in": "x - x**3", "initial": 0.4}}
    >>> loop = lf.stability(lf.Diagram(time_step=0.01, blocks=blocks, outputs={"y": "x"})).loops[0]
    >>> loop.point["x"].round(6), [(point["x"].round(6), verdict) for point, verdict in loop.linearisation.others]
    (array([1.]), [(array([0.]), 'unstable'), (array([-1.]), 'stable')])
    """

    rounded: tuple[str, ...] = ()
    opened: Mapping[str, str] = field(default_factory=dict)
    verdict: Verdict | None = None
    closed_verdict: Verdict | None = None
    is_reached: bool = True
    others: tuple[tuple[Mapping[str, Array], Verdict], ...] = ()
