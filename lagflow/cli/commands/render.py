import sys
from pathlib import Path
from typing import Annotated

import typer

from lagflow.cli.model_flags import DiagramArgument, LagOption, ModelChoice, SetOption, open_diagram
from lagflow.graphs.rendering import format_of, render
from lagflow.support.safe_writing import refuse_overwrite

EVERY = "all"


def command(
    *,
    diagram: DiagramArgument,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="A .svg, .png, .pdf, .tex or .dot file, instead of SVG on standard output.",
        ),
    ] = None,
    choice: ModelChoice,
    lag: LagOption = None,
    settings: SetOption = None,
    fold: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PART", help="Draw a sub-diagram or a repeat as one box, or 'all' sub-diagrams. Repeatable."
        ),
    ] = None,
    unfold: Annotated[
        list[str] | None, typer.Option(metavar="PART", help="Open a part that is drawn as a box, or 'all'. Repeatable.")
    ] = None,
    gains: Annotated[bool, typer.Option("--gains", help="Show the gain computation.")] = False,
    stages: Annotated[int, typer.Option(metavar="N", min=3, help="A longer repeat gets an ellipsis.")] = 5,
    widths: Annotated[bool, typer.Option("--widths", help="Write its width on each wire.")] = False,
    unstable: Annotated[
        bool, typer.Option("--unstable", help="Mark the unstable and marginal loops, with their poles.")
    ] = False,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="Another title, or '' for none.")] = None,
    wire: Annotated[
        list[str] | None, typer.Option(metavar="BLOCK", help="Label the wire from a block, or 'all'. Repeatable.")
    ] = None,
) -> None:
    """Draw a diagram."""
    path = None if output is None or str(output) == "-" else output
    if path is not None:
        format_of(path)
        refuse_overwrite(path, diagram, choice.file)
    loaded, report = open_diagram(diagram, choice, lag, settings), None
    if unstable:
        from lagflow.analysis import stability

        report = stability(loaded)
    svg = render(
        loaded,
        path,
        fold=_parts(fold),
        unfold=_parts(unfold),
        gains=gains,
        stages=stages,
        widths=widths,
        report=report,
        title=title,
        wires=_parts(wire),
    )
    if svg is not None:
        sys.stdout.buffer.write(svg.encode())


def _parts(names: list[str] | None) -> list[str] | bool:
    return EVERY in (names or ()) or names or []
