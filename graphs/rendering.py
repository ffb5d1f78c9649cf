"""From a diagram and some options to a file, or to SVG text."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path

from lagflow.support.errors import DataError
from lagflow.support.safe_writing import atomic_write

from .diagram import Diagram, load
from .drawing import draw
from .drawing.extract.netlist_to_sketch import View
from .drawing.extract.unstable_loops import Report
from .drawing.output.image_formats import FORMATS


class Svg(str):
    """SVG text, which shows itself in a notebook."""

    def _repr_svg_(self) -> str:
        return str(self)


def render(
    diagram: Diagram | str | os.PathLike[str],
    path: str | os.PathLike[str] | None = None,
    *,
    fold: Collection[str] | bool = (),
    unfold: Collection[str] | bool = (),
    gains: bool = False,
    stages: int = 5,
    widths: bool = False,
    report: Report | None = None,
    title: str | None = None,
    wires: Collection[str] | bool = (),
) -> str | None:
    """Draw a diagram, to a file or as SVG text.

    Parameters
    ----------
    diagram : Diagram, str or path
        A diagram, a shipped name or a file.
    path : str or path, optional
        The file to write, whose name ends in .svg, .png, .pdf, .dot or, for TikZ, .tex.
    fold, unfold : list of str, or bool
        The paths of the sub-diagrams and repeats to draw as one box each, and of those to open. ``True`` means
        every sub-diagram.
    gains : bool, default False
        Show the gain computation.
    stages : int, default 5
        A repeat of more stages gets an ellipsis.
    widths : bool, default False
        Write its width on each wire.
    report : optional
        What ``stability`` returns, to mark the unstable and marginal loops.
    title : str, optional
        Replaces the diagram's own, and ``""`` leaves it out.
    wires : list of str, or bool
        The blocks whose names to write by the wires that leave them. ``True`` means every block.

    Returns
    -------
    str or None
        With no ``path``, the SVG text, which shows itself in a notebook.

    Examples
    --------
    >>> ladder = lf.load("innovation_ladder", lag=3)
    >>> lf.render(ladder, "ladder.svg")
    >>> "<svg" in lf.render(ladder, fold=["filter"])
    True
    """
    kind = "svg" if path is None else format_of(path)
    if not isinstance(stages, int) or stages < 3:
        raise DataError(f"stages must be a whole number of at least 3, but it is {stages!r}")
    if report is not None and not hasattr(report, "loops"):
        raise DataError(f"report must be what stability(diagram) returns, but it is {report!r}")
    if not isinstance(diagram, Diagram):
        diagram = load(diagram)
    view = View(gains, _paths("fold", fold), _paths("unfold", unfold), stages, wires=_paths("wires", wires))
    painted = draw(diagram.spec, diagram.netlist, kind, view, report, title, widths)
    if path is None:
        return Svg(painted.decode())
    with atomic_write(Path(path), binary=True) as file:
        file.write(painted)
    return None


def format_of(path: str | os.PathLike[str]) -> str:
    kind = Path(path).suffix.lower()[1:]
    if kind not in FORMATS:
        raise DataError(f"{path}: the name of a drawing must end in .svg, .png, .pdf or .dot, or in .tex for TikZ")
    return kind


def _paths(option: str, given: Collection[str] | bool) -> Collection[str] | bool:
    if not isinstance(given, bool) and not (isinstance(given, Collection) and all(isinstance(p, str) for p in given)):
        raise DataError(f"{option} must be True or a list of paths, but it is {given!r}")
    return [given] if isinstance(given, str) else given
