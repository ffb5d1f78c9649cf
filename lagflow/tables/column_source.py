"""What every file format gives the table: named columns of cells, in batches."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .guesses import Guesses
from .remedies import Remedy
from .row_statistics import RowStatistics

SAMPLE_ROWS = 200
Column = NDArray[np.generic]
"""One column or several, of numbers, flags, dates or text."""
Cells = list[str] | Column
"""A column as text, or as numbers where the format stores numbers. Integers with gaps are a masked array."""


class Batch(NamedTuple):
    lines: NDArray[np.int64]
    columns: list[Cells]


class Roles(NamedTuple):
    """What the reader makes of the columns. It adds each batch to the ``statistics`` before it asks for the next."""

    wanted: Sequence[int]
    time: int | None = None
    key: int | None = None
    statistics: RowStatistics | None = None


class Source(ABC):
    """The defaults are those of a file that stores its numbers as numbers."""

    name: str
    guesses: Guesses
    names: list[str]
    aliases: list[list[str]]
    """What the file itself calls each column, before its names are joined or made distinct."""
    units: list[str]
    """What other rows of the header say of each column, such as ``dd.mm.yy``."""
    sample: list[list[str]]
    """The first cells of each column."""
    size: int | None
    bytes_read = 0
    row_names: frozenset[int] = frozenset()
    """The columns that only name or number the rows."""
    zones: Mapping[int, str] = {}
    """The time zone of each column for which the format stores one."""
    typed = True
    """Whether a point in a number is always a decimal point."""
    row_word = "row"
    """What the numbers in `Batch.lines` count."""
    delimiter: str | None = None
    live = False
    unfinished: int | None = None
    """In a growing table, a last line without a line end. It is set once all the lines before it are handed over."""
    sees_all = True
    """Whether `look_ahead` reaches the last row."""

    @abstractmethod
    def batches(self, roles: Roles) -> Iterator[Batch]:
        """The wanted columns, once through."""

    @abstractmethod
    def look_ahead(self, index: int, waits: bool = False) -> Iterator[list[str]]:
        """As much of a column as can be seen without disturbing `batches`. A stream ``waits`` for a while, if asked."""


class CellError(Exception):
    """A cell that cannot be read. The table adds the file, line and column."""

    def __init__(self, row: int, cause: str, *remedies: Remedy) -> None:
        super().__init__(cause)
        self.row, self.remedies = row, remedies


def as_text(cells: Cells) -> list[str]:
    return cells if isinstance(cells, list) else list(np.ma.filled(cells.astype(str), "").tolist())


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def column_place(source: Source, index: int, line: int | None = None) -> str:
    """Such as ``log.csv, line 14, column 2 (altitude)``."""
    row = "" if line is None else f", {source.row_word} {line}"
    return f"{source.name}{row}, column {index + 1} ({source.names[index]})"


def column_title(source: Source, index: int) -> str:
    """All that the header says of a column."""
    return f"{source.names[index]} {source.units[index]}"


def column_names(given: Sequence[str]) -> list[str]:
    """Tidy and distinct names: the third is ``column3`` if it is blank, and ``x_3`` if it repeats ``x``."""
    tidy = [" ".join("".join(c if c.isprintable() else " " for c in name).split()) for name in given]
    taken, names = set(tidy), dict[str, None]()
    for position, name in enumerate(tidy, 1):
        if not name or name in names:
            name = f"{name}_{position}" if name else f"column{position}"
            while name in taken:
                name += "_"
            taken.add(name)
        names[name] = None
    return list(names)
