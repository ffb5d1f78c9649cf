"""From a sketch to a picture."""

from __future__ import annotations

from itertools import groupby, pairwise

from lagflow.graphs.drawing.geometry import Box, Figure, Point, heading, natural_size, opposite, shape_of
from lagflow.graphs.drawing.picture import Picture, Stroke
from lagflow.graphs.drawing.sketch import Link, Sketch, Symbol

from .compaction import compact, overhang
from .grid import Grid
from .label_placement import LabelPlacer, NoRoom, Polylines, note_room, port_room
from .subdiagram_boxes import lay_out

SLACKS = (0, 3, 8, 16)
"""Extra room round everything, tried in turn until all the text fits."""


def to_picture(sketch: Sketch, widths: bool = False) -> Picture:
    grid = lay_out(sketch)
    incoming, outgoing = sketch.incoming(), sketch.outgoing()
    shapes = {symbol: shape_of(symbol, incoming[symbol]) for symbol in sketch.symbols}
    sizes = {}
    for symbol, shape in shapes.items():
        width, height = natural_size(symbol, grid.facing[symbol], shape)
        sizes[symbol] = width + sum(port_room(incoming[symbol], outgoing[symbol])), height
    notes = note_room(grid, _polylines(grid), sizes, widths)
    for slack in SLACKS:
        placed = compact(grid, sizes, notes, slack)
        picture = Picture(sketch, {})
        for symbol in sketch.symbols:
            pads = placed.pads_of(symbol)
            box = Box(
                *(at + more for at, more in zip((*pads[0], *pads[-1]), overhang(sizes[symbol], pads), strict=True))
            )
            picture.figures[symbol] = Figure(symbol, shapes[symbol], grid.facing[symbol], box)
        polylines = {link: _trimmed(picture, link, polyline) for link, polyline in _polylines(placed).items()}
        picture.strokes = _strokes(polylines)
        try:
            LabelPlacer(picture, polylines, slack == SLACKS[-1]).run(placed.frames, widths)
        except NoRoom:
            continue
        break
    return picture


def _polylines(grid: Grid) -> Polylines:
    """The corners and taps of each link, from a pad of its source to one of its target."""
    feeding = {wire.points[-1]: wire for wire in grid.wires}
    polylines = {}
    for wire in (wire for wire in grid.wires if wire.points[-1] in grid.pads):
        points = list(wire.points)
        while points[0] not in grid.pads:
            points[:1] = feeding[points[0]].points
        polylines[wire.links[-1]] = [point for point, _ in groupby(points)]
    return polylines


def _trimmed(picture: Picture, link: Link, points: list[Point]) -> list[Point]:
    first = picture.figures[link.source].touch(points[0], heading(*points[:2]))
    last = picture.figures[link.target].touch(points[-1], opposite(heading(*points[-2:])))
    return [first, *points[1:-1], last]


def _corners(points: list[Point]) -> list[Point]:
    bends = [b for a, b, c in zip(points, points[1:], points[2:], strict=False) if heading(a, b) != heading(b, c)]
    return [points[0], *bends, points[-1]]


def _strokes(polylines: Polylines) -> list[Stroke]:
    """Cut the wires at their taps. A stretch that several links share takes the most important of their styles."""
    onward: dict[Point, set[Point]] = {}
    for a, b in (pair for points in polylines.values() for pair in pairwise(points)):
        onward.setdefault(a, set()).add(b)
    strokes: dict[Point, Stroke] = {}
    for link in sorted(polylines, key=lambda link: (not link.verdict, _style(link) == "gains")):
        points = polylines[link]
        cuts = [0, *(index for index, point in enumerate(points[:-1]) if len(onward[point]) > 1), len(points) - 1]
        for first, last in pairwise(cuts):
            start: Symbol | Point = points[first] if first else link.source
            end: Symbol | Point = link.target if last == cuts[-1] else points[last]
            stroke = Stroke(_corners(points[first : last + 1]), start, end, _style(link), link.probe)
            strokes.setdefault(points[last], stroke)
    return list(strokes.values())


def _style(link: Link) -> str:
    return link.verdict or ("gains" if link.operand or link.source.in_gains or link.target.in_gains else "")
