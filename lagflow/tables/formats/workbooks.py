"""A sheet of a workbook as lines of text, so that titles, units and footers are found as in any other table."""

import contextlib
import datetime
import functools
import itertools
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lagflow.support.errors import DataError
from lagflow.tables.column_choice import column_index
from lagflow.tables.compression import Input, choose_part
from lagflow.tables.optional_imports import import_extra
from lagflow.tables.options import TableOptions
from lagflow.tables.text.csv_source import DelimitedSource
from lagflow.tables.text.layout import SEARCHED_LINES
from lagflow.tables.text.lines import Lines

from .position_fixes import csv_line

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

EMPTY_CELLS, EMPTY_RATIO = 2**23, 20
"""The library takes 32 bytes for each cell between the filled ones. So many are allowed, or so many times those."""
_BATCH_CELLS = 2**16
_LONGEST_GAP = 5000  # A million empty rows took 20 s to read.
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_VALUE = re.compile(r"-?\d[-+\d.,:/eET ]*$")
_DAY_ZERO = {1900: datetime.datetime(1899, 12, 31), 1904: datetime.datetime(1904, 1, 1)}


class WorkbookSource(DelimitedSource):
    row_word = "row"
    typed = True

    def __init__(self, data: Input, options: TableOptions) -> None:
        calamine = import_extra("python_calamine", "formats", f"{data.name}: workbooks")
        try:
            with open(str(data.path), "rb") as file:
                sheet = _choose_sheet(data, calamine.CalamineWorkbook.from_filelike(file), options.sheet)
        except (calamine.CalamineError, OSError) as error:
            raise DataError(f"Cannot read {data.name} as a workbook: {str(error).rstrip('.')}.") from None
        rows = _rows(sheet, longest_gap=sheet.total_height if options.empty_rows == "gap" else _LONGEST_GAP)
        numbers = [number for number in rows if number > options.skip]
        self._all = Lines(numbers, list(_texts(map(rows.__getitem__, numbers), options.decimal or ".")))
        self._step = 1 + _BATCH_CELLS // max(sheet.width, 1)
        super().__init__(data, replace(options, delimiter=","))
        doubt = functools.partial(self.guesses.doubt, self.name)
        if len(numbers) <= numbers[-1] - numbers[0] and not (options.time or options.empty_rows):
            doubt(f"a run of empty rows is cut to {_LONGEST_GAP:,}. To keep all, add --empty-rows gap.")
        if sheet.merged_cell_ranges is None and "" in self._first_cells(options.by):
            doubt("some keys are blank. If their cells are merged, save it as .xlsx, which shows that.")
        if _are_rounded(self._first_cells(options.time), may_repeat=options.by is not None):
            doubt("times are read to 1 ms, and these seem finer. Format them as numbers, or save as CSV.")

    def _first_cells(self, name: str | None) -> list[str]:
        index = name and column_index(self.name, self.names, name.split(",")[-1], self.aliases)
        return self.sample[index] if isinstance(index, int) else []

    def _lines(self, data: Input) -> Iterator[Lines]:
        count = len(self._all.texts)
        for start in range(0, count, self._step):
            data.bytes_read = (self.size or 0) * min(start + self._step, count) // count
            yield self._all.part(start, start + self._step)


def _rows(sheet: "CalamineSheet", longest_gap: int) -> dict[int, list[object]]:
    """By their numbers. A merged cell holds for all its rows, unless they are a header's, which have no numbers."""
    rows, gap = dict[int, list[object]](), 0
    for number, cells in enumerate(sheet.iter_rows() if sheet.start else (), 1):
        if (gap := gap + 1 if cells.count("") == len(cells) else 0) <= longest_gap:
            rows[number] = [*cells]
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        own, span = column - (sheet.start or (0, 0))[1], list(filter(None, map(rows.get, range(top + 1, bottom + 2))))
        if 0 <= own < sheet.width and any(_VALUE.match(str(cell)) for row in span for cell in row):
            for row in span:
                row[own] = span[0][own]
    return rows


def _texts(rows: Iterable[list[object]], decimal: str) -> Iterator[str]:
    clocks = set()
    for row in rows:
        for column, cell in enumerate(row):
            if isinstance(cell, int | float):
                row[column] = repr(float(cell)).removesuffix(".0").replace(".", decimal)
            elif isinstance(cell, datetime.time):
                clocks.add(column)
            elif column in clocks and isinstance(cell, datetime.date) and cell.year in _DAY_ZERO and cell.month < 3:
                # A clock that has passed midnight comes as one of the workbook's first dates.
                row[column] = datetime.datetime.fromisoformat(str(cell)) - _DAY_ZERO[cell.year]
        yield "" if row == [""] else csv_line(row)


def _are_rounded(times: list[str], may_repeat: bool) -> bool:
    """Whether all are equal, or their steps are a few milliseconds and waver by one."""
    seconds = [float(match[1]) for time in times if (match := re.search(r":(\d\d(?:\.\d{3}000)?)$", time))]
    steps = {round(1000 * (after - before)) for before, after in itertools.pairwise(seconds)}
    is_still = bool(steps) and len(set(times)) == 1 and not may_repeat
    return is_still or any({step, step + 1} <= steps for step in range(10))


def _choose_sheet(data: Input, book: "CalamineWorkbook", wanted: str | None) -> "CalamineSheet":
    """Unless told, the first that is shown and has rows of numbers."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    grids = {sheet.name: sheet.visible for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet}
    shown = [name for name in grids if grids[name] == SheetVisibleEnum.Visible] or book.sheet_names
    names = shown if wanted is None else [choose_part(data.name, "sheet", book.sheet_names, wanted)]

    def load(name: str) -> "CalamineSheet":
        if name not in grids:
            raise DataError(f"{data.name}: the sheet {name!r} holds a chart, and no cells. Choose with --sheet.")
        _check_extent(data, name, list(grids).index(name))
        return book.get_sheet_by_name(name)

    filled = filter(_has_numbers, map(load, names))
    first = next(filled, None) or load(names[0])
    taken, undo = f"the sheet {first.name!r} is read", "Choose with --sheet."
    with contextlib.suppress(DataError, StopIteration):
        data.guesses.doubt(data.name, f"{taken}, but {next(filled).name!r} holds numbers too. {undo}", "sheet")
    if first.name != names[0]:
        data.guesses.note(data.name, f"{taken}, as the first that holds numbers. {undo}", "sheet")
    return first


def _has_numbers(sheet: "CalamineSheet") -> bool:
    rows = itertools.islice(sheet.iter_rows(), SEARCHED_LINES) if sheet.start else ()
    return any(isinstance(cell, int | float) for row in rows for cell in row)


def _check_extent(data: Input, name: str, position: int) -> None:
    """Of the filled cells of an .xlsx sheet. The extent that it states may be wrong either way."""
    with contextlib.suppress(zipfile.BadZipFile, IndexError), zipfile.ZipFile(str(data.path)) as archive:
        parts = sorted((len(part), part) for part in archive.namelist() if re.match(r"xl/worksheets/\w+\.xml$", part))
        cells = np.fromiter(map(re.Match.groups, _FILLED_CELL.finditer(archive.read(parts[position][1]))), "S3,i4")
        columns = {functools.reduce(lambda n, code: 26 * n + code - 64, each, 0): each for each in set(cells["f0"])}
        if columns and np.ptp(cells["f1"]) * np.ptp(list(columns)) > EMPTY_CELLS + EMPTY_RATIO * len(cells):
            far = f"{name!r} reaches row {cells['f1'].max()} and column {columns[max(columns)].decode()}"
            raise DataError(f"Cannot read {data.name} as a workbook: {far}, past the limit. Delete any stray cell.")
