"""The symbols that hints place: the cell of each, and the way that it points."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from lagflow.graphs.drawing.geometry import LEFT, RIGHT, STEPS, Point, Step
from lagflow.graphs.drawing.sketch import Link, Sketch, Symbol

from .grid import Grid


def hinted_grid(sketch: Sketch) -> Grid:
    """A grid with those symbols and no wires. Of several that ask for one cell, the first gets it."""
    hints = {symbol.hint: symbol for symbol in reversed(sketch.symbols) if symbol.hint}
    columns, rows = sorted({hint[0] for hint in hints}), sorted({hint[1] for hint in hints})
    cells: dict[Symbol, Point] = {s: (columns.index(hint[0]), rows.index(hint[1])) for hint, s in hints.items()}
    incoming, outgoing = sketch.incoming(), sketch.outgoing()
    facing = {symbol: _facing(Surroundings(symbol, cells, incoming[symbol], outgoing[symbol])) for symbol in cells}
    return Grid(pads={cell: symbol for symbol, cell in cells.items()}, facing=facing, tables=(tuple(cells.values()),))


class Surroundings:
    """What the rules know of a symbol. Only signals count as its neighbours, and not coefficients."""

    def __init__(self, symbol: Symbol, cells: Mapping[Symbol, Point], incoming: list[Link], outgoing: list[Link]):
        self.symbol, self.cells, self.outgoing = symbol, cells, outgoing
        column, row = cells[symbol]
        targets = [cells[link.target] for link in outgoing if not link.operand and link.target in cells]
        sources = [cells[link.source] for link in incoming if not link.operand and link.source in cells]
        self.leaving = [(x - column, y - row) for x, y in targets]
        self.arriving = [(column - x, row - y) for x, y in sources]
        """How far right and down each signal travels, from the symbol or to it."""


def as_told(around: Surroundings) -> Step | None:
    return STEPS[around.symbol.direction] if around.symbol.direction else None


def towards_output(around: Surroundings) -> Step | None:
    """An output without a hint will stand at the right edge, which the last symbol of a row can reach."""
    column, row = around.cells[around.symbol]
    ends_its_row = not any(y == row and x > column for x, y in around.cells.values())
    feeds_output = any(link.target.form == "output" and link.target not in around.cells for link in around.outgoing)
    return RIGHT if ends_its_row and feeds_output else None


def towards_target_in_row(around: Surroundings) -> Step | None:
    return _along_row(around.leaving)


def towards_target_in_column(around: Surroundings) -> Step | None:
    """Provided that its signal arrives that way too. A sum is round, so it need not turn for its input."""
    if around.symbol.form == "sum":
        return None
    for down in _in_column(around.leaving):
        if not around.arriving or any(fall * down > 0 for _, fall in around.arriving):
            return _upright(down)
    return None


def across_rows_as_a_rung(around: Surroundings) -> Step | None:
    """A gain that lies between the row of its source and that of its target."""
    if not (around.symbol.form == "gain" and around.leaving and around.arriving):
        return None
    (_, down), (_, fall) = around.leaving[0], around.arriving[0]
    return _upright(down) if down * fall > 0 else None


def away_from_source_in_row(around: Surroundings) -> Step | None:
    return _along_row(around.arriving)


def away_from_source_in_column(around: Surroundings) -> Step | None:
    """Only for a symbol that feeds nothing."""
    downs = _in_column(around.arriving)
    return _upright(downs[0]) if downs and not around.outgoing else None


def towards_targets_on_the_left(around: Surroundings) -> Step | None:
    return LEFT if around.leaving and all(right < 0 for right, _ in around.leaving) else None


RULES = (
    as_told,
    towards_output,
    towards_target_in_row,
    towards_target_in_column,
    across_rows_as_a_rung,
    away_from_source_in_row,
    away_from_source_in_column,
    towards_targets_on_the_left,
)
"""The first that applies says where a symbol points. If none does, it points right."""


def _facing(around: Surroundings) -> Step:
    return next((step for rule in RULES if (step := rule(around))), RIGHT)


def _along_row(travels: Iterable[Point]) -> Step | None:
    rights = [right for right, down in travels if right and not down]
    if not rights:
        return None
    return RIGHT if max(rights) > 0 else LEFT


def _in_column(travels: Iterable[Point]) -> list[float]:
    return [down for right, down in travels if down and not right]


def _upright(down: float) -> Step:
    return STEPS["down" if down > 0 else "up"]
