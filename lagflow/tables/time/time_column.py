"""A time column as floating-point time since an origin, so that large time stamps keep their small steps."""

import decimal
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from lagflow.support.errors import DataError, TableOptionError
from lagflow.support.messages import warn
from lagflow.tables.calendar.compact_times import CompactTimes, are_compact_dates
from lagflow.tables.calendar.time_zones import known_zone
from lagflow.tables.cells import MISSING, Kind, kind_of, tidy
from lagflow.tables.column_source import CellError, Source, shown
from lagflow.tables.number_column import NumberReader
from lagflow.tables.options import DATE_ORDERS, TableOptions
from lagflow.tables.table import Header

from .date_column import DateReader
from .split_time_columns import other_parts, parts_of

Floats = NDArray[np.float64]

_LARGE = 1e6
_NO_TIME = "the time is missing. Fill it in, or remove the row."


class TimeReader:
    """Reads numbers in their own unit and dates in seconds. ``origin`` is the cell that they count from."""

    def __init__(self, source: Source, indices: list[int], options: TableOptions, origin: str | None) -> None:
        self.origin = origin
        self._place = f"{source.name}, column {indices[0] + 1} ({source.names[indices[0]]})"
        self._numbers = NumberReader(source, indices[0], replace(options, missing=()))
        self._dates: DateReader | None = None
        self._compact: CompactTimes | None = None
        self._zero: int | None = None
        self._zone = _named_zone(source, indices[0], options)
        self._doubt: str | None = None
        form, sample = options.date_format, source.sample[indices[0]]
        title = f"{source.names[indices[0]]} {source.units[indices[0]]}"
        ahead: Iterable[list[str]] = itertools.chain([[origin]] if origin else [], source.look_ahead(indices[0]))
        self._parts = None
        if len(indices) > 1 and form in (None, *DATE_ORDERS):
            self._parts = parts_of(source, indices, form)
        dated = _look_like_dates(sample) or len(indices) > 1
        if not (dated or form) and sample:
            # The rows to come must not change how those in a checkpoint were read.
            self._compact = CompactTimes(title, sample[0], ahead, not options.growing, self._advise)
            form = self._compact.pattern
        if form != "number" and (dated or form):
            if self._parts:
                ahead = map(self._parts.dates, ahead)
            self._dates = DateReader(form, options.timezone, title, self._place, ahead, sample, source.live)
        if options.timezone and not self._dates:
            raise TableOptionError(f"--timezone needs dates, but {self._place} holds plain numbers. See --date-format.")
        if advice := other_parts(source, indices, form):
            self._advise(advice)
        if origin is not None:
            self._resume(origin, source.name)

    def _advise(self, advice: str) -> None:
        self._doubt = advice
        warn(f"{self._place}: {advice[0].lower()}{advice[1:]}")

    @property
    def dated(self) -> bool:
        return self._dates is not None

    def describe(self, header: Header) -> Header:
        """With what the rows so far have shown of the times."""
        if not (dates := self._dates):
            return replace(header, remedy=self._doubt) if self._doubt else header
        return replace(
            header,
            epoch=self._zero,
            has_dates=dates.has_dates,
            zone=self._zone if dates.has_dates else None,
            time_pattern=dates.pattern,
            remedy=self._doubt or dates.remedy,
        )

    def _resume(self, origin: str, name: str) -> None:
        try:
            if self._dates:
                self._zero = int(self._dates.read([tidy(origin)], None)[0][0])
            else:
                self._zero = _zero_of(origin)
        except (CellError, ArithmeticError, ValueError):
            raise DataError(f"{name}: its times are not of the same kind as the earlier {shown(origin)}.") from None

    def read(self, columns: Sequence[list[str]], keys: Sequence[str] | None) -> tuple[list[str], Floats]:
        """The stripped cells of the time's columns as one text for each row, and as time since the origin.

        The text is as given, but numbers get a decimal point, and a date spread over columns becomes an ISO date.
        """
        cells = columns[0] if len(columns) == 1 else list(map(str.strip, map(" ".join, zip(*columns, strict=True))))
        try:
            if self._dates:
                text = self._parts.join(columns) if self._parts else cells
                times = self._read_dates(self._dates, text, keys)
            else:
                text, times = self._read_numbers(cells)
        except CellError as error:
            if tidy(cells[error.row]).casefold() in MISSING:
                raise CellError(error.row, _NO_TIME) from None
            raise
        self.origin = self.origin or text[0]
        return cells if self._parts and self._parts.reads_well else text, times

    def _read_numbers(self, cells: list[str]) -> tuple[list[str], Floats]:
        try:
            plain, times = self._numbers.parse(cells)
        except CellError as error:
            if kind_of(cells[error.row], MISSING) is Kind.NUMBER:
                raise
            raise CellError(error.row, f"{shown(cells[error.row])} is not a number, as the other times are.") from None
        if not (finite := np.isfinite(times)).all():
            raise CellError(row := int(finite.argmin()), f"the time {shown(cells[row])} is not finite.")
        if self._compact:
            self._compact.watch(plain)
        if self._zero is None:
            self._zero = _zero_of(plain[0])
        if not (zero := self._zero):
            return plain, times
        if "".join(plain).isdigit():
            return plain, np.array([int(cell) - zero for cell in plain], dtype=np.float64)
        return plain, np.array([float(decimal.Decimal(cell) - zero) for cell in plain])

    def _read_dates(self, dates: DateReader, cells: list[str], keys: Sequence[str] | None) -> Floats:
        whole, fraction = dates.read(cells if "".join(cells).isascii() else list(map(tidy, cells)), keys)
        if self._zero is None:
            self._zero = int(whole[0])
        return np.asarray((whole - self._zero) + fraction, dtype=np.float64)


def _named_zone(source: Source, index: int, options: TableOptions) -> ZoneInfo | None:
    name = options.timezone or source.zones.get(index)
    return known_zone(name) if name else None


def _look_like_dates(sample: list[str]) -> bool:
    kinds = [kind_of(cell, MISSING) for cell in sample]
    return kinds.count(Kind.NUMBER) < kinds.count(Kind.DATE) + kinds.count(Kind.TEXT) or are_compact_dates(sample)


def _zero_of(first: str) -> int:
    """Small numbers are left as they are. Large ones count from the whole part of the first."""
    return int(decimal.Decimal(first)) if abs(float(first)) >= _LARGE else 0
