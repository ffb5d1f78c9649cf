"""Finds a text table's delimiter, header and first row, from as few lines as show them."""

import re
from dataclasses import dataclass

from lagflow.support.errors import DataError, TableOptionError
from lagflow.support.locks import cached_property
from lagflow.tables.cells import VALUES, Kind, missing_spellings
from lagflow.tables.column_source import shown
from lagflow.tables.guesses import Guesses
from lagflow.tables.options import TableOptions
from lagflow.tables.remedies import Remedy, Unreadable
from lagflow.tables.row_statistics import STATISTIC

from .column_headings import Heading, join_rows
from .delimiters import BODY_ROWS, FRAGMENT, Row, Rows, Splitter, Texts, splitters
from .header_search import HeaderRows
from .lines import COMMENT, SPACED_COMMENT, Lines

SEARCHED_LINES = 2000
MOST_COLUMNS = 1_000_000
_SEPARATORS = re.compile(r"[,;\t|]| +")
_FIRST_CELL = re.compile(r'^[\s",;]*(\d\d%|[^\d",;\t|]*)')
_HARD_DELIMITERS = "\t;,|"
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)


@dataclass(frozen=True)
class TextLayout:
    delimiter: str | None
    """A space for runs of white space, and ``None`` for a single column."""
    split: Splitter
    header: list[str] | None
    """The row of names as the file has it."""
    heading: Heading
    width: int
    first_line: int
    value_columns: frozenset[int]
    """The columns that hold numbers or dates."""
    row_names: bool = False
    """Whether the first column only names or numbers the rows."""


class _Reading(Rows):
    """The rows with their header, and the signs of whether their way of splitting is the right one."""

    def __init__(
        self, lines: Texts, comments: Texts, delimiter: str | None, split: Splitter, options: TableOptions
    ) -> None:
        super().__init__(lines, delimiter, split, missing_spellings(options.missing_texts))
        self._options = options
        self._header_rows = HeaderRows(self, comments, options)
        self.header = self._header_rows.main

    @property
    def header_agrees(self) -> bool:
        if self.header is None or self.delimiter is None:
            return self.header is not None and not any(mark in self.header.text for mark in _HARD_DELIMITERS)
        return self.header.filled > 1 and (self.header.filled >= self.filled > 1 or self.delimiter != " ")

    @property
    def is_exact(self) -> bool:
        fits = self.header is not None and self.header_agrees and len(self.header.cells) == self.width
        return fits and not (self.delimiter == " " and self._header_rows.passes_over_names)

    @property
    def is_tidy(self) -> bool:
        return not any(FRAGMENT.fullmatch(cell.strip()) for cell in self.text_cells)

    @cached_property
    def covers(self) -> bool:
        """Whether the rows go on, as they do not if this reading has only found settings above the table."""
        below = self.rows[self.first :][: 2 * BODY_ROWS]
        return 2 * sum(row.is_data for row in below) >= sum(row.filled > 0 for row in below)

    @cached_property
    def text_cells(self) -> list[str]:
        return [cell for row in self.body for cell, kind in zip(row.cells, row.kinds, strict=True) if kind is Kind.TEXT]

    @property
    def share(self) -> float:
        """How much of the body is read as values."""
        return 1 - sum(map(len, self.text_cells)) / sum(len(cell) for row in self.body for cell in row.cells)

    @property
    def is_declared(self) -> bool:
        """Whether every comma can be the decimal comma that the user has stated."""
        single = self.delimiter is None and self._options.decimal == ","
        return single and not any("," in row.text and not row.is_data for row in self.rows[self.first :])

    @property
    def is_certain(self) -> bool:
        """Whether a live stream has shown its first row, and not merely a banner with a number in it."""
        if self._options.header is False:
            return True
        if self._header_rows.needs_rows or (self.header is None and self.first > 0 and len(self.body) < 3):
            return False
        if self.share == 1 or len(self.body) > 2:
            return True
        return self.header_agrees and (self.delimiter != " " or self.body[0].kinds[0] in VALUES or self.width > 2)

    def layout(self, name: str, guesses: Guesses) -> TextLayout:
        if self.header is None:
            width = max(self.width, len(self.rows[self.first].cells) if self.first < len(self.rows) else 0)
            heading, first_line, row_names = join_rows([[""] * width], []), self._first_line_without_header(name), False
        else:
            heading, first_line, row_names = self._header_rows.read(name, guesses)
        above = [row for row in self.rows if row.number < first_line and row.filled]
        if passed := [row for row in above if row.number not in self._header_rows.explained]:
            lines = f"line {passed[0].number}" + (f" and {len(passed) - 1} more" if len(passed) > 1 else "")
            advice = "--skip N --header takes the names from the line after N"
            guesses.note(f"{name}, {lines}", f"passed over as a title, settings or units; {advice}.")
        header, width = self.header.cells if self.header else None, len(heading.names)
        columns = self.columns & frozenset(range(width))
        return TextLayout(self.delimiter, self.split, header, heading, width, first_line, columns, row_names)

    def _first_line_without_header(self, name: str) -> int:
        above = self.rows[: self.first]
        doubtful = [
            row for row in above if row.filled >= self.filled and (self.delimiter != " " or row.filled == self.width)
        ]
        if self._options.header is None:
            top = [row for row in self.rows[self.first : self.first + 1] if _counts_columns(row)]
            if row := next((row for row in doubtful + top if row.has_value), None):
                raise Unreadable(
                    f"{name}, line {row.number}: {shown(row.text)} may be a header or a row of data.",
                    Remedy({"header": True}, "it is the header"),
                    Remedy({"header": False}, "it is a row"),
                    Remedy({"skip": row.number}, "it is neither"),
                )
            doubtful = []
        short = list(filter(self.fits, above))
        return min(row.number for row in [*doubtful, *short, *self.rows[self.first : self.first + 1], *self.body])


def _counts_columns(row: Row) -> bool:
    """Whether a row is ``,0,1``: the header that pandas gives a frame without names."""
    return len(row.cells) > 1 and row.cells == ["", *map(str, range(len(row.cells) - 1))]


def _without_statistics(lines: Lines) -> Lines:
    """At the end of a short table, they could pass for the rows that show what the columns hold."""
    end, seen = len(lines.texts), set()
    for index in range(end - 1, 1, -1):
        label = _FIRST_CELL.findall(lines.texts[index])[0]
        if STATISTIC.search(label) and label not in seen:
            end = index
            seen.add(label)
        elif lines.texts[index].strip(" ,;\t"):
            break
    return lines.part(0, end)


def _readings(lines: Lines, comment: re.Pattern[str], options: TableOptions, delimiter: str | None) -> list[_Reading]:
    """The ways to split the lines that find data, the more usual first."""
    comments = {number: text for number, text in zip(*lines, strict=True) if comment.match(text)}
    rows = {number: text for number, text in zip(*lines, strict=True) if text.strip() and number not in comments}
    text = "\n".join(row.strip(" ") for row in rows.values()).replace("\t\t", "\t ")  # Tabs may align, as spaces do.
    marks = [delimiter] if delimiter else [*(mark for mark in _HARD_DELIMITERS + " " if mark in text), None]
    readings = (_Reading(rows, comments, mark, split, options) for mark in marks for split in splitters(mark))
    return [
        one for one in readings if one.body and (delimiter or not one.delimiter or one.width > 1 or one.header_agrees)
    ]


def _merit(reading: _Reading) -> tuple[float, ...]:
    top = -reading.header.number if reading.header and reading.is_exact else 0
    fit = reading.covers, reading.is_tidy, reading.is_exact, reading.header_agrees
    return reading.is_declared, *fit, reading.is_exact and reading.is_regular, top, reading.share


def _yields_to(spaced: _Reading, other: _Reading) -> bool:
    """Whether the spaces that one reading splits at are only those within the cells of another."""
    if spaced.delimiter != " " or other.delimiter in (None, " ") or not (other.covers and other.is_tidy):
        return False
    if other.delimiter == "\t":
        aligned = spaced.is_regular and any("\t\t" in row.text for row in spaced.rows)
        lower = other.header is not None and spaced.header is not None and other.header.number > spaced.header.number
        return not aligned or (other.is_regular and (other.is_exact or other.header is None or lower))
    return any(str(other.delimiter) in cell for cell in spaced.text_cells)


def _check_single_column(name: str, best: _Reading, readings: list[_Reading], guesses: Guesses) -> None:
    """Refuses rows such as ``1,5`` where they may as well be one number as two."""
    whole = [one for one in readings if one.share == 1]
    single = next((one for one in whole if one.delimiter is None), None)
    double = next((one for one in whole if one.delimiter in (",", " ") and one.width > 1), None)
    if not single or not double or double.header_agrees or Kind.DATE in single.body[0].kinds:
        return
    row = next(row for row in reversed(double.body) if len(row.cells) > 1)
    word = "comma" if double.delimiter == "," else "space"
    place, doubt = f"{name}, line {row.number}", f"{shown(row.text)} may be one number or several"
    if best is single or any(re.search(r"\d,0\d", row.text) for row in double.body):
        marks = [Remedy({"decimal": mark}, f"it is one, with a decimal {mark}") for mark in ("comma", "point")]
        raise Unreadable(f"{place}: {doubt}.", *marks, Remedy({"delimiter": word}, "it is several"))
    if word == "comma" and all(row.is_data for row in single.rows[single.first :][:100]):
        guesses.doubt(place, f"{doubt}, and is read as several. If it is one, add --decimal comma.")


def _check_width(name: str, lines: Lines) -> None:
    for number, text in zip(*lines, strict=True):
        if len(text) > MOST_COLUMNS and len(_SEPARATORS.findall(text)) >= MOST_COLUMNS:
            raise DataError(f"{name}, line {number}: more than {MOST_COLUMNS:,} cells, the limit for a row.")


def find_layout(
    name: str, lines: Lines, options: TableOptions, guesses: Guesses, *, can_wait: bool
) -> TextLayout | None:
    """The layout that ``lines`` show. ``None`` asks for more lines, if the caller ``can_wait`` for them."""
    lines = lines.part(0, SEARCHED_LINES)
    _check_width(name, lines)
    delimiter, can_wait = options.delimiter, can_wait and len(lines.texts) < SEARCHED_LINES
    if lines.texts and (declared := _DECLARATION.fullmatch(lines.texts[0].strip(" "))):
        delimiter, lines = delimiter or declared[1], lines.part(1)
    lines = _without_statistics(lines)
    readings = _readings(lines, COMMENT, options, delimiter)
    if not readings and not can_wait:  # Each row may start with #7.
        readings = _readings(lines, SPACED_COMMENT, options, delimiter)
    readings = [one for one in readings if not any(_yields_to(one, other) for other in readings)]
    best = max(readings, key=_merit, default=None)
    if can_wait and (best is None or not best.is_certain):
        return None
    if best is None:
        if not any(line.strip() for line in lines.texts):
            raise TableOptionError(f"{name} is empty{f' after --skip {options.skip}' if options.skip else ''}.")
        raise TableOptionError(
            f"{name} has no rows of numbers up to line {lines.numbers[-1]}, which is {shown(lines.texts[-1])}. "
            "If it should have, see --delimiter, --skip and --encoding."
        )
    if delimiter is None and options.decimal is None:
        _check_single_column(name, best, readings, guesses)
    return best.layout(name, guesses)
