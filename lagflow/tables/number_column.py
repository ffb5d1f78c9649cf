"""A column of cells as floating-point numbers."""

import contextlib
import functools
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from .calendar.date_fields import looks_like_date
from .cells import any_number, decimal_marks, is_decorated, is_infinite, missing_spellings, plain_number, tidy
from .column_source import CellError, Cells, Source, shown
from .options import TableOptions
from .remedies import Remedy

_MARK_NAMES = {".": "point", ",": "comma"}
_PLAIN_CHARACTERS = b"0123456789+-.eE \t\nnaN"


@functools.cache
def _float_parser() -> Callable[[list[str]], list[float]]:
    """Parses a whole list in one call, rounding as `float` does."""
    from pydantic_core import SchemaValidator, core_schema

    return SchemaValidator(core_schema.list_schema(core_schema.float_schema())).validate_python


class NumberReader:
    """Reads one column. Its decimal mark is settled once, by the first cells that need one."""

    def __init__(self, source: Source, index: int, options: TableOptions) -> None:
        self._source = source
        self._index = index
        self._decimal = options.decimal
        self._has_points = source.typed and options.decimal is None
        """A stored number has a decimal point, whatever mark the text cells beside it have."""
        self._missing = missing_spellings(options.missing_texts)
        # The spellings met so far, padding and all, so that later gaps do not leave the fast path.
        self._gaps = {"": "nan"}
        codes = (plain_number(tidy(code), options.decimal or ".") for code in options.missing_texts)
        self._codes = [float(code) for code in codes if code]
        self._codes += [float(code) for code in ("inf", "-inf") if code in self._missing]

    def read(self, cells: Cells) -> NDArray[np.float64]:
        """The values, with NaN where one is missing."""
        values = self.parse(cells)[1] if isinstance(cells, list) else np.ma.filled(cells.astype(np.float64), np.nan)
        if self._codes:
            # A code such as -999.9 is rounded as the file's own numbers were.
            stored = cells.dtype if isinstance(cells, np.ndarray) and cells.dtype.kind == "f" else values.dtype
            values[np.isin(values, np.array(self._codes, dtype=stored))] = np.nan
        if (infinite := np.isinf(values)).any():
            row = int(infinite.argmax())
            cell = str(cells[row]).strip()
            cause = "infinite" if is_infinite(tidy(cell)) else "too large for a 64-bit number"
            raise CellError(row, f"{shown(cell)} is {cause}.", _as_missing(cell))
        return values

    def parse(self, cells: list[str]) -> tuple[list[str], NDArray[np.float64]]:
        """Each cell in the plain spelling that `float` reads, and its value."""
        if (plain := self._plain_together(cells)) is not None:
            with contextlib.suppress(ValueError):
                return plain, np.array(_float_parser()(plain), dtype=np.float64)
        plain = [self._plain(row, cell) for row, cell in enumerate(cells)]
        return plain, np.array(list(map(float, plain)), dtype=np.float64)

    def spell(self, cell: str) -> str:
        return any_number(cell, self._decimal)

    def _plain_together(self, cells: list[str]) -> list[str] | None:
        """The fast path, for cells with nothing unusual but gaps and decimal commas."""
        if len(self._gaps) > 1 or "" in cells:
            cells = list(map(self._gaps.get, cells, cells))
        text = "\n".join(cells)
        if self._decimal is None and ("." in text or "," in text):
            self._decimal = self._settle(cells)
            if self._decimal is None:
                return None
        if self._decimal == ",":
            if "." in text or text.count("\n") != len(cells) - 1:
                return None
            text = text.replace(",", ".")
            cells = text.split("\n")
        return None if text.encode().translate(None, _PLAIN_CHARACTERS) else cells

    def _plain(self, row: int, given: str) -> str:
        cell = tidy(given)
        if cell.casefold() in self._missing:
            if len(self._gaps) < 1000:
                self._gaps[given] = "nan"
            return "nan"
        if self._has_points and self._decimal == "," and "." in cell and "," not in cell:
            cause = f"{shown(cell)} stands among text with decimal commas."
            raise CellError(row, cause, Remedy({"decimal": "comma"}))
        if (plain := plain_number(cell, self._decimal or ".")) is not None:
            if self._decimal is None and plain_number(cell, ",") not in (None, plain):
                marks = (Remedy({"decimal": name}) for name in _MARK_NAMES.values())
                raise CellError(row, f"{shown(cell)} may have a decimal mark or a thousands separator.", *marks)
            return plain
        if is_infinite(cell):
            return "inf"
        raise self._refusal(row, cell)

    def _settle(self, cells: list[str]) -> str | None:
        """The decimal mark that this column shows, or else the other columns, or else the usual one."""
        source = self._source
        if mark := _first_mark(cells[start : start + 100] for start in range(0, len(cells), 100)):
            return mark
        if mark := _first_mark([source.sample[self._index]]):
            return mark
        others = frozenset() if source.typed else _marks_in_sample(source)
        if not any("," in cell for cell in cells) and "," not in others and not self._may_group_with_points(cells):
            return "."
        return _first_mark(source.look_ahead(self._index)) or (min(others) if len(others) == 1 else None)

    def _may_group_with_points(self, cells: list[str]) -> bool:
        """Semicolons come from countries that write 1.234 for 1234, and so may a column that runs 998, 999, 1.000."""
        if self._source.delimiter == "\t":
            return any(len(digits := cell.strip(" -")) == 3 and digits.isdigit() for cell in cells)
        return self._source.delimiter == ";"

    def _refusal(self, row: int, cell: str) -> CellError:
        for mark, name in _MARK_NAMES.items():
            if self._decimal and plain_number(cell, mark):
                cause = (
                    f"has a decimal {name}, but the column is being read with a decimal {_MARK_NAMES[self._decimal]}"
                )
                return CellError(row, f"{shown(cell)} {cause}. Use one mark throughout.", Remedy({"decimal": name}))
        if looks_like_date(cell):
            return CellError(
                row, f"{shown(cell)} is a date or time, not a number. A column of times belongs in --time."
            )
        if is_decorated(cell):
            return CellError(row, f"{shown(cell)} is not a plain number. Remove its unit or sign.")
        return CellError(row, f"{shown(cell)} is not a number.", _as_missing(cell))


def _as_missing(cell: str) -> Remedy:
    return Remedy({"missing": (cell[:60],)}, "it marks a missing value")


@functools.lru_cache(maxsize=1)
def _marks_in_sample(source: Source) -> frozenset[str]:
    return frozenset(mark for column in source.sample for mark in decimal_marks(column))


def _first_mark(batches: Iterable[list[str]]) -> str | None:
    return next((max(_MARK_NAMES, key=marks.count) for marks in map(decimal_marks, batches) if marks), None)
