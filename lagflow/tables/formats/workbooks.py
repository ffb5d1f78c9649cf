"""A sheet of a workbook as lines of text, so that titles, units and footers are found as in any other table."""

from __future__ import annotations

import contextlib
import datetime
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from lagflow.support.errors import DataError
from lagflow.support.messages import warn
from lagflow.tables.compression import Input, choose_part
from lagflow.tables.optional_imports import import_extra
from lagflow.tables.options import TableOptions
from lagflow.tables.text.csv_source import DelimitedSource
from lagflow.tables.text.layout import SEARCHED_LINES
from lagflow.tables.text.lines import Lines

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

_BATCH_CELLS = 2**16
_SPACES = str.maketrans("\r\n", "  ")


class WorkbookSource(DelimitedSource):
    row_word = "row"
    typed = True

    def __init__(self, data: Input, options: TableOptions) -> None:
        self._calamine = import_extra("python_calamine", "formats", f"{data.name}: workbooks")
        self._done = 0.0
        with self._reading(data.name), open(str(data.path), "rb") as file:
            self._sheet = _choose_sheet(data.name, self._calamine.CalamineWorkbook.from_filelike(file), options.sheet)
        super().__init__(data, replace(options, delimiter=","))

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except (self._calamine.CalamineError, OSError) as error:
            raise DataError(f"Cannot read {name} as a workbook: {str(error).rstrip('.')}.") from None

    @property
    def bytes_read(self) -> int:
        return int((self.size or 0) * self._done)

    def _lines(self, data: Input) -> Iterator[Lines]:
        if self._sheet.end is None:
            return
        start = self._options.skip + 1
        rows = itertools.islice(self._sheet.iter_rows(), self._options.skip, None)
        while block := list(itertools.islice(rows, 1 + _BATCH_CELLS // self._sheet.width)):
            texts = [",".join(map(self._cell, row)) for row in block]
            if data is self._data:
                self._done = (start + len(block) - 1) / (self._sheet.end[0] + 1)
            yield Lines(range(start, start := start + len(block)), texts)

    def _cell(self, value: object) -> str:
        if isinstance(value, bool | int | float):
            text = repr(float(value)).removesuffix(".0")
            return f'"{text.replace(".", ",")}"' if self._options.decimal == "," else text
        if isinstance(value, datetime.timedelta):
            return f'"{value}"'
        text = str(value).translate(_SPACES)
        return '"' + text.replace('"', '""') + '"' if re.search('[",]', text) else text


def _choose_sheet(name: str, book: CalamineWorkbook, wanted: str | None) -> CalamineSheet:
    """Unless told, the first that is shown and has rows of numbers."""
    from python_calamine import SheetVisibleEnum

    if wanted is not None:
        return book.get_sheet_by_index(choose_part(name, "sheet", book.sheet_names, wanted))
    shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
    filled = (sheet for sheet in map(book.get_sheet_by_name, shown) if _has_numbers(sheet))
    if (first := next(filled, None)) is None:
        return book.get_sheet_by_index(0)
    if second := next(filled, None):
        warn(f"{name}: the sheet {first.name!r} is read, but {second.name!r} holds numbers too. Choose with --sheet.")
    return first


def _has_numbers(sheet: CalamineSheet) -> bool:
    rows = itertools.islice(sheet.iter_rows(), SEARCHED_LINES) if sheet.start else ()
    return any(isinstance(cell, int | float) for row in rows for cell in row)
