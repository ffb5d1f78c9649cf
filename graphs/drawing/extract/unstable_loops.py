"""Marking the loops that a stability report finds unstable or marginal."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from lagflow.graphs.drawing.sketch import Sketch

MARKED = ("marginal", "unstable")
MOST_POLES = 4


class Loop(Protocol):
    @property
    def blocks(self) -> Sequence[str]: ...
    @property
    def at_fault(self) -> Sequence[str]: ...
    @property
    def poles(self) -> Iterable[complex]: ...
    @property
    def verdict(self) -> str: ...


class Report(Protocol):
    """A stability report, as a drawing sees it."""

    @property
    def loops(self) -> Sequence[Loop]: ...


def marked_loops(report: Report | None) -> list[Loop]:
    """The worst come last, so that their marks win."""
    return [loop for verdict in MARKED for loop in (report.loops if report else ()) if loop.verdict == verdict]


def mark(sketch: Sketch, loops: list[Loop]) -> None:
    captions = []
    for loop in loops:
        # If only some stages of a repeat are to blame, the loop names the blocks of those.
        blocks = loop.at_fault or loop.blocks
        inside = {symbol for symbol in sketch.symbols if not symbol.paths.isdisjoint(blocks)}
        for symbol in inside:
            symbol.verdict = loop.verdict
        for link in sketch.links:
            if link.source in inside and link.target in inside and not link.operand:
                link.verdict = loop.verdict
        line = "dashed" if loop.verdict == "unstable" else "dotted"
        where = f"{loop.verdict.capitalize()} loop through {blocks[0]} ({line if inside else 'not drawn'})"
        captions.append((loop.verdict, f"{where}{_poles(loop.poles)}"))
    captions.reverse()
    sketch.captions = captions if len(captions) <= 8 else [*captions[:7], ("note", f"and {len(captions) - 7} more")]


def _poles(poles: Iterable[complex]) -> str:
    """The outermost first, and a conjugate pair once."""
    upper = [pole for pole in map(complex, poles) if pole.imag >= -1e-9 * abs(pole)]
    upper.sort(key=lambda pole: (round(abs(pole), 10), pole.real), reverse=True)
    shown = [_pole(pole) for pole in upper[:MOST_POLES]]
    listed = ", ".join(shown + ["…"] * (len(upper) > MOST_POLES)).replace("-", "−")
    return f": pole{'s' * ('±' in listed or len(shown) > 1)} {listed}" if shown else ""


def _pole(pole: complex) -> str:
    digits = 9 if 1e-10 < abs(abs(pole) - 1) < 1e-3 else 4  # A pole just off the unit circle must not read as on it.
    return f"{pole.real:.{digits}g}" + (f" ± {pole.imag:.{digits}g}j" if pole.imag > 1e-9 * abs(pole) else "")
