"""Finds the rows of a text table's header, above the first row of its data."""

import re
from itertools import pairwise, takewhile

from lagflow.support.errors import TableOptionError
from lagflow.support.messages import warn
from lagflow.tables.cells import Kind
from lagflow.tables.column_source import shown
from lagflow.tables.options import TableOptions

from .column_headings import Heading, are_notes, cannot_be_names, is_time_name, join_rows, note_share
from .delimiters import RULE, Row, Rows

_COMMENT_MARK = re.compile(r"^\s*(?:#+|%+|//)(?![,;]) *(?:(?:columns|fields|names|units) ?[:=] *)?", re.IGNORECASE)


class HeaderRows:
    """``main`` is the lowest row of names, if there is one. ``comments`` are the comment lines by their numbers."""

    def __init__(self, table: Rows, comments: dict[int, str], options: TableOptions) -> None:
        self._table, self._comments, self._options = table, comments, options
        self._top = self._find_top() if table.body and options.header is not False else []
        """The rows of names, with those of units and formats among them."""
        self._levels = self._find_levels() if len(self._top) > 1 else self._top
        self.main = self._levels[-1] if self._levels else None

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
        above = table.rows[: table.first]
        named = [row for row in above if table.names_columns(row)]
        settings = [row.number for row in above if named and row.has_value and row.number < named[-1].number]
        named = [row for row in named if row.number > max(settings, default=0)]
        if table.delimiter == " ":
            named = list(filter(None, map(table.as_header, named))) or named
        if not named and options.header:
            return [row for row in table.rows if row.filled >= table.filled][:1]
        if not named:
            first = table.rows[0]
            is_row = first.is_data and 2 * first.count(table.columns, Kind.TEXT) < max(len(table.columns), 1)
            return self._commented() if is_row or _is_notes(first) or RULE.fullmatch(first.text) else []
        top = [named.pop()]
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

    def read(self, name: str) -> tuple[Heading, int, bool]:
        """The names, the first line after the header, and whether the first column only names or numbers the rows."""
        assert self.main is not None
        below = (row for row in self._table.rows if row.number > self._top[-1].number)
        under = list(takewhile(self._is_under, below))
        shift = [""] if self._lacks_first_name(name, self.main) else []
        self._check(name, self.main, len(shift), [*self._top, *under][-1].number)
        notes = [row.cells for row in [*self._top, *under] if row not in self._levels]
        heading = join_rows([shift + row.cells for row in self._levels], notes)
        unnamed = heading.names[0].strip() in ("", "Unnamed: 0") or heading.names != self.main.cells
        for row in under:
            if self._names_index(row):
                heading.names[0], unnamed = row.cells[0], True
            elif row.has_value and note_share(row.cells) <= 0.8:
                warn(f"{name}, line {row.number}: {shown(row.text)} is taken as a part of the header.")
        row_names = bool(shift) or (unnamed and len(heading.names) > 1 and self._counts_rows())
        return heading, [*self._top, *under][-1].number + 1, row_names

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
        if not (words and row.has_value):
            return False
        if words == len(table.columns) > 1 or ("1" in row.cells and note_share(row.cells) > 0.8):
            return True  # The unit of a pure number is 1.
        timed = is_time_name(self.main.cells[0]) or table.body[0].kinds[0] is Kind.DATE
        return timed and 0 in table.columns and row.kinds[0] is Kind.TEXT and not any(map(str.isdigit, row.cells[0]))

    def _counts_rows(self) -> bool:
        numbers = [row.cells[0].strip() for row in reversed(self._table.body)]
        return all(each.isdecimal() and len(each) < 19 for each in numbers) and all(
            int(a) < int(b) for a, b in pairwise(numbers)
        )

    def _lacks_first_name(self, name: str, header: Row) -> bool:
        """R writes no name over the names of the rows. Decimal commas would also make the rows longer."""
        table, body = self._table, self._table.body
        if self._options.ragged or header.filled != len(header.cells) or is_time_name(header.cells[0]):
            return False
        if not (table.is_regular and table.filled == table.width == header.filled + 1):
            return False
        if len({row.cells[0] for row in body}) < len(body):
            return False
        ends_in_value = table.width - 1 in table.columns
        if all(row.text.startswith('"') for row in [header, *body]) and (self._counts_rows() or ends_in_value):
            return True
        from_one = self._counts_rows() and table.rows[table.first].cells[0] == "1"
        has_points = table.delimiter != "," or any("." in row.text for row in body)
        if (body[0].kinds[0] is not Kind.NUMBER or from_one) and has_points and ends_in_value and len(body) > 1:
            warn(f"{name}, line {header.number}: one name is lacking, so the first column is taken to name the rows.")
            return True
        return False

    def _check(self, name: str, header: Row, unnamed: int, last: int) -> None:
        table = self._table
        if table.delimiter == " " and len(header.cells) + unnamed != table.width and not self._options.ragged:
            raise TableOptionError(
                f"{name}, line {header.number}: this line has {len(header.cells)} words, but the rows have "
                f"{table.width} cells. Put names with spaces in quotes, or add --skip {last} --no-header."
            )
        before = next((row for row in table.rows if row.number == header.number - 1), None)
        if before is None or are_notes(before.cells) or _has_repeats(header) or _has_repeats(before):
            return
        alike = table.names_columns(before) and before.kinds == header.kinds
        if alike and (table.width > 1 or " " not in before.text.strip()):
            warn(
                f"{name}: line {header.number} is taken as the header, and line {before.number} as a title. "
                f"--skip {before.number} confirms this."
            )


def _is_notes(row: Row) -> bool:
    return Kind.TEXT in row.kinds and not row.has_value and are_notes(row.cells)


def _has_repeats(row: Row) -> bool:
    return len(set(row.cells)) < len(row.cells)
