"""Checks of a drawing that use only its coordinates, as a reader would, and none of the router's bookkeeping."""

from collections import Counter
from itertools import combinations, pairwise

import networkx as nx

from lagflow.graphs.drawing.extract.netlist_to_sketch import View, to_sketch
from lagflow.graphs.drawing.layout.sketch_to_picture import to_picture


def sketch_of(diagram, hints=True, **view):
    sketch = to_sketch(diagram.spec, diagram.netlist, View(**view))
    for symbol in () if hints else sketch.symbols:
        symbol.hint = symbol.direction = None
    return sketch


def picture_of(diagram, widths=False, **options):
    return to_picture(sketch_of(diagram, **options), widths)


def overlap(a, b, margin=0.0):
    return min(a[2], b[2]) - max(a[0], b[0]) > -margin and min(a[3], b[3]) - max(a[1], b[1]) > -margin


def bounds(a, b, thickness=0.01):
    xs, ys = sorted((a[0], b[0])), sorted((a[1], b[1]))
    return xs[0] - thickness, ys[0] - thickness, xs[1] + thickness, ys[1] + thickness


def depth(figure, point):
    """Negative outside a symbol, zero on its outline, positive inside."""
    x, y = point[0] - figure.centre[0], point[1] - figure.centre[1]
    across, down = figure.size[0] / 2, figure.size[1] / 2
    if figure.shape == "circle":
        return across - (x * x + y * y) ** 0.5
    if figure.shape != "triangle":
        return min(across - abs(x), down - abs(y))
    x, y = x / across, y / down
    along, aside = {"right": (x, y), "left": (-x, y), "down": (y, x), "up": (-y, x)}[figure.direction]
    return min(along + 1, (1 - along) / 2 - abs(aside))


def touched(picture, point):
    symbols = [symbol for symbol, figure in picture.figures.items() if abs(depth(figure, point)) < 1e-6]
    assert len(symbols) == 1, f"a wire ends in the air at {point}"
    return symbols[0]


def connections(picture):
    """Each (source, target, sign) that is found by following the lines from symbol to arrowhead."""
    lines = nx.DiGraph((stroke.points[0], stroke.points[-1]) for stroke in picture.strokes)
    signs = [text for text in picture.texts if str(text.label) in "+−" and not text.owner]
    wired = Counter()
    for start in (point for point in lines if not lines.in_degree(point)):
        for end in (point for point in nx.descendants(lines, start) if not lines.out_degree(point)):
            near = [str(s.label) for s in signs if max(abs(s.centre[0] - end[0]), abs(s.centre[1] - end[1])) <= 12]
            wired[touched(picture, start).name, touched(picture, end).name, "".join(near)] += 1
    return wired


def crossings(picture):
    """The number of places where wires cross. They may meet in no other way, except at a tap."""
    pieces = [(stroke, a, b) for stroke in picture.strokes for a, b in pairwise(stroke.points)]
    count = 0
    for (one, a, b), (other, c, d) in combinations(pieces, 2):
        if one is other or not overlap(bounds(a, b), bounds(c, d)):
            continue
        if {a, b} & {c, d} & {one.points[0], one.points[-1]} & {other.points[0], other.points[-1]}:
            assert not overlap(bounds(a, b, 0.3), bounds(c, d, 0.3), -1) or (a[0] == b[0]) != (c[0] == d[0])
            continue
        assert (a[0] == b[0]) != (c[0] == d[0]), f"wires run on top of each other near {a}"
        meeting = (a[0], c[1]) if a[0] == b[0] else (c[0], a[1])
        assert meeting not in (a, b, c, d), f"wires touch at {meeting}"
        count += 1
    return count


def bends(picture):
    return sum(len(stroke.points) - 2 for stroke in picture.strokes)


def check(picture):
    figures = list(picture.figures.values())
    for one, other in combinations(figures, 2):
        assert not overlap(one.box, other.box, 4), f"{one.symbol} overlaps {other.symbol}"
    for one, other in combinations(picture.texts, 2):
        assert not overlap(one.box, other.box), f"{one.label} overlaps {other.label}"
    pieces = [pair for stroke in picture.strokes for pair in pairwise(stroke.points)]
    for a, b in pieces:
        assert (a[0] == b[0]) != (a[1] == b[1]), "a wire is not level or upright"
        for figure in (figure for figure in figures if overlap(bounds(a, b), figure.box)):
            samples = [(a[0] + (b[0] - a[0]) * k / 200, a[1] + (b[1] - a[1]) * k / 200) for k in range(201)]
            assert max(depth(figure, point) for point in samples) < 1e-6, f"a wire passes through {figure.symbol}"
    for text in picture.texts:
        if not text.owner:
            assert not any(overlap(text.box, bounds(a, b)) for a, b in pieces), f"a wire strikes out {text.label}"
            left, top, right, bottom = text.box
            corners = [(left, top), (left, bottom), (right, top), (right, bottom), text.centre]
            for figure in figures:
                inside = {depth(figure, corner) >= 0 for corner in corners}
                sign = figure.symbol.form == "sum" and figure.shape == "box" and str(text.label) in "+−"
                assert inside == {False} or (sign and inside == {True}), f"{text.label} is on {figure.symbol}"
    for frame in picture.frames:
        inside = [f for f in figures if overlap(frame, f.box)]
        assert all(frame == (*map(min, frame[:2], f.box[:2]), *map(max, frame[2:], f.box[2:])) for f in inside)
        assert len({f.symbol.parts[0] for f in inside}) == 1, "a frame holds a block of another part"
    crossings(picture)
    assert connections(picture) == Counter(
        (link.source.name, link.target.name, "−" if link.negative else "+" * (link.target.form == "sum"))
        for link in picture.sketch.links
    )
