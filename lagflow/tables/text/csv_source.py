"""Text tables: lines to columns of cells."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from lagflow.support.errors import DataError
from lagflow.tables.column_source import SAMPLE_ROWS, Batch, Roles, Source, as_text, column_names, shown
from lagflow.tables.compression import Input
from lagflow.tables.options import TableOptions

from .block_splitter import BlockSplitter
from .layout import SEARCHED_LINES, TextLayout, find_layout
from .lines import LINE_LENGTH, LineReader, Lines

_AWAITED_LINES = 1000
_STARTS_WITH_NUMBER = re.compile(r'[\s"+.-]*\d')


class DelimitedSource(Source):
    """A text file or stream. Other formats use it by giving their rows as `_lines`."""

    row_word = "line"
    typed = False

    def __init__(self, data: Input, options: TableOptions) -> None:
        self.name, self.size, self.live = data.name, data.size, data.size is None
        self._data, self._options, self.guesses = data, options, data.guesses
        self._reader = LineReader(data, options)
        self._blocks = self._lines(data)
        self._tail: Lines | None = None
        self._head, self._layout = self._read_head()
        self.sees_all = data.path is not None or (not self.live and data.ended)
        self.delimiter = self._layout.delimiter
        header, self.aliases, self.units = self._layout.heading
        self.names = column_names(header)
        self.row_names = frozenset([0] if self._layout.row_names else [])
        self.sample = [[] for _ in self.names]
        top = self._head.since(self._layout.first_line).part(0, SAMPLE_ROWS)
        for batch in self._survey([top], range(len(self.names))):
            self.sample = [cells + as_text(more) for cells, more in zip(self.sample, batch.columns, strict=True)]
        if self._reader.decoder.guessed and not "".join(header).isascii():
            odd = shown(next(name for name in header if not name.isascii()))
            self.guesses.doubt(self.name, f"it is read as Windows-1252. If {odd} looks wrong, add --encoding.")

    def _lines(self, data: Input) -> Iterator[Lines]:
        options = self._options
        reader = self._reader if data is self._data else LineReader(data, options)
        for lines in reader:
            if not (options.growing and reader.unfinished):
                yield lines
            elif reader is self._reader:  # It may be half written, so nothing is judged by it.
                self._tail = lines

    def _find_layout(self, head: Lines, can_wait: bool) -> TextLayout | None:
        return find_layout(self.name, head, self._options, self.guesses, can_wait=can_wait)

    def _read_head(self) -> tuple[Lines, TextLayout]:
        numbers: list[int] = []
        texts: list[str] = []
        length = 0
        while True:
            block = next(self._blocks, None)
            if block is not None:
                numbers += block.numbers
                texts += block.texts
                length += sum(map(len, block.texts))
                if self._needs_more(len(texts), length, block):
                    continue
            head = Lines(numbers, texts)
            if self._tail and len(texts) < 2 and not any(map(_STARTS_WITH_NUMBER.match, texts)):
                raise DataError(f"{self.name} has no whole row yet: its last line has no line end.")
            if layout := self._find_layout(head, can_wait=self.live and block is not None):
                return head, layout

    def _needs_more(self, count: int, length: int, block: Lines) -> bool:
        if not self.live:
            return count < SEARCHED_LINES and length < LINE_LENGTH
        # A long banner is not searched again for each of its lines.
        return len(block.texts) == 1 and count > 50 and count % 50 > 0 and not _STARTS_WITH_NUMBER.match(block.texts[0])

    def batches(self, roles: Roles) -> Iterator[Batch]:
        place = f"{self.name}, {self.row_word}"
        splitter = BlockSplitter(place, self._layout, self._options, roles, self.guesses)
        for lines in itertools.chain([self._head], self._blocks):
            self.bytes_read = self._data.bytes_read
            yield from splitter.split(lines)
        if self._options.growing:
            self.unfinished = self._reader.unfinished
        if self._tail:
            yield from splitter.split(self._tail)
        yield from splitter.finish()

    def look_ahead(self, index: int, waits: bool = False) -> Iterator[list[str]]:
        blocks = itertools.chain(self._all_lines(), self._awaited() if waits and self.live else ())
        yield from (as_text(batch.columns[0]) for batch in self._survey(blocks, [index]))

    def _awaited(self) -> Iterator[Lines]:
        while len(self._head.texts) < _AWAITED_LINES and (block := next(self._blocks, None)):
            self._head = Lines([*self._head.numbers, *block.numbers], self._head.texts + block.texts)
            yield block

    def _all_lines(self) -> Iterator[Lines]:
        """A short first block spares those who need only the top."""
        yield from (self._head.part(0, SEARCHED_LINES), self._head.part(SEARCHED_LINES))
        if self._data.path:
            with self._data.again() as data:
                yield from (lines.since(self._head.numbers[-1] + 1) for lines in self._lines(data))

    def _survey(self, blocks: Iterable[Lines], indices: Sequence[int]) -> Iterator[Batch]:
        """Reads without complaint: whatever is wrong is reported when its turn comes."""
        splitter = BlockSplitter(self.name, self._layout, self._options, Roles(indices), None)
        with suppress(DataError):
            for lines in blocks:
                yield from splitter.split(lines)
