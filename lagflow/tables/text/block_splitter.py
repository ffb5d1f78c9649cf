"""Blocks of lines to columns of cells, without the comments, footers and other lines that are no rows."""

import bisect
import csv
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from lagflow.support.errors import DataError, TableOptionError
from lagflow.support.messages import warn
from lagflow.tables.cells import VALUES, Kind, kind_of, missing_spellings
from lagflow.tables.column_source import Batch, Cells, shown
from lagflow.tables.options import TableOptions

from .delimiters import split_words
from .footers import FOOTER_LINES, STATISTICS, TOTALS
from .layout import TextLayout
from .lines import COMMENT, SPACED_COMMENT, Lines

_UNUSUAL = re.compile(r"#|//|\n")
_TRAILING_COMMENT = re.compile(r'\s(?:#|//)\s[^"]*$')


class BlockSplitter:
    """Splits a regular block in a few calls, and any other block line by line.

    ``place`` stands before a line's number in a message.
    """

    def __init__(
        self, place: str, layout: TextLayout, options: TableOptions, indices: Sequence[int], *, timed: bool
    ) -> None:
        self.totals = TOTALS
        self._statistics = set(STATISTICS | TOTALS)
        """Less those that have turned out to be the labels of ordinary rows."""
        self._footer: list[tuple[int, str]] = []
        """The lines since the last row, if they look like a footer. They are one if no row follows."""
        self._after_blank = False
        self.quiet = False
        self._place, self._layout, self._options = place, layout, options
        self._indices, self._timed = indices, timed
        self._missing = missing_spellings(options.missing_texts)
        self._header = [cell.strip() for cell in layout.header or ()]
        self._empty: list[int] = []
        """Lines of the empty rows since the last row of data. Those that end the file are dropped."""
        self._started = False
        self._warned: set[str] = set()

    def split(self, lines: Lines) -> Iterator[Batch]:
        if lines.numbers[0] < self._layout.first_line:
            start = bisect.bisect_left(lines.numbers, self._layout.first_line)
            lines = Lines(lines.numbers[start:], lines.texts[start:])
        if not lines.texts:
            return
        if self._holds_lines or (columns := self._split_together(lines.texts)) is None:
            yield from self._split_line_by_line(lines)
            return
        self._started = True
        first, last = lines.numbers[0], lines.numbers[-1]
        unbroken = last - first + 1 == len(lines.texts)
        yield Batch(np.arange(first, last + 1) if unbroken else np.array(lines.numbers), columns)

    @property
    def _holds_lines(self) -> bool:
        """Whether what some earlier lines are depends on the next row."""
        return bool(self._empty or self._footer or self._after_blank)

    def _split_line_by_line(self, lines: Lines) -> Iterator[Batch]:
        """The rows above a bad line are handed over before it is refused, since a stream must not lose them."""
        rows: list[tuple[int, list[str]]] = []
        failure, is_clear = None, False
        split, width, special = self._layout.split, self._layout.width, {*self._statistics, *self._header[:1]}
        try:
            for number, text in zip(*lines, strict=True):
                cells = split(text)
                # Most lines are plain rows, even in a block that has others.
                is_plain = len(cells) == width and cells[0][:1].isdigit() and cells[0] not in special
                if is_plain and is_clear and not _UNUSUAL.search(text):
                    rows.append((number, cells))
                else:
                    rows += self._rows_or_footer(number, text, cells)
                    is_clear = self._started and not self._holds_lines
        except DataError as error:
            failure = error
        if rows:
            numbers = np.array([number for number, _ in rows])
            yield Batch(numbers, [[cells[index] for _, cells in rows] for index in self._indices])
        if failure:
            raise failure

    def _split_together(self, texts: list[str]) -> list[Cells] | None:
        layout = self._layout
        text = "\n".join(texts)
        marked = any(mark in text for mark in ("#", "%", "//", "`"))
        if marked and (any(map(COMMENT.match, texts)) or any(map(_TRAILING_COMMENT.search, texts))):
            return None
        if (cells := self._all_cells(texts, text)) is None:
            return None
        leading = set(map(str.strip, cells[:: layout.width]))
        if not leading.isdisjoint([*self.totals, *self._statistics, *self._header[:1]]):
            return None
        if "" in leading and (self._has_empty_row(text) or _label(cells[-layout.width :]) in self._statistics):
            return None
        return [cells[index :: layout.width] for index in self._indices]

    def _has_empty_row(self, text: str) -> bool:
        return "\n\n" in f"\n{text}\n".translate(str.maketrans("", "", f' \t"{self._layout.delimiter or ""}'))

    def _all_cells(self, texts: list[str], text: str) -> list[str] | None:
        """The cells row after row, if every row has the full width."""
        delimiter, width = self._layout.delimiter, self._layout.width
        if '"' not in text and delimiter is None:
            return texts
        if '"' not in text and delimiter not in (None, " "):
            regular = set(map(str.count, texts, itertools.repeat(str(delimiter)))) == {width - 1}
            return text.replace("\n", str(delimiter)).split(delimiter) if regular else None
        if text.count("\n") >= len(texts):
            return None
        try:
            if delimiter in (None, " "):
                plain = self._layout.split is split_words and '"' not in text
                rows = list(map(str.split if plain else self._layout.split, texts))
            else:
                rows = list(csv.reader(texts, delimiter=str(delimiter), skipinitialspace=True))
        except csv.Error:
            return None
        regular = len(rows) == len(texts) and set(map(len, rows)) == {width}
        return list(itertools.chain.from_iterable(rows)) if regular else None

    def finish(self) -> None:
        if self._footer:
            number, text = self._footer[0]
            what = "a row of totals is" if len(self._footer) == 1 and _label(self._layout.split(text)) in TOTALS else ""
            self._warn(number, f"{what or f'the footer from {shown(text)} on is'} skipped.")

    def _rows_or_footer(self, number: int, text: str, cells: list[str]) -> list[tuple[int, list[str]]]:
        label = _label(cells)
        if not label or (COMMENT.match(text) and not self._is_label(text)):
            self._after_blank |= self._started and not label
            return self._rows(number, text, cells)
        if self._started and len(self._footer) < FOOTER_LINES and self._may_be_footer(label, cells):
            self._footer.append((number, text))
            return []
        held, self._footer, self._after_blank = self._footer, [], False
        rows = []
        for line, earlier in held:
            rows += self._rows(line, earlier, split := self._layout.split(earlier))
            if _label(split) not in self.totals:
                self._statistics.discard(_label(split))
        self._statistics.discard(label if label not in self.totals else "")
        return rows + self._rows(number, text, cells)

    def _may_be_footer(self, label: str, cells: list[str]) -> bool:
        """A statistic, each of which comes once; or, set apart from rows that start with a value, any words."""
        if label in self._statistics:
            return all(_label(self._layout.split(text)) != label for _, text in self._footer)
        apart = self._after_blank or bool(self._footer)
        worded = not label.lstrip("+-.")[:1].isdigit() and kind_of(label, self._missing) is Kind.TEXT
        return apart and worded and (0 in self._layout.value_columns or len(cells) != self._layout.width)

    def _rows(self, number: int, text: str, cells: list[str]) -> list[tuple[int, list[str]]]:
        """The rows that a line adds: none, itself, or the empty rows before it as well."""
        layout = self._layout
        if COMMENT.match(text) and not self._is_label(text):
            return []
        if layout.width - 1 in layout.value_columns and ("#" in text or "//" in text):
            cells = layout.split(text := _TRAILING_COMMENT.sub("", text))
        if len(cells) == 1 < layout.width and '"' in text and len(text) > csv.field_size_limit() and not self.quiet:
            raise DataError(
                f"{self._place} {number}: a cell is longer than {csv.field_size_limit():,} characters, "
                "the limit in a line with quotation marks."
            )
        if not "".join(cells).strip():
            return self._empty_row(number, text)
        if "\n" in text and not self.quiet:
            self._check_quotes(number, text)
        if self._is_not_data(number, cells):
            return []
        if len(cells) != layout.width:
            self._check_length(number, cells)
            cells += [""] * (layout.width - len(cells))
        self._started = True
        return [*self._release_empty_rows(), (number, cells)]

    def _is_label(self, text: str) -> bool:
        """Whether a line such as ``#7,1.5`` is a row whose first column is text."""
        layout = self._layout
        if 0 in layout.value_columns or SPACED_COMMENT.match(text):
            return False
        cells = layout.split(text)
        return len(cells) == layout.width and any(kind_of(cell, self._missing) in VALUES for cell in cells)

    def _empty_row(self, number: int, text: str) -> list[tuple[int, list[str]]]:
        choice, width = self._options.empty_rows, self._layout.width
        if self._timed or choice == "skip":
            return []
        if choice == "gap" or (width == 1 and '"' in text):
            return [*self._release_empty_rows(), (number, [""] * width)]
        if (self._started and width == 1) or (width > 1 and self._layout.delimiter != " " and text.strip(" ")):
            self._empty.append(number)
        return []

    def _release_empty_rows(self) -> list[tuple[int, list[str]]]:
        if not self._empty:
            return []
        numbers, self._empty = self._empty, []
        if self._layout.width == 1:
            self._warn(numbers[0], "empty lines are skipped. If they are missing samples, add --empty-rows gap.")
            return []
        self._warn(numbers[0], "rows of empty cells count as missing samples. If they are not, add --empty-rows skip.")
        return [(number, [""] * self._layout.width) for number in numbers]

    def _is_not_data(self, number: int, cells: list[str]) -> bool:
        """Whether a line is the header again, a row of totals or a logger's message."""
        first = cells[0].strip()
        if self._header and first == self._header[0] and [cell.strip() for cell in cells] == self._header:
            return True
        if first in self.totals:
            self._warn(number, "a row of totals is skipped.")
            return True
        if self._layout.width > 1 and 0 in self._layout.value_columns and first[:1].isalpha():
            alone = self._layout.delimiter == " " or not "".join(cells[1:]).strip()
            if alone and all(kind_of(cell, self._missing) in (Kind.TEXT, Kind.BLANK) for cell in cells):
                self._warn(number, "lines of plain text among the rows are skipped.")
                return True
        return False

    def _check_quotes(self, number: int, text: str) -> None:
        """Two stray quotation marks would hide the rows between them in one cell."""
        layout = self._layout
        first, *later = (layout.split(line.replace('"', "")) for line in text.split("\n"))
        if len(first) >= layout.width and any(
            len(cells) >= layout.width and any(kind_of(cell, self._missing) in VALUES for cell in cells)
            for cells in later
        ):
            raise DataError(f"{self._place} {number}: a quotation mark is not closed before the next row.")

    def _check_length(self, number: int, cells: list[str]) -> None:
        """Refuses a short or long row if its cells may have moved out of their columns."""
        layout = self._layout
        if self._options.ragged:
            return
        if len(cells) < layout.width:
            if len(cells) <= min(layout.value_columns, default=0) and kind_of(cells[0], self._missing) is Kind.NUMBER:
                cause = "its number stands in a column of text. If the table starts further down, add --skip"
            elif layout.delimiter == " " and len(cells) > 1:
                cause = "spaces do not show which is missing. Write NaN in its place"
            else:
                return
        else:
            if not "".join(cells[layout.width :]).strip():
                return
            spare = (cell for index, cell in enumerate(cells) if index not in layout.value_columns)
            if not any(kind_of(cell, self._missing) is Kind.NUMBER for cell in spare):
                return
            cause = "cells may have moved. Check for a decimal comma, a stray delimiter or a title (see --no-header)"
        raise TableOptionError(
            f"{self._place} {number}: the row has {len(cells)} cells where the table has {layout.width}, and "
            f"{cause}, or add --ragged to fill the columns from the left."
        )

    def _warn(self, number: int, message: str) -> None:
        if not self.quiet and message not in self._warned:
            self._warned.add(message)
            warn(f"{self._place} {number}: {message}")


def _label(cells: list[str]) -> str:
    return next(filter(None, map(str.strip, cells)), "")
