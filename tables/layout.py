"""Finds a text table's delimiter, header and first row, from as few lines as show them."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, takewhile

from ..support.errors import DataError
from ..support.messages import warn
from .cells import VALUES, Kind, kind_of, missing_spellings
from .lines import COMMENT, SPACED_COMMENT, Lines
from .options import TableOptions
from .source import shown

Splitter = Callable[[str], list[str]]

SEARCHED_LINES = 2000
_BODY_ROWS = 20
_HARD_DELIMITERS = "\t;,|"
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_UNIT = re.compile(
    r"""|-|1|%|\[.*\]|\(.*\)|.*°.*|.*yy.*|hh:mm.*|units?|utc|ts|rn
      | (?:[nuµμmchkMG]?(?:s|m|g|V|A|W|N|J|K|C|F|T|Pa|Hz|bar|rad|l|Ohm|Ω)
        |secs?|seconds?|min|h|deg\w*|met(?:er|re)s?|ft|feet|kts?|knots|mph|rpm|psi|dBm?|ppm|volts?|counts?
        )(?:[/*·^²³-][\w/^²³-]*)?""",
    re.VERBOSE | re.IGNORECASE,
)
# What a wrong delimiter leaves of a row, such as the middle of 1,5;2,5.
_FRAGMENT = re.compile(r"(?=.*\d)(?=.*[,;\s|])[\d\s,;|.:+-]{2,200}")
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_WORD_OR_STAMP = re.compile(r'"((?:[^"]|"")*)"|(\d+[-/.]\d+[-/.]\d+ \d+:\d\S*(?: [AP]M\b)?|\S+)')
_PHRASE = re.compile(r'"((?:[^"]|"")*)"|(\S+(?: \S+)*)')
_NAME_WITH_UNIT = re.compile(r'"((?:[^"]|"")*)"|(\S+(?: [(\[][^)\]]*[)\]])?)')


def _by_pattern(pattern: re.Pattern[str]) -> Splitter:
    return lambda line: [word or quoted.replace('""', '"') for quoted, word in pattern.findall(line)]


def _by_character(delimiter: str) -> Splitter:
    def split(line: str) -> list[str]:
        if '"' not in line:
            return line.split(delimiter)
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]

    return split


def _whole_line(line: str) -> list[str]:
    cell = line.strip()
    return [cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' and '"' not in cell[1:-1] else cell]


split_words = _by_pattern(_WORD)


@dataclass(frozen=True)
class TextLayout:
    delimiter: str | None
    """A space for runs of white space, and ``None`` for a single column."""
    split: Splitter
    header: list[str] | None
    width: int
    first_line: int
    value_columns: frozenset[int]
    """The columns that hold numbers or dates."""


class _Row:
    def __init__(self, number: int, text: str, split: Splitter, missing: frozenset[str]) -> None:
        self.number, self.text = number, text
        self._split, self._missing = split, missing

    @cached_property
    def cells(self) -> list[str]:
        return self._split(self.text)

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

    def count(self, columns: frozenset[int], *kinds: Kind) -> int:
        return sum(kind in kinds for index, kind in enumerate(self.kinds) if index in columns)


class _Reading:
    """The top of a file under one way of splitting its lines.

    The last rows in sight show which columns hold values. The first row that fits them is data, and the header is the
    nearest row above it that has names in those columns.
    """

    def __init__(
        self, lines: Lines, comments: Lines, delimiter: str | None, split: Splitter, options: TableOptions
    ) -> None:
        self.delimiter, self.split, self._options = delimiter, split, options
        self._missing = missing_spellings(options.missing)
        self.rows = [_Row(*line, split, self._missing) for line in zip(*lines, strict=True)]
        self._comments = dict(zip(*comments, strict=True))
        self.body = self._find_body()
        self.width = _commonest([len(row.cells) for row in self.body])
        self._filled = _commonest([row.filled for row in self.body])
        self.columns = frozenset(filter(self._holds_values, range(self.width)))
        full = (index for index, row in enumerate(self.rows) if len(row.cells) >= self._filled and self._fits(row))
        self.first = next(full, len(self.rows))
        self.header = self._find_header() if self.body else None

    def _find_body(self) -> list[_Row]:
        """Rows of data from the last upwards: as far as a header, or else the half that is safe from titles."""
        found: list[_Row] = []
        for row in reversed(self.rows):
            if row.is_data:
                found.append(row)
            elif found and row.filled > 1 and row.filled >= found[-1].filled == found[0].filled:
                return found
            if len(found) == 2 * _BODY_ROWS:
                break
        return found[: len(found) // 2 + 1]

    def _holds_values(self, column: int) -> bool:
        kinds = [row.kinds[column] for row in self.body if column < len(row.kinds)]
        values = sum(kind in VALUES for kind in kinds)
        return values >= kinds.count(Kind.TEXT) and (values > 0 or Kind.MISSING in kinds)

    def _fits(self, row: _Row) -> bool:
        return row.is_data and not row.count(self.columns, Kind.TEXT)

    def _names_columns(self, row: _Row) -> bool:
        named = row.count(self.columns, Kind.TEXT)
        wide = row.filled >= min(self._filled, 2)
        if any(_FRAGMENT.fullmatch(cell.strip()) for cell in row.cells):
            return False
        return wide and not row.has_value and named > 0 and named >= len(self.columns) / 2

    def _find_header(self) -> _Row | None:
        if self._options.header is False:
            return None
        if self._options.header and self._options.skip:
            return self.rows[0]
        above = self.rows[: self.first]
        named = [row for row in above if self._names_columns(row)]
        while len(named) > 1 and _is_units(named[-1]) and named[-2].filled >= named[-1].filled:
            named.pop()
        if named and self.delimiter == " ":
            return next(filter(None, map(self._as_header, reversed(named))), named[-1])
        if named:
            return named[-1]
        if self._options.header:
            return next((row for row in self.rows if row.filled >= self._filled), None)
        return self._commented_header()

    def _as_header(self, row: _Row) -> _Row | None:
        """The row, split so that it has one name for each column, if that can be done."""
        splitters = [self.split, *(map(_by_pattern, (_NAME_WITH_UNIT, _PHRASE)) if self.delimiter == " " else ())]
        readings = (_Row(row.number, row.text, split, self._missing) for split in splitters)
        return next((row for row in readings if self._filled <= row.filled <= self.width), None)

    def _commented_header(self) -> _Row | None:
        """``# time,x``, as NumPy writes it, directly above the data."""
        number = self.rows[0].number - 1
        text = re.sub(r"^\s*(?:#+|%+|//)(?![,;]) *", "", self._comments.get(number, ""))
        if "```" in text or (self.width == 1 and " " in text) or not self._fits(self.rows[0]):
            return None
        row = self._as_header(_Row(number, text, self.split, self._missing))
        return row if row and self._names_columns(row) else None

    @property
    def header_agrees(self) -> bool:
        if self.header is None:
            return False
        if self.delimiter is None:
            return not any(mark in self.header.text for mark in _HARD_DELIMITERS)
        return self.header.filled > 1 and (self.header.filled >= self._filled > 1 or self.delimiter != " ")

    @property
    def is_exact(self) -> bool:
        return self.header is not None and self.header_agrees and len(self.header.cells) == self.width

    @property
    def is_regular(self) -> bool:
        return all(len(row.cells) == self.width for row in self.body)

    @property
    def is_tidy(self) -> bool:
        return not any(_FRAGMENT.fullmatch(cell.strip()) for cell in self.text_cells)

    @cached_property
    def covers(self) -> bool:
        """Whether the rows go on, as they do not if this reading has only found settings above the table."""
        below = self.rows[self.first :][: 2 * _BODY_ROWS]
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
        if self._options.header is False or self.share == 1 or len(self.body) > 2:
            return True
        return self.header_agrees and (self.delimiter != " " or self.body[0].kinds[0] in VALUES or self.width > 2)

    def layout(self, name: str) -> TextLayout:
        if self.header is None:
            first_line = self._first_line_without_header(name)
            width = max(self.width, len(self.rows[self.first].cells) if self.first < len(self.rows) else 0)
        else:
            self._check_header(name, self.header)
            below = (row for row in self.rows if row.number > self.header.number)
            units = [row.number for row in takewhile(lambda row: _is_units(row) and not row.is_data, below)]
            first_line, width = max([self.header.number, *units]) + 1, len(self.header.cells)
        header = self.header.cells if self.header else None
        return TextLayout(self.delimiter, self.split, header, width, first_line, self.columns & frozenset(range(width)))

    def _check_header(self, name: str, header: _Row) -> None:
        if self.delimiter == " " and len(header.cells) != self.width and not self._options.ragged:
            raise DataError(
                f"{name}, line {header.number}: this line has {len(header.cells)} words, but the rows have "
                f"{self.width} cells. Put names with spaces in quotes, or add --skip {header.number} --no-header."
            )
        before = next((row for row in self.rows if row.number == header.number - 1), None)
        alike = before is not None and self._names_columns(before) and before.kinds == header.kinds
        if before and alike and (self.width > 1 or " " not in before.text.strip()):
            warn(
                f"{name}: line {header.number} is taken as the header, and line {before.number} as a title. "
                f"--skip {before.number} confirms this."
            )

    def _first_line_without_header(self, name: str) -> int:
        above = self.rows[: self.first]
        doubtful = [
            row for row in above if row.filled >= self._filled and (self.delimiter != " " or row.filled == self.width)
        ]
        if self._options.header is None:
            top = [row for row in self.rows[self.first : self.first + 1] if _counts_columns(row)]
            if row := next((row for row in doubtful + top if row.has_value), None):
                raise DataError(
                    f"{name}, line {row.number}: {shown(row.text)} may be a header or a row of data. "
                    f"Add --header or --no-header, or pass over it with --skip {row.number}."
                )
            doubtful = []
        short = list(filter(self._fits, above))
        return min(row.number for row in [*doubtful, *short, *self.rows[self.first : self.first + 1], *self.body])


def _commonest(widths: list[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _is_units(row: _Row) -> bool:
    units = [bool(_UNIT.fullmatch(cell.strip())) for cell in row.cells if cell.strip()]
    return Kind.TEXT in row.kinds and sum(units) > len(units) / 2


def _counts_columns(row: _Row) -> bool:
    """Whether a row is ``,0,1``: the header that pandas gives a frame without names."""
    return len(row.cells) > 1 and row.cells == ["", *map(str, range(len(row.cells) - 1))]


def _select(lines: Lines, wanted: Callable[[str], object]) -> Lines:
    chosen = list(map(wanted, lines.texts))
    return Lines(list(compress(lines.numbers, chosen)), list(compress(lines.texts, chosen)))


def _readings(lines: Lines, comment: re.Pattern[str], options: TableOptions, delimiter: str | None) -> list[_Reading]:
    """The ways to split the lines that find data, the more usual first."""
    comments = _select(lines, comment.match)
    lines = _select(lines, lambda line: line.strip() and not comment.match(line))
    text = "\n".join(line.strip(" ") for line in lines.texts).replace("\t\t", "\t ")  # Tabs may align, as spaces do.
    ways: list[tuple[str | None, Splitter]] = []
    for mark in delimiter or [mark for mark in _HARD_DELIMITERS + " " if mark in text]:
        if mark == " ":
            ways += [(mark, split) for split in (split_words, _by_pattern(_WORD_OR_STAMP), _by_pattern(_PHRASE))]
        else:
            ways.append((mark, _by_character(mark)))
    if delimiter is None:
        ways.append((None, _whole_line))
    readings = [_Reading(lines, comments, *way, options) for way in ways]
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
        return not aligned or (other.is_regular and (other.is_exact or other.header is None))
    return any(str(other.delimiter) in cell for cell in spaced.text_cells)


def _check_single_column(name: str, best: _Reading, readings: list[_Reading]) -> None:
    """Refuses rows such as ``1,5`` where they may as well be one number as two."""
    single = next((one for one in readings if one.delimiter is None and one.share == 1), None)
    double = next((one for one in readings if one.delimiter in (",", " ") and one.share == 1 and one.width > 1), None)
    if not single or not double or double.header_agrees or Kind.DATE in single.body[0].kinds:
        return
    row = next(row for row in reversed(double.body) if len(row.cells) > 1)
    word = "comma" if double.delimiter == "," else "space"
    doubt = f"{name}, line {row.number}: {shown(row.text)} may be one number or several"
    remedy = f"Give the decimal mark of one with --decimal, or separate several with --delimiter {word}."
    if best is single or any(re.search(r"\d,0\d", row.text) for row in double.body):
        raise DataError(f"{doubt}. {remedy}")
    if word == "comma" and all(row.is_data for row in single.rows[single.first :][:100]):
        warn(f"{doubt}, and is read as several. {remedy}")


def find_layout(name: str, lines: Lines, options: TableOptions, *, can_wait: bool) -> TextLayout | None:
    """The layout that ``lines`` show. ``None`` asks for more lines, if the caller ``can_wait`` for them."""
    lines = Lines(lines.numbers[:SEARCHED_LINES], lines.texts[:SEARCHED_LINES])
    delimiter = options.delimiter
    if lines.texts and (declared := _DECLARATION.fullmatch(lines.texts[0].strip(" "))):
        delimiter, lines = delimiter or declared[1], Lines(lines.numbers[1:], lines.texts[1:])
    readings = _readings(lines, COMMENT, options, delimiter)
    if not readings and not (can_wait and len(lines.texts) < SEARCHED_LINES - 1):  # Each row may start with #7.
        readings = _readings(lines, SPACED_COMMENT, options, delimiter)
    readings = [one for one in readings if not any(_yields_to(one, other) for other in readings)]
    best = max(readings, key=_merit, default=None)
    if can_wait and len(lines.texts) < SEARCHED_LINES - 1 and (best is None or not best.is_certain):
        return None
    if best is None:
        if not any(line.strip() for line in lines.texts):
            raise DataError(f"{name} is empty{f' after --skip {options.skip}' if options.skip else ''}.")
        raise DataError(
            f"{name} has no rows of numbers up to line {lines.numbers[-1]}, which is {shown(lines.texts[-1])}. "
            "If it should have, see --delimiter, --skip and --encoding."
        )
    if delimiter is None and options.decimal is None:
        _check_single_column(name, best, readings)
    return best.layout(name)
