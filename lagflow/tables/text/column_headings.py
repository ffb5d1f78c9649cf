"""The rows above a table, which may hold names, groups of names, units and formats in any order."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

_UNIT = re.compile(
    r"""-|1|%.*|\[.*\]|\(.*\)|.*°.*|.*yy.*|hh:mm.*|units?:?|utc|ts|rn
      | (?:[nuµμmchkMG]?(?:s|m|g|V|A|W|Wh|N|J|K|C|F|T|Pa|Hz|bar|rad|l|Ohm|Ω|mol)
        |secs?|seconds?|min|h|deg(?:\w*| [CFK])|met(?:er|re)s?|ft|feet|kts?|knots|mph|rpm|psi|dBm?|pp[mbt]
        |volts?|counts?|1(?=/)
        )(?:[23]?[/*·^²³-][\w/^²³*·-]*|(?:[ .]\w{1,3}-[123])+)?""",
    re.VERBOSE | re.IGNORECASE,
)
_FORMAT = re.compile(r"smp|wvc|\d+[sdn]|[aif]\d+\.\d+|u?int\d*|integer|float\d*|double|str|string|bool", re.IGNORECASE)
"""How a logger has processed a column, or the type and width of its cells."""
_DOUBTFUL = re.compile(
    r"""avg|max|tot|std|tm[xn]|average|sample|mean|sum|total|inst\w*|raw|real|number|numeric|text|char|\#
      | yr|mo|dy|hr|mn|nmi|mi|in|m[23]|amps?|percent|celsius|kelvin|psu|ntu|bpm|lux|mmHg|unitless""",
    re.VERBOSE | re.IGNORECASE,
)
"""These are as often names."""
_SYMBOLS = re.compile(r"[/°%^²³]|^\[|^\(")
_TIME_NAME = re.compile(r"(?:t|time|date|date_?time|time_?stamp|zeit|datum)(?:\W.*)?", re.IGNORECASE)


class Heading(NamedTuple):
    names: list[str]
    aliases: list[list[str]]
    """What each row of names calls each column."""
    units: list[str]


def is_time_name(cell: str) -> bool:
    return bool(_TIME_NAME.fullmatch(cell.strip()))


def cannot_be_names(cells: Sequence[str]) -> bool:
    """Whether a row of notes is surely one: it repeats a cell, or holds such as ``m/s`` or ``float``."""
    cells = [cell.strip() for cell in cells]
    sure = any(_FORMAT.fullmatch(cell) or (_UNIT.fullmatch(cell) and _SYMBOLS.search(cell)) for cell in cells)
    return sure or len(set(cells)) < len(cells)


def note_share(cells: Sequence[str]) -> float:
    """How much a row is one of units or formats, and not of names. Above a half, it is taken for one."""
    filled = [cell for cell in map(str.strip, cells) if cell]
    kinds = [_UNIT, _FORMAT]
    if cannot_be_names(cells) or len(filled) < len(cells) or sum(map(bool, map(_DOUBTFUL.fullmatch, filled))) > 4:
        kinds.append(_DOUBTFUL)
    notes = sum(any(kind.fullmatch(cell) for kind in kinds) for cell in filled)
    timed = any(is_time_name(cell) and cell != "T" for cell in filled)
    return notes / len(filled) * (0.5 if timed else 1) if filled else 0


def are_notes(cells: Sequence[str], above: Sequence[str] = ()) -> bool:
    """Whether a row holds units or formats. Under a row of names, one that cannot be a name is enough."""
    if note_share(cells) > 0.5:
        return True
    if len(above) != len(cells) or any(map(is_time_name, cells)):
        return False
    pairs = zip(map(str.strip, cells), above, strict=True)
    return any(_UNIT.fullmatch(cell) and (_SYMBOLS.search(cell) or is_time_name(name)) for cell, name in pairs)


def join_rows(levels: Sequence[Sequence[str]], notes: Sequence[Sequence[str]]) -> Heading:
    """The last of the ``levels`` gives the names. Where it repeats one, those above tell them apart: ``nose_x``."""
    own = [cell.strip() for cell in levels[-1]]
    width = len(own)
    groups: list[list[str]] = []
    for level in reversed(levels[:-1]):
        wider = [_spread(_padded(level, width)), *groups]
        if _repeats(wider, own) < _repeats(groups, own):
            groups = wider
    names, above = list(levels[-1]), [_padded(level, width) for level in levels[:-1]]
    aliases = [list(cells) for cells in zip(own, *map(_spread, above), strict=True)]
    counts = [Counter(row) for row in (own, *groups)]
    for column, name in enumerate(own):
        # A name that stands alone under a word of its own, as that of the first column often does, stays as it is.
        shared = any(count[row[column]] > 1 for row, count in zip((own, *groups), counts, strict=True))
        if groups and (shared or not name):
            names[column] = "_".join(filter(None, [*(row[column] for row in groups), name]))
        elif not name and above and 1 < sum(map(bool, above[-1])) < width:  # Groups, and no title.
            names[column] = above[-1][column]
    units = [" ".join(cells) for cells in zip(*(_padded(row, width) for row in notes), strict=True)]
    return Heading(names, aliases, units or [""] * width)


def _padded(cells: Sequence[str], width: int) -> list[str]:
    return [cell.strip() for cell in [*cells, *[""] * width][:width]]


def _spread(cells: list[str]) -> list[str]:
    """A group's name stands over its first column only, if a spreadsheet's cells were merged."""
    group = ""
    return [group := cell or group for cell in cells]


def _repeats(groups: list[list[str]], own: list[str]) -> int:
    names = [parts for parts in zip(*groups, own, strict=True) if parts[-1]]
    return len(names) - len(set(names))
