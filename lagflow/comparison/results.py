"""What `compare` finds, as a table with a recommendation."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields

from lagflow.analysis.precision.rounding_report import ENOUGH_DIGITS
from lagflow.analysis.stability.feedback_loop import for_json
from lagflow.graphs import Diagram
from lagflow.support.messages import aligned

FORMAT = 1
NEGLIGIBLE = 0.01
"""Excesses are compared in steps of this size, so that a trifle does not outweigh the cost."""
RUINOUS = 1.0
"""From this excess on, a structure adds more error than the optimal smoother has."""
HEADINGS = ("structure", "verdict", "error", "excess", "digits", "state bytes", "table bytes", "products", "")


@dataclass(frozen=True, eq=False)
class Candidate:
    """One structure in a `Comparison`. A figure is NaN or None if the structure failed before it was worked out.

    Attributes
    ----------
    structure : str
        Its name.
    verdict : str
        That of `verify`, unless the precision makes it ``unstable`` or ``not usable``. It is ``refused`` if the
        structure does not take the model, the lag or the precision.
    reason : str
        Why it cannot be used. It is empty if it can.
    error : float
        The true steady mean squared error without rounding, summed over what it estimates.
    excess : float
        The largest share by which an entry's mean squared error exceeds the optimum, with the noise of rounding.
    digits : float
        The decimal digits that rounding leaves, as `stability` finds them.
    state_bytes, table_bytes, multiplications : int or None
        What the header needs, as ``lagflow export`` prints it. The multiplications are those of one step.
    signal : str or None
        If it does not estimate the state, the param that takes the state to what it does estimate.
    command : str or None
        If it can be used, the shell command that exports it.
    diagram : Diagram or None
        With the model, the lag and the params set.

    Examples
    --------
    >>> model = lf.Model(A=0.9, H=1, Q=0.19, R=1, P0=1)
    >>> meditch = lf.compare(model, 3, structures="meditch")["meditch"]
    >>> meditch.verdict, meditch.command
    ('unstable', None)
    """

    structure: str
    verdict: str
    reason: str = ""
    error: float = math.nan
    excess: float = math.nan
    digits: float = math.nan
    state_bytes: int | None = None
    table_bytes: int | None = None
    multiplications: int | None = None
    signal: str | None = None
    command: str | None = None
    diagram: Diagram | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare`: a `Candidate` for each structure, by position or by name. Printing it gives a table.

    Attributes
    ----------
    title : str
        The lag, the precision and the kind of gains.
    candidates : tuple of Candidate
        The best first.
    recommended : Candidate or None
        None if no structure can be used, or if even the best adds more error than the optimal smoother has.
    notes : tuple of str
        Sentences on the recommendation.

    Examples
    --------
    >>> model = lf.Model(A=0.9, H=1, Q=0.19, R=1, P0=1)
    >>> found = lf.compare(model, 3, structures=["meditch", "innovation_ladder"], params={"stationary": True})
    >>> found.recommended.structure, found.recommended.multiplications
    ('innovation_ladder', 5)
    """

    title: str
    candidates: tuple[Candidate, ...]
    recommended: Candidate | None
    notes: tuple[str, ...]

    def __getitem__(self, key: int | str) -> Candidate:
        by_name = {each.structure: each for each in self.candidates}
        return self.candidates[key] if isinstance(key, int) else by_name[key]

    def __len__(self) -> int:
        return len(self.candidates)

    def __str__(self) -> str:
        export = ["To export it:", f"  {self.recommended.command}"] if self.recommended else []
        return "\n".join([self.title, *aligned([HEADINGS, *map(_cells, self.candidates)]), "", *self.notes, *export])

    __repr__ = __str__

    def to_dict(self) -> dict[str, object]:
        """Plain data for JSON, in which a number that is not finite is null."""
        names = [each.name for each in fields(Candidate) if each.name != "diagram"]
        return {
            "format": FORMAT,
            "title": self.title,
            "structures": [{name: for_json(getattr(each, name)) for name in names} for each in self.candidates],
            "recommended": self.recommended and self.recommended.structure,
            "command": self.recommended and self.recommended.command,
            "notes": list(self.notes),
        }


def ranked(candidates: list[Candidate], signal: str | None) -> tuple[tuple[Candidate, ...], Candidate | None]:
    """All in order, and the best that can be used. ``signal`` is what is wanted, if not the state."""

    def merit(candidate: Candidate) -> tuple[float, ...]:
        if candidate.reason:
            return 2, candidate.verdict == "refused"
        assert candidate.diagram is not None
        return (
            candidate.signal != signal,
            candidate.excess // NEGLIGIBLE if math.isfinite(candidate.excess) else math.inf,
            -round(min(candidate.digits, ENOUGH_DIGITS), 1),
            candidate.multiplications or 0,
            (candidate.state_bytes or 0) + (candidate.table_bytes or 0),
            len(candidate.diagram.spec.blocks),  # Of two that give the same code, the plainer diagram.
            len(candidate.diagram.netlist.nodes),
        )

    in_order = tuple(sorted(candidates, key=merit))
    return in_order, next((each for each in in_order if not each.reason and each.signal == signal), None)


def advice(best: Candidate | None, precision: str) -> tuple[Candidate | None, str]:
    """The recommendation, and why."""
    if best is None:
        return None, "None of them can be used."
    if best.excess < NEGLIGIBLE and best.digits >= ENOUGH_DIGITS:
        cause = f"of those within {NEGLIGIBLE:.0%} of the optimum that keep {ENOUGH_DIGITS} digits"
        return best, f"Recommended: {best.structure}. It takes the fewest multiplications {cause}."
    flaw = f"keeps {best.digits:.1f} digits, and its mean squared error is {_percent(best.excess)} above the optimum"
    flaw += "." if precision == "double" else ". A longer word, or smaller ranges, would do better."
    if best.excess < RUINOUS:
        return best, f"Recommended: {best.structure}, as the most accurate. It {flaw}"
    return None, f"None is recommended. The most accurate, {best.structure}, {flaw}"


def _percent(share: float) -> str:
    return f"{share:,.2%}" if share < 0.1 else f"{share:,.0%}"


def _cells(candidate: Candidate) -> tuple[str, ...]:
    if candidate.reason:
        return candidate.structure, f"{candidate.verdict}: {candidate.reason}"
    accuracy = f"{candidate.error:.5g}", _percent(candidate.excess), f"{candidate.digits:.1f}"
    costs = (f"{count:,}" for count in (candidate.state_bytes, candidate.table_bytes, candidate.multiplications))
    remark = f"estimates only {candidate.signal} x" if candidate.signal else ""
    return candidate.structure, candidate.verdict, *accuracy, *costs, remark
