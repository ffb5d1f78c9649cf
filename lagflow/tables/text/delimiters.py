"""The ways to split a line into cells, and the rows that one of them gives."""

import csv
import re
from collections import Counter
from collections.abc import Callable

from lagflow.support.locks import cached_property
from lagflow.tables.cells import VALUES, Kind, kind_of

Splitter = Callable[[str], list[str]]
Texts = dict[int, str]
"""Lines by their numbers."""

BODY_ROWS = 20
_SETTINGS = 100
FRAGMENT = re.compile(r"(?=.*\d)(?=.*[,;\s|])[\d\s,;|.:+-]{2,200}")
"""What a wrong delimiter leaves of a row, such as the middle of 1,5;2,5."""
RULE = re.compile(r"[-=_*+|#%\s,;]*")
"""A line that is drawn under the names."""
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_WORD_OR_STAMP = re.compile(r'"((?:[^"]|"")*)"|(\d+[-/.]\d+[-/.]\d+ \d+:\d\S*(?: [AP]M\b)?|\S+)')
_PHRASE = re.compile(r'"((?:[^"]|"")*)"|(\S+(?: \S+)*)')
_NAME_WITH_UNIT = re.compile(r'"((?:[^"]|"")*)"|(\S+(?: [(\[][^)\]]*[)\]])?)')


def _by_pattern(pattern: re.Pattern[str]) -> Splitter:
    return lambda line: [word or quoted.replace('""', '"') for quoted, word in pattern.findall(line)]


def by_character(delimiter: str) -> Splitter:
    def split(line: str) -> list[str]:
        if '"' not in line:
            return line.split(delimiter)
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]

    return split


def whole_line(line: str) -> list[str]:
    cell = line.strip()
    return [cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' and '"' not in cell[1:-1] else cell]


split_words, split_stamps = _by_pattern(_WORD), _by_pattern(_WORD_OR_STAMP)
split_phrases, split_names = _by_pattern(_PHRASE), _by_pattern(_NAME_WITH_UNIT)


def splitters(delimiter: str | None) -> list[Splitter]:
    """The more usual first. A space stands for runs of white space, and ``None`` for a single column."""
    if delimiter == " ":
        return [split_words, split_stamps, split_phrases]
    return [by_character(delimiter) if delimiter else whole_line]


class Row:
    is_numbered = False

    def __init__(self, number: int, text: str, split: Splitter, missing: frozenset[str]) -> None:
        self.number, self.text = number, text
        self._split, self._missing = split, missing

    @cached_property
    def cells(self) -> list[str]:
        return self._split(self.text)

    @cached_property
    def start(self) -> int:
        """The column of the row's label: the first cell that is filled, after any number of the row."""
        filled = [index for index, cell in enumerate(self.cells) if cell.strip()] or [0]
        return filled[self.is_numbered and len(filled) > 1 and self.cells[0].strip().isdigit()]

    @property
    def label(self) -> str:
        return self.cells[self.start].strip() if self.cells else ""

    @cached_property
    def kinds(self) -> list[Kind]:
        return [kind_of(cell, self._missing) for cell in self.cells]

    @cached_property
    def filled(self) -> int:
        """The width without blank cells at the end."""
        return max((index + 1 for index, kind in enumerate(self.kinds) if kind is not Kind.BLANK), default=0)

    @cached_property
    def has_value(self) -> bool:
        return any(kind in VALUES for kind in self.kinds)

    @property
    def is_data(self) -> bool:
        return self.has_value or (Kind.MISSING in self.kinds and Kind.TEXT not in self.kinds)

    def has_only_marks(self, columns: frozenset[int]) -> bool:
        """Whether they all hold one mark such as ``**``, which stands for missing values and names nothing."""
        cells = [cell.strip() for index, cell in enumerate(self.cells) if index in columns]
        return len(cells) > 1 == len(set(cells)) and not any(map(str.isalnum, cells[0]))

    def count(self, columns: frozenset[int], *kinds: Kind) -> int:
        return sum(kind in kinds for index, kind in enumerate(self.kinds) if index in columns)


class Rows:
    """The top of a file under one way of splitting its lines.

    The last rows in sight are the ``body``, and show which ``columns`` hold values. The ``first`` row that fits them is
    data.
    """

    def __init__(self, lines: Texts, delimiter: str | None, split: Splitter, missing: frozenset[str]) -> None:
        self.delimiter, self.split, self._missing = delimiter, split, missing
        self.rows = [self.row(*line) for line in lines.items()]
        self.body = self._find_body()
        self.width = _commonest([len(row.cells) for row in self.body])
        self.filled = _commonest([row.filled for row in self.body])
        self.columns = frozenset(filter(self._holds_values, range(self.width)))
        self.first = self._after_settings(self._next_full(0))

    def row(self, number: int, text: str, split: Splitter | None = None) -> Row:
        return Row(number, text, split or self.split, self._missing)

    def _find_body(self) -> list[Row]:
        """Rows of data from the last upwards: as far as a header, or else the half that is safe from titles."""
        body: list[Row] = []
        for row in reversed(self.rows):
            if row.is_data:
                body.append(row)
            elif body and row.filled > 1 and row.filled >= body[-1].filled == body[0].filled:
                return body
            if len(body) == 2 * BODY_ROWS:
                break
        return body[: len(body) // 2 + 1]

    def _holds_values(self, column: int) -> bool:
        kinds = [row.kinds[column] for row in self.body if column < len(row.kinds)]
        values = sum(kind in VALUES for kind in kinds)
        return values >= kinds.count(Kind.TEXT) and (values > 0 or Kind.MISSING in kinds)

    def _next_full(self, start: int) -> int:
        rows = enumerate(self.rows[start:], start)
        return next((index for index, row in rows if len(row.cells) >= self.filled and self.fits(row)), len(self.rows))

    def _after_settings(self, first: int) -> int:
        """Settings such as ``Samples,12,12`` or ``100,,`` may fit the table. They show by a header further down."""
        if any(row.kinds[0] is Kind.TEXT for row in self.body):
            return first
        has_header = any(self.names_columns(row) for row in self.rows[:first])
        for index, row in enumerate(self.rows[first : first + _SETTINGS], first):
            if row.is_data and row.kinds[0] is not Kind.TEXT and (has_header or row.filled >= self.filled):
                break
            if self.names_columns(row) and row.filled >= self.filled:
                first = self._next_full(index + 1)
        return first

    @property
    def is_regular(self) -> bool:
        return all(len(row.cells) == self.width for row in self.body)

    def fits(self, row: Row) -> bool:
        return row.is_data and not row.count(self.columns, Kind.TEXT)

    def names_columns(self, row: Row) -> bool:
        named = row.count(self.columns, Kind.TEXT)
        wide = row.filled >= min(self.filled, 2)
        if any(FRAGMENT.fullmatch(cell.strip()) for cell in row.cells) or RULE.fullmatch(row.text):
            return False
        return (
            wide
            and not (row.has_value or row.has_only_marks(self.columns))
            and named > 0
            and named >= len(self.columns) / 2
        )

    def as_header(self, row: Row) -> Row | None:
        """The row, split so that it has one name for each column, if that can be done."""
        ways = [self.split, *((split_names, split_phrases) if self.delimiter == " " else ())]
        readings = (self.row(row.number, row.text, split) for split in ways)
        return next((row for row in readings if self.filled <= row.filled <= self.width), None)


def _commonest(widths: list[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width), default=0)
