"""Finds the rows of a text table's header, above the first row of its data."""

import re
from itertools import pairwise, takewhile, zip_longest

import numpy as np

from lagflow.tables.cells import Kind, any_number
from lagflow.tables.column_choice import folded
from lagflow.tables.column_source import shown
from lagflow.tables.guesses import Guesses
from lagflow.tables.options import TableOptions
from lagflow.tables.remedies import Remedy, Unreadable

from .column_headings import Heading, are_notes, cannot_be_names, is_time_name, join_rows, note_share
from .delimiters import BODY_ROWS, RULE, Row, Rows, Texts, by_character

_COMMENT_MARK = re.compile(r"^\s*(?:#+|%+|//)(?![,;]) *(?:(?:columns|fields|names|units) ?[:=] *)?", re.IGNORECASE)


class HeaderRows:
    """``main`` is the lowest row of names, if there is one."""

    def __init__(self, table: Rows, comments: Texts, options: TableOptions) -> None:
        self._table, self._comments, self._options = table, comments, options
        self._first_rows = [row for row in table.rows[table.first :][:BODY_ROWS] if table.fits(row)]
        self._top = self._find_top() if table.body and options.header is not False else []
        """The rows of names, with those of units and formats among them."""
        self._levels = self._find_levels() if len(self._top) > 1 else self._top
        self.main = self._levels[-1] if self._levels else None
        self.explained = {row.number for row in self._levels}
        """The lines whose reading needs no further word."""

    @property
    def needs_rows(self) -> bool:
        """Whether the header's reading rests on more rows than are in sight, so that a stream has to wait."""
        table, main, options = self._table, self.main, self._options
        if main is None or len(table.rows) > table.first + BODY_ROWS - 1:
            return False
        if not self._first_rows or any(row.has_value and row.number > main.number for row in table.rows[: table.first]):
            return True
        if table.body[0].kinds[0] is Kind.TEXT and options.time and not options.time[0].isdigit():
            return folded(options.time.split(",")[0]) not in map(folded, main.cells)  # These may be settings.
        is_unnamed = _is_unnamed(main.cells[0]) or len(self._levels) > 1 or main.filled < table.filled
        return is_unnamed and options.columns is None and (self._counts_rows() or main.filled < table.filled)

    @property
    def passes_over_names(self) -> bool:
        """Whether a wider row of names stands nearer to the data, as if the lines were split in the wrong way."""
        table, main = self._table, self.main
        nearer = (row for row in table.rows[: table.first] if main and row.number > main.number)
        return any(table.names_columns(row) and row.filled > table.width and not are_notes(row.cells) for row in nearer)

    def _find_top(self) -> list[Row]:
        table, options = self._table, self._options
        if options.header and options.skip:
            return table.rows[:1]
        if named := self._rows_of_words():
            return self._adjoining(named)
        first = table.rows[0]
        if table.first == 1 and first.filled == 1 and table.width == 2 and self._is_from_r(first):
            return [first]
        if options.header:
            return [row for row in table.rows if row.filled >= table.filled][:1]
        is_row = first.is_data and 2 * first.count(table.columns, Kind.TEXT) < max(len(table.columns), 1)
        return self._commented() if is_row or _is_notes(first) or RULE.fullmatch(first.text) else []

    def _rows_of_words(self) -> list[Row]:
        """Those that could name the columns, below the last of any settings."""
        table = self._table
        above = table.rows[: table.first]
        named = list(filter(table.names_columns, above))
        settings = [row.number for row in above if named and row.has_value and row.number < named[-1].number]
        named = [row for row in named if row.number > max(settings, default=0)]
        return list(filter(None, map(table.as_header, named))) or named if table.delimiter == " " else named

    def _adjoining(self, named: list[Row]) -> list[Row]:
        """The lowest, with the names above it if it holds units, and then the groups directly above those."""
        table, top = self._table, [named.pop()]
        above = table.rows[: table.first]
        for row in reversed(named):
            adjoining = row.cells if row.number == top[0].number - 1 else ()
            if not are_notes(top[0].cells, adjoining) or row.filled < top[0].filled:
                break
            top.insert(0, row)
        for row in reversed(above):
            if row.number == top[0].number - 1 and not row.has_value and len(row.cells) == len(top[0].cells) > 1:
                top.insert(0, row)
        only_notes = table.width > 1 and all(_is_notes(row) and cannot_be_names(row.cells) for row in above)
        return [*self._commented(), *top] if only_notes else top

    def _commented(self) -> list[Row]:
        """``# time,x``, as NumPy writes it, directly above the data or above its units."""
        table, rows = self._table, list[Row]()
        number = table.rows[0].number - 1
        if listed := self._listed_names(max((each for each in self._comments if each <= number), default=0)):
            return [listed]
        while number in self._comments and "```" not in self._comments[number]:
            text = _COMMENT_MARK.sub("", self._comments[number])
            row = table.as_header(table.row(number, text))
            number -= 1
            if row and table.names_columns(row) and not (table.width == 1 and " " in text):
                rows.insert(0, row)
                continue
            has_names = not all(are_notes(row.cells) for row in rows)
            # Too often, a sentence further up has as many words or commas as the table has columns.
            is_prose = not RULE.fullmatch(text) and (table.delimiter == " " or bool(re.search("[,;\t]", text)))
            if has_names or is_prose or table.width <= 2:
                break
        return rows

    def _listed_names(self, number: int) -> Row | None:
        """A comment that lists a name for each column with commas, though the rows have spaces."""
        table = self._table
        row = table.row(number, _COMMENT_MARK.sub("", self._comments.get(number, "")), by_character(","))
        fits = table.delimiter == " " and len(row.cells) == row.filled == table.width > 2
        return row if fits and table.names_columns(row) and not are_notes(row.cells) else None

    def _find_levels(self) -> list[Row]:
        """The rows of names, from the groups down."""
        top, names_columns = self._top, self._table.names_columns
        levels: list[Row] = []
        for row in top:
            above = levels[-1].cells if levels and levels[-1].filled >= row.filled else ()
            if not are_notes(row.cells, above):
                levels.append(row)
        named = [row for row in top if names_columns(row) and row.filled >= top[-1].filled]
        if levels and levels[-1] in named:
            return levels
        # Names such as V and A read as units, but a title does not fill the row as they do.
        main = min(named or top[-1:], key=lambda row: cannot_be_names(row.cells))
        return [*(row for row in levels if row.number < main.number), main]

    def read(self, name: str, guesses: Guesses) -> tuple[Heading, int, bool]:
        """The names, the first line after the header, and whether the first column only names or numbers the rows."""
        assert self.main is not None
        below = [row for row in self._table.rows if row.number > self._top[-1].number]
        under = list(takewhile(self._is_under, below))
        last = [*self._top, *under][-1].number
        shift = [""] if self._lacks_first_name(name, self.main, guesses) else []
        self._check(name, self.main, len(shift), last, below[len(under) :])
        self._doubt_title(name, self.main, guesses)
        notes = [row.cells for row in [*self._top, *under] if row not in self._levels]
        heading = join_rows([shift + row.cells for row in self._levels], notes)
        # Over its row numbers, pandas writes what each row of a header holds, or gives them a row of their own.
        is_index = heading.names != self.main.cells and heading.names[0] == self.main.cells[0]
        is_index &= all(row.cells[0].strip() for row in self._levels)
        for row in under:
            if self._names_index(row):
                heading.names[0], is_index = row.cells[0], True
            elif row.has_value and note_share(row.cells) <= 0.8:
                text = f"{shown(row.text)} is taken as a part of the header. If it is a row, add --leave-out none."
                guesses.doubt(f"{name}, line {row.number}", text)
                self.explained.add(row.number)
        is_index &= all(row.cells[0].strip() == str(count) for count, row in enumerate(self._first_rows))
        counts = is_index or (_is_unnamed(heading.names[0]) and self._counts_rows())
        return heading, last + 1, bool(shift) or (counts and len(heading.names) > 1)

    def _names_index(self, row: Row) -> bool:
        """Under several rows of names, pandas gives that of the first column a row of its own."""
        alone = row.filled == 1 and row.kinds[0] is Kind.TEXT and len(row.cells) == self._table.width > 1
        return alone and len(self._top) > 1 and 0 in self._table.columns and not are_notes(row.cells)

    def _is_under(self, row: Row) -> bool:
        """Units, formats, a rule, or settings with a word where the time would be."""
        assert self.main is not None
        table = self._table
        if _is_notes(row) or (RULE.fullmatch(row.text) and not row.is_data) or self._names_index(row):
            return True
        words = row.count(table.columns, Kind.TEXT)
        if not (words and row.has_value) or "none" in self._options.left_out:
            return False
        if words == len(table.columns) > 1 or ("1" in row.cells and note_share(row.cells) > 0.8):
            return True  # The unit of a pure number is 1.
        if 0 not in table.columns or row.kinds[0] is not Kind.TEXT or any(map(str.isdigit, row.cells[0])):
            return False
        time = folded((self._options.time or "").split(",")[0])
        is_dated = table.body[0].kinds[0] is Kind.DATE
        if time:
            return time in ("1", folded(self.main.cells[0])) and (is_dated or is_time_name(self.main.cells[0]))
        return is_dated or (is_time_name(self.main.cells[0]) and not self._is_like_the_rows(row))

    def _is_like_the_rows(self, row: Row) -> bool:
        """Whether none of its numbers is further from those of the next rows than they are spread."""
        cells = zip_longest(*(each.cells for each in [row, *self._first_rows]), fillvalue="")
        columns = np.array([[float(any_number(cell)) for cell in column] for column in cells])
        low, high = (each.reduce(columns[:, 1:], axis=1, initial=np.nan) for each in (np.fmin, np.fmax))
        return not (np.abs(columns[:, 0] - (low + high) / 2) > 1.5 * (high - low)).any()

    def _counts_rows(self) -> bool:
        counts = [int(row.cells[0]) for row in self._first_rows if re.fullmatch(r"\s*\d{1,18}\s*", row.cells[0])]
        return len(counts) == len(self._first_rows) and all(a < b for a, b in pairwise(counts))

    def _is_from_r(self, header: Row) -> bool:
        """R puts the names of columns and of rows in quotation marks, and no measurement."""
        return all(row.text.startswith('"') for row in [header, *self._first_rows]) and self._counts_rows()

    def _lacks_first_name(self, name: str, header: Row, guesses: Guesses) -> bool:
        """R writes no name over the names of the rows. Decimal commas would also make the rows longer."""
        table, rows = self._table, self._first_rows
        is_one_short = table.is_regular and table.filled == table.width == header.filled + 1 == len(header.cells) + 1
        if self._options.ragged or not is_one_short or len({row.cells[0] for row in rows}) < len(rows) or not rows:
            return False
        if self._is_from_r(header):
            return True
        if is_time_name(header.cells[0]) or table.width - 1 not in table.columns:
            return False
        if all(row.text.startswith('"') for row in [header, *rows]):
            return True
        are_names = rows[0].kinds[0] is not Kind.NUMBER or (self._counts_rows() and rows[0].cells[0] == "1")
        has_points = table.delimiter != "," or any("." in row.text for row in rows)
        if is_lacking := are_names and has_points and len(rows) > 1:
            text = "a name is lacking, so the first column is taken to name the rows. If not, add --ragged."
            guesses.doubt(f"{name}, line {header.number}", text)
        return is_lacking

    def _check(self, name: str, header: Row, unnamed: int, last: int, below: list[Row]) -> None:
        table, line = self._table, header.number
        unread = takewhile(lambda row: not (row.is_data or row.has_only_marks(table.columns)), below)
        words = [row for row in unread if row.count(table.columns, Kind.TEXT) > 1]
        if table.delimiter == " " and len(header.cells) + unnamed != table.width and not self._options.ragged:
            cause = f"it has {len(header.cells)} words over {table.width} cells. Put names with spaces in quotes"
        elif table.delimiter != " " and words:
            line, last, cause = words[0].number, words[-1].number, "its words fit neither the names above nor the rows"
        else:
            return
        remedy = Remedy({"skip": last, "header": False}, "the columns can be chosen by position")
        raise Unreadable(f"{name}, line {line}: {cause}.", remedy)

    def _doubt_title(self, name: str, header: Row, guesses: Guesses) -> None:
        table = self._table
        before = next((row for row in table.rows if row.number == header.number - 1), None)
        if before is None or are_notes(before.cells) or _has_repeats(header) or _has_repeats(before):
            return
        alike = table.names_columns(before) and before.kinds == header.kinds
        if alike and (table.width > 1 or " " not in before.text.strip()):
            text = f"line {header.number} is taken as the header, and line {before.number} as a title."
            guesses.doubt(name, f"{text} --skip {before.number} confirms this.")


def _is_unnamed(name: str) -> bool:
    return name.strip() in ("", "Unnamed: 0")


def _is_notes(row: Row) -> bool:
    return Kind.TEXT in row.kinds and not row.has_value and are_notes(row.cells)


def _has_repeats(row: Row) -> bool:
    return len(set(row.cells)) < len(row.cells)
