"""Blocks of lines to columns of cells, without the comments, footers and other lines that are no rows."""

import csv
import itertools
import re
from collections.abc import Iterator

import numpy as np

from lagflow.support.errors import DataError
from lagflow.tables.cells import Kind, kind_of, missing_spellings
from lagflow.tables.column_source import Batch, Cells, Roles
from lagflow.tables.guesses import Guesses
from lagflow.tables.options import TableOptions
from lagflow.tables.remedies import Remedy, Unreadable

from .delimiters import Row, split_words
from .footers import Footers
from .layout import TextLayout
from .lines import COMMENT, SPACED_COMMENT, Lines

_UNUSUAL = re.compile(r"#|//|\n")
_TRAILING_COMMENT = re.compile(r'\s(?:#|//)\s[^"]*$')
_NO_WORDS = b"0123456789+-.,:/eETZ"
"""What numbers and ISO dates are made of."""
_FUSED_STARS = re.compile(r"(?<=\d)(?=\*\*)")
"""Fortran fills the whole of a field with stars, which leaves no space before it."""


class BlockSplitter:
    """Splits a regular block in a few calls, and any other block line by line.

    ``place`` stands before a line's number in a message. Without ``guesses`` this is a survey, which says nothing.
    """

    def __init__(
        self, place: str, layout: TextLayout, options: TableOptions, roles: Roles, guesses: Guesses | None
    ) -> None:
        self._place, self._layout, self._options, self._guesses = place, layout, options, guesses
        self._indices, self._timed = roles.wanted, roles.time is not None or guesses is None
        self._footers = Footers(layout, options, roles, self._doubt)
        self._missing = missing_spellings(options.missing_texts)
        self._header = [cell.strip() for cell in layout.header or ()]
        self._blank_start = re.compile(rf'^[ \t"{re.escape(layout.delimiter or "")}]*(?:[^\W\d]|$)', re.MULTILINE)
        """Among lines whose first cell may be blank, one that is empty or has a label."""
        self._rows: list[tuple[int, list[str]]] = []
        self._empty: list[int] = []
        """Lines of the empty rows since the last row of data. Those that end the file are dropped."""
        self._label_column = int(layout.row_names and 0 in layout.value_columns)
        self._last = 0
        """The line of the last row, once there is one."""

    def split(self, lines: Lines) -> Iterator[Batch]:
        if not (lines := lines.since(self._layout.first_line)).texts:
            return
        if self._holds_lines or (columns := self._split_together(lines.texts)) is None:
            yield from self._split_line_by_line(lines)
            return
        first, last = lines.numbers[0], lines.numbers[-1]
        self._last = last
        unbroken = last - first + 1 == len(lines.texts)
        yield Batch(np.arange(first, last + 1) if unbroken else np.array(lines.numbers), columns)

    def finish(self) -> Iterator[Batch]:
        for line in self._footers.finish(self._last):
            self._add(line)
            yield from self._batch()

    @property
    def _holds_lines(self) -> bool:
        """Whether what some earlier lines are depends on the next row."""
        return bool(self._empty or self._footers.held or self._footers.is_apart)

    def _batch(self) -> Iterator[Batch]:
        rows, self._rows = self._rows, []
        if rows:
            yield Batch(np.array([number for number, _ in rows]), [[row[i] for _, row in rows] for i in self._indices])

    def _split_line_by_line(self, lines: Lines) -> Iterator[Batch]:
        """The rows above a bad line are handed over before it is refused, since a stream must not lose them."""
        is_clear, split, width = False, self._layout.split, self._layout.width
        try:
            for number, text in zip(*lines, strict=True):
                cells = split(text)
                # Most lines are plain rows, even in a block that has others.
                label = "".join(cells[: self._label_column + 1]) if len(cells) == width else ""
                is_plain = label[:1].isdigit() and label[-1].isdigit() and cells[:1] != self._header[:1]
                if is_plain and is_clear and not _UNUSUAL.search(text):
                    self._rows.append((number, cells))
                    self._last = number
                else:
                    yield from self._take(Row(number, text, split, self._missing))
                    is_clear = self._last > 0 and not (self._holds_lines or self._options.left_out)
        except DataError:
            yield from self._batch()
            raise
        yield from self._batch()

    def _take(self, line: Row) -> Iterator[Batch]:
        if self._is_comment(line):
            return
        if self._layout.width - 1 in self._layout.value_columns and ("#" in line.text or "//" in line.text):
            line = Row(line.number, _TRAILING_COMMENT.sub("", line.text), self._layout.split, self._missing)
        line.is_numbered = self._label_column > 0
        if not line.label:
            self._footers.is_apart |= self._last > 0
            self._empty_row(line)
        elif [cell.strip() for cell in line.cells] == self._header:
            self._doubt(line.number, "repeats of the header are skipped.", doubtful=False)
        else:
            # A statistic is checked against all the rows above it, so the reader must have had those.
            is_checked = self._footers.may_be_among({line.label})
            yield from self._batch() if is_checked else ()
            for row in self._footers.rows(line):
                self._add(row)
                yield from self._batch() if is_checked else ()

    def _split_together(self, texts: list[str]) -> list[Cells] | None:
        width, text = self._layout.width, "\n".join(texts)
        marked = any(mark in text for mark in ("#", "%", "//", "`"))
        if marked and (any(map(COMMENT.match, texts)) or any(map(_TRAILING_COMMENT.search, texts))):
            return None
        if self._options.left_out or (cells := self._all_cells(texts, text)) is None:
            return None
        first = cells[::width] + (cells[1::width] if self._label_column else [])
        is_numeric = all(first) and not "".join(first).encode().translate(None, _NO_WORDS)
        if not is_numeric or (self._header and self._header[0] in first):
            labels = set(map(str.strip, first))
            if self._footers.may_be_among(labels) or not labels.isdisjoint(self._header[:1]):
                return None
            if "" in labels and self._blank_start.search(text):
                return None
        return [cells[index::width] for index in self._indices]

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

    def _add(self, line: Row) -> None:
        number, text, cells, width = line.number, line.text, line.cells, self._layout.width
        if len(cells) == 1 < width and '"' in text and len(text) > csv.field_size_limit() and self._guesses:
            raise DataError(
                f"{self._place} {number}: a cell is longer than {csv.field_size_limit():,} characters, "
                "the limit in a line with quotation marks."
            )
        if "\n" in text and self._guesses:
            self._check_quotes(number, text)
        if len(cells) < width and self._layout.delimiter == " ":
            cells = self._layout.split(_FUSED_STARS.sub(" ", text))
        if len(cells) != width and self._guesses and not self._options.ragged:
            self._check_length(number, cells)
        self._last = number
        self._release_empty_rows()
        self._rows.append((number, cells + [""] * (width - len(cells))))

    def _is_comment(self, line: Row) -> bool:
        """A line such as ``#7,1.5`` is a row, if the first column is text."""
        if 0 in self._layout.value_columns or SPACED_COMMENT.match(line.text):
            return bool(COMMENT.match(line.text))
        return bool(COMMENT.match(line.text)) and not (len(line.cells) == self._layout.width and line.has_value)

    def _empty_row(self, line: Row) -> None:
        choice, width = self._options.empty_rows, self._layout.width
        if self._timed or choice == "skip" or self._footers.held:
            return
        if choice == "gap" or (width == 1 and '"' in line.text):
            self._release_empty_rows()
            self._rows.append((line.number, [""] * width))
        elif (self._last and width == 1) or (width > 1 and self._layout.delimiter != " " and line.text.strip(" ")):
            self._empty.append(line.number)

    def _release_empty_rows(self) -> None:
        numbers, self._empty = self._empty, []
        if numbers and self._layout.width == 1:
            self._doubt(numbers[0], "empty lines are skipped. If they are missing samples, add --empty-rows gap.")
        elif numbers:
            advice = "If they are not, add --empty-rows skip."
            self._doubt(numbers[0], f"rows of empty cells count as missing samples. {advice}")
            self._rows += [(number, [""] * self._layout.width) for number in numbers]

    def _check_quotes(self, number: int, text: str) -> None:
        """Two stray quotation marks would hide the rows between them in one cell."""
        layout = self._layout
        first, *later = (Row(number, line.replace('"', ""), layout.split, self._missing) for line in text.split("\n"))
        if len(first.cells) >= layout.width and any(len(row.cells) >= layout.width and row.has_value for row in later):
            raise DataError(f"{self._place} {number}: a quotation mark is not closed before the next row.")

    def _check_length(self, number: int, cells: list[str]) -> None:
        """Refuses a short or long row if its cells may have moved out of their columns."""
        layout = self._layout
        numbers = {index for index, cell in enumerate(cells) if kind_of(cell, self._missing) is Kind.NUMBER}
        remedies = [Remedy({"ragged": True}, "its cells fill the columns from the left")]
        if len(cells) > layout.width and "".join(cells[layout.width :]).strip() and numbers - layout.value_columns:
            cause = "cells may have moved. Check for a decimal comma or a stray delimiter"
            if not self._last and layout.header:
                remedies.append(Remedy({"header": False}, "the line above is a title"))
        elif len(cells) <= min(layout.value_columns, default=0) and 0 in numbers:
            cause = "its number stands in a column of text"
            remedies = [Remedy({"skip": number - 2}, "the table starts on the line above"), *remedies]
        elif 1 < len(cells) < layout.width and layout.delimiter == " ":
            cause = "spaces do not show which is missing. Write NaN in its place"
        else:
            return
        place = f"{self._place} {number}"
        raise Unreadable(
            f"{place}: the row has {len(cells)} cells where the table has {layout.width}, and {cause}.", *remedies
        )

    def _doubt(self, number: int, text: str, topic: str = "", *, doubtful: bool = True) -> None:
        if self._guesses:
            self._guesses.note(f"{self._place} {number}", text, topic, doubtful=doubtful)
