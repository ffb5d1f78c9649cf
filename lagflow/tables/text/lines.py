"""A byte stream as blocks of numbered lines, each handed over as soon as it is complete."""

import bisect
import re
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import NamedTuple

from lagflow.support.errors import DataError
from lagflow.support.text_encodings import TextDecoder
from lagflow.tables.compression import Input
from lagflow.tables.options import TableOptions

BLOCK_BYTES = 2**19
LINE_LENGTH = 2**24
QUOTED_LINES = 100

COMMENT = re.compile(r"\s*(?:#(?!N/?A\b|[A-Z/0]+[!?])|//|%|```)")
"""The start of a comment line. Spreadsheet errors such as #N/A are cells."""
SPACED_COMMENT = re.compile(r"\s*(?:#+|%+|//)(?:\s|$)")
"""A comment line that cannot be a row with a label such as #7."""
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*+\Z')


class Lines(NamedTuple):
    numbers: Sequence[int]
    texts: list[str]

    def part(self, start: int, stop: int | None = None) -> "Lines":
        return Lines(self.numbers[start:stop], self.texts[start:stop])

    def since(self, number: int) -> "Lines":
        return self.part(bisect.bisect_left(self.numbers, number)) if self.texts and self.numbers[0] < number else self


class LineReader:
    """Iterates over a file in blocks. A quoted cell that holds line ends stays within one entry."""

    def __init__(self, data: Input, options: TableOptions) -> None:
        self.decoder = TextDecoder(data.name, options.encoding)
        self.unfinished: int | None = None
        """The number of the last line, once it has turned out to have no line end."""
        self._data, self._name, self._growing = data, data.name, options.growing
        self._skip = options.skip
        self._open: list[str] = []
        self._opened_at = 0

    def __iter__(self) -> Iterator[Lines]:
        for lines, text in self._blocks():
            if "\0" in text:  # What a logger leaves when it loses power.
                lines = Lines(lines.numbers, [line.strip("\0") for line in lines.texts])
            lines = lines.since(self._skip + 1)
            if self._open or ('"' in text and _has_lone_quote(lines.texts)):
                lines = self._join_quoted(lines)
            if lines.texts:
                yield lines
            if len(self._open) > QUOTED_LINES:
                raise DataError(
                    f"{self._name}, line {self._opened_at}: a quotation mark is opened, and not closed within "
                    f"{QUOTED_LINES} lines, the limit for a cell."
                )
        if self._open and self._growing:
            self.unfinished = self._opened_at
        elif self._open:
            raise DataError(f"{self._name}, line {self._opened_at}: a quotation mark is opened and never closed.")

    def _blocks(self) -> Iterator[tuple[Lines, str]]:
        """The lines that each read completes, and their text in one piece, which is quicker to search."""
        number, length, more = 1, 0, True
        begun: list[str] = []  # The pieces of a line whose end has not come.
        while more:
            more = bool(data := self._data.read(BLOCK_BYTES))
            text = self.decoder.decode(data, final=not (more or self._growing))
            end = text.find("\n")
            length += len(text) if end < 0 else end
            if length > LINE_LENGTH:
                raise DataError(
                    f"{self._name}, line {number}: longer than {LINE_LENGTH:,} characters, the limit for a line."
                )
            begun.append(text)
            if end < 0 and more:
                continue
            text = "".join(begun)
            texts = text.split("\n")
            begun = [texts.pop() if more or not texts[-1] else ""]
            length = len(begun[0])
            if not texts:
                return
            if not more and texts[0].strip("\0"):
                self.unfinished = number
            yield Lines(range(number, number := number + len(texts)), texts), text

    def _join_quoted(self, lines: Lines) -> Lines:
        numbers, texts = [], []
        for number, text in zip(*lines, strict=True):
            odd = text.count('"') % 2
            if self._open:
                self._open.append(text)
                if odd and len(self._open) <= QUOTED_LINES:
                    numbers.append(self._opened_at)
                    texts.append("\n".join(self._open))
                    self._open = []
            elif odd and _OPEN_QUOTE.search(text) and not COMMENT.match(text):
                self._open, self._opened_at = [text], number
            else:
                numbers.append(number)
                texts.append(text)
        return Lines(numbers, texts)


def _has_lone_quote(texts: list[str]) -> bool:
    return any(count % 2 for count in set(map(str.count, texts, repeat('"'))))
