"""Text tables: lines to columns of cells."""

import bisect
import csv
import io
import itertools
import os
import re
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..support.errors import DataError
from ..support.messages import warn
from ..support.text import reading
from .cells import VALUES, Kind, kind_of, missing_spellings
from .layout import SEARCHED_LINES, TextLayout, find_layout, split_words
from .lines import COMMENT, LINE_LENGTH, SPACED_COMMENT, LineReader, Lines
from .options import TableOptions
from .source import Batch, Cells, as_text, column_names, shown

SAMPLE_ROWS = 200
_TOTALS = frozenset(
    spell(word) + colon
    for word in ("total", "totals", "grand total", "sum", "summe", "average", "mean")
    for spell in (str.lower, str.upper, str.title, str.capitalize)
    for colon in ("", ":")
)
_STARTS_WITH_NUMBER = re.compile(r'[\s"+.-]*\d')
_TRAILING_COMMENT = re.compile(r'\s(?:#|//)\s[^"]*$')


class DelimitedSource:
    """A `Source` for a text file or stream. ``path`` lets it open a file a second time, to look ahead."""

    row_word = "line"

    def __init__(self, file: io.BufferedIOBase, name: str, path: Path | None, options: TableOptions) -> None:
        self.name, self._options = name, options
        self.size = _file_size(file)
        self.live = self.size is None
        self._path = None if self.live else path
        self._reader = LineReader(file, name, options.encoding, options.skip)
        self._blocks = iter(self._reader)
        self._head, self._layout = self._read_head()
        self.sees_all = self._path is not None or self.bytes_read == self.size
        self.delimiter = self._layout.delimiter
        header = self._layout.header or [""] * self._layout.width
        self.names = column_names(header)
        self.sample: list[list[str]] = [[] for _ in self.names]
        end = bisect.bisect_left(self._head.numbers, self._layout.first_line) + SAMPLE_ROWS
        top = Lines(self._head.numbers[:end], self._head.texts[:end])
        for batch in self._survey([top], range(len(self.names))):
            self.sample = list(map(as_text, batch.columns))
        if self._reader.decoder.guessed and not "".join(header).isascii():
            odd = next(name for name in header if not name.isascii())
            warn(f"{name} is not UTF-8 and is read as Windows-1252. If {shown(odd)} looks wrong, add --encoding.")

    @property
    def bytes_read(self) -> int:
        return self._reader.bytes_read

    def _read_head(self) -> tuple[Lines, TextLayout]:
        numbers: list[int] = []
        texts: list[str] = []
        while True:
            block = next(self._blocks, None)
            if block is not None:
                numbers += block.numbers
                texts += block.texts
                if self._needs_more(len(texts), block):
                    continue
            head = Lines(numbers, texts)
            if layout := find_layout(self.name, head, self._options, can_wait=self.live and block is not None):
                return head, layout

    def _needs_more(self, count: int, block: Lines) -> bool:
        if not self.live:
            return count < SEARCHED_LINES and self.bytes_read < LINE_LENGTH
        # A long banner is not searched again for each of its lines.
        return len(block.texts) == 1 and count > 50 and count % 50 > 0 and not _STARTS_WITH_NUMBER.match(block.texts[0])

    def batches(self, indices: Sequence[int], *, timed: bool) -> Iterator[Batch]:
        splitter = _Splitter(self.name, self._layout, self._options, indices, timed=timed)
        if sum(cell.strip() in _TOTALS for cell in self.sample[0]) > 1:
            splitter.totals = frozenset()  # They are labels of ordinary rows.
        for lines in itertools.chain([self._head], self._blocks):
            yield from splitter.split(lines)

    def look_ahead(self, index: int) -> Iterator[list[str]]:
        if self._path is None:
            yield from (as_text(batch.columns[0]) for batch in self._survey([self._head], [index]))
            return
        with reading(self.name), open(self._path, "rb") as file:
            blocks = LineReader(file, self.name, self._options.encoding, self._options.skip)
            yield from (as_text(batch.columns[0]) for batch in self._survey(blocks, [index]))

    def _survey(self, blocks: Iterable[Lines], indices: Sequence[int]) -> Iterator[Batch]:
        """Reads without complaint: whatever is wrong is reported when its turn comes."""
        splitter = _Splitter(self.name, self._layout, replace(self._options, ragged=True), indices, timed=True)
        splitter.totals, splitter.quiet = frozenset(), True
        with suppress(DataError):
            for lines in blocks:
                yield from splitter.split(lines)


def _file_size(file: io.BufferedIOBase) -> int | None:
    try:
        status = os.fstat(file.fileno())
    except (OSError, ValueError):
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None


class _Splitter:
    """Splits a regular block in a few calls, and any other block line by line."""

    def __init__(
        self, name: str, layout: TextLayout, options: TableOptions, indices: Sequence[int], *, timed: bool
    ) -> None:
        self.totals = _TOTALS
        self.quiet = False
        self._name, self._layout, self._options = name, layout, options
        self._indices, self._timed = indices, timed
        self._missing = missing_spellings(options.missing)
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
        if not self._empty and (columns := self._split_together(lines.texts)) is not None:
            self._started = True
            first, last = lines.numbers[0], lines.numbers[-1]
            unbroken = last - first + 1 == len(lines.texts)
            yield Batch(np.arange(first, last + 1) if unbroken else np.array(lines.numbers), columns)
            return
        rows: list[tuple[int, list[str]]] = []
        failure = None
        try:
            for number, text in zip(*lines, strict=True):
                rows += self._rows(number, text)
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
        if not leading.isdisjoint([*self.totals, *self._header[:1]]) or ("" in leading and self._has_empty_row(text)):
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

    def _rows(self, number: int, text: str) -> list[tuple[int, list[str]]]:
        """The rows that a line adds: none, itself, or the empty rows before it as well."""
        layout = self._layout
        if COMMENT.match(text) and not self._is_label(text):
            return []
        if layout.width - 1 in layout.value_columns and ("#" in text or "//" in text):
            text = _TRAILING_COMMENT.sub("", text)
        cells = layout.split(text)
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
            raise DataError(f"{self._name}, line {number}: a quotation mark is not closed before the next row.")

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
        raise DataError(
            f"{self._name}, line {number}: the row has {len(cells)} cells where the table has {layout.width}, and "
            f"{cause}, or add --ragged to fill the columns from the left."
        )

    def _warn(self, number: int, message: str) -> None:
        if not self.quiet and message not in self._warned:
            self._warned.add(message)
            warn(f"{self._name}, line {number}: {message}")
