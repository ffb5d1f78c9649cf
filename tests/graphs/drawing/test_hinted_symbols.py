"""The way that a symbol with a hint points: each rule, and their order."""

import pytest

from lagflow.graphs.drawing.geometry import STEPS
from lagflow.graphs.drawing.layout.hinted_symbols import hinted_grid
from lagflow.graphs.drawing.sketch import Link, Sketch, Symbol
from lagflow.graphs.drawing.typesetting import Label


def placed(cell, form="box", direction=None):
    """Without a cell, it is an output."""
    if cell is None:
        return Symbol("y", "output", Label())
    return Symbol(str(cell), form, Label(), ((cell[0],), cell[1]), direction)


@pytest.mark.parametrize(
    ("form", "direction", "sources", "targets", "expected"),
    [
        pytest.param("box", "up", [(-1, 0)], [(1, 0)], "up", id="as told"),
        pytest.param("box", None, [], [(-1, 0), None], "right", id="an output before a target in its row"),
        pytest.param("box", None, [(1, 0)], [(-1, 0), None], "left", id="an output that it cannot reach"),
        pytest.param("box", None, [], [(0, 1), (-1, 0)], "left", id="its row before its column"),
        pytest.param("box", None, [(1, -1)], [(0, 1)], "down", id="a target in its column"),
        pytest.param("box", None, [(1, 0)], [(0, 1)], "left", id="a target in its column but a source in its row"),
        pytest.param("sum", None, [(1, -1)], [(0, 1)], "right", id="a sum does not turn for its column"),
        pytest.param("gain", None, [(-1, 1)], [(1, -1)], "up", id="a rung"),
        pytest.param("box", None, [(-1, 1)], [(1, -1)], "right", id="only a gain is a rung"),
        pytest.param("box", None, [(0, 1)], [], "up", id="a source in its column"),
        pytest.param("box", None, [(0, 1)], [(-1, 1)], "left", id="targets on the left"),
    ],
)
def test_a_hinted_symbol_points_by_the_first_rule_that_applies(form, direction, sources, targets, expected):
    symbol, sources, targets = placed((0, 0), form, direction), [*map(placed, sources)], [*map(placed, targets)]
    links = [*(Link(source, "out", symbol) for source in sources), *(Link(symbol, "out", each) for each in targets)]
    assert hinted_grid(Sketch([symbol, *sources, *targets], links)).facing[symbol] == STEPS[expected]
