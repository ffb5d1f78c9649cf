"""A time column as floating-point time since an origin, so that large time stamps keep their small steps."""

import datetime
import decimal
import itertools
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..support.errors import DataError
from .cells import MISSING, Kind, kind_of, tidy
from .dates import Integers, Stamps, by_shape
from .floats import NumberReader
from .options import DATE_ORDERS, TableOptions
from .source import CellError, Source, shown

Floats = NDArray[np.float64]

_DAY = 86400
_LARGE = 1e6
_COMPACT = re.compile(
    r"(?:1[89]|2[01])\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:(?:[01]\d|2[0-3])[0-5]\d(?:[0-5]\d(?:\.\d+)?)?|\.0)?"
)
_NO_TIME = "the time is missing. Fill it in, or remove the row."


def are_compact_dates(cells: list[str]) -> bool:
    """Whether numbers are dates written as YYYYMMDD, with or without a time of day."""
    dates = [bool(_COMPACT.fullmatch(cell.strip())) for cell in cells if cell.strip()]
    return any(dates[:1]) and sum(dates) > len(dates) / 2


class TimeReader:
    """Reads numbers in their own unit and dates in seconds. ``origin`` is the cell that they count from."""

    def __init__(self, source: Source, indices: list[int], options: TableOptions, origin: str | None) -> None:
        self.origin = origin
        self._numbers = NumberReader(source, indices[0], replace(options, missing=()))
        self._dates: _DateReader | None = None
        self._zero: int | None = None
        sample = source.sample[indices[0]]
        kinds = [kind_of(cell, MISSING) for cell in sample]
        dated = kinds.count(Kind.NUMBER) < kinds.count(Kind.DATE) + kinds.count(Kind.TEXT) or are_compact_dates(sample)
        if options.date_format != "number" and (dated or options.date_format or len(indices) > 1):
            ahead = itertools.chain([[origin]] if origin else [], [sample], source.look_ahead(indices[0]))
            self._dates = _DateReader(options.date_format, ahead)
        if origin is not None:
            self._resume(origin, source.name)

    @property
    def dated(self) -> bool:
        return self._dates is not None

    @property
    def epoch(self) -> int | None:
        return self._zero if self._dates else None

    def _resume(self, origin: str, name: str) -> None:
        try:
            if self._dates:
                self._zero = int(self._dates.read([tidy(origin)])[0][0])
            else:
                self._zero = _zero_of(origin)
        except (CellError, ArithmeticError, ValueError):
            raise DataError(f"{name}: its times are not of the same kind as the earlier {shown(origin)}.") from None

    def read(self, cells: list[str]) -> tuple[list[str], Floats]:
        """Stripped cells as text, with a decimal point if they are numbers, and as time since the origin."""
        try:
            text, times = (cells, self._read_dates(self._dates, cells)) if self._dates else self._read_numbers(cells)
        except CellError as error:
            if tidy(cells[error.row]).casefold() in MISSING:
                raise CellError(error.row, _NO_TIME) from None
            raise
        self.origin = self.origin or text[0]
        return text, times

    def _read_numbers(self, cells: list[str]) -> tuple[list[str], Floats]:
        try:
            plain, times = self._numbers.parse(cells)
        except CellError as error:
            if kind_of(cells[error.row], MISSING) is Kind.NUMBER:
                raise
            raise CellError(error.row, f"{shown(cells[error.row])} is not a number, as the other times are.") from None
        if not (finite := np.isfinite(times)).all():
            raise CellError(row := int(finite.argmin()), f"the time {shown(cells[row])} is not finite.")
        if self._zero is None:
            self._zero = _zero_of(plain[0])
        if not (zero := self._zero):
            return plain, times
        if "".join(plain).isdigit():
            return plain, np.array([int(cell) - zero for cell in plain], dtype=np.float64)
        return plain, np.array([float(decimal.Decimal(cell) - zero) for cell in plain])

    def _read_dates(self, dates: "_DateReader", cells: list[str]) -> Floats:
        whole, fraction = dates.read(cells if "".join(cells).isascii() else list(map(tidy, cells)))
        if self._zero is None:
            self._zero = int(whole[0])
        return np.asarray((whole - self._zero) + fraction, dtype=np.float64)


def _zero_of(first: str) -> int:
    """Small numbers are left as they are. Large ones count from the whole part of the first."""
    return int(decimal.Decimal(first)) if abs(float(first)) >= _LARGE else 0


class _DateReader:
    """Dates as whole seconds since 1970 and their fractions."""

    def __init__(self, date_format: str | None, ahead: Iterable[list[str]]) -> None:
        self._pattern = date_format if date_format not in DATE_ORDERS else None
        self._orders = [date_format] if date_format in DATE_ORDERS else list(DATE_ORDERS)
        self._ahead = iter(ahead)
        self._first_readings: dict[str, int] = {}
        self._style: tuple[bool, str] | None = None
        self._last_clock: int | None = None
        self._midnights = 0

    def read(self, cells: list[str]) -> tuple[Integers, Floats]:
        if self._pattern:
            return _read_pattern(cells, self._pattern)
        if cells[0].endswith(".0") and len(cells[0]) == 10:  # YYYYMMDD, stored as a floating-point number.
            cells = [cell.removesuffix(".0") for cell in cells]
        whole, fraction = np.empty(len(cells), dtype=np.int64), np.empty(len(cells))
        for stamps in by_shape(cells):
            self._check_style(stamps, cells)
            days, day_exists = stamps.days(self._order(stamps, cells))
            seconds, fraction[stamps.rows], time_exists = stamps.clock()
            if not (exists := day_exists & time_exists).all():
                row = int(stamps.rows[exists.argmin()])
                how = f" when read as {self._orders[0]}" if stamps.text("last") else ""
                raise CellError(row, f"there is no such date or time as {shown(cells[row])}{how}. See --date-format.")
            whole[stamps.rows] = days * _DAY + seconds
        return (whole if self._style and self._style[0] else self._pass_midnights(whole)), fraction

    def _check_style(self, stamps: Stamps, cells: list[str]) -> None:
        row = int(stamps.rows[0])
        cell = shown(cells[row])
        if stamps.form is None:
            raise CellError(
                row, f"{cell} is not a time in a known form. Give its pattern, as in --date-format '%d/%m/%Y %H:%M'."
            )
        if stamps.text("unclear"):
            raise CellError(row, f"{cell} may be hours or minutes. Add --date-format %H:%M or --date-format %M:%S.")
        self._style = self._style or (stamps.has_day, stamps.zone)
        if stamps.has_day != self._style[0]:
            raise CellError(row, f"{cell} has {'a' if stamps.has_day else 'no'} date, unlike the times before it.")
        if stamps.zone != self._style[1]:
            raise CellError(
                row,
                f"the time zone of {cell} cannot be compared with that of the times before it. "
                "Give every time an offset such as +01:00, or none.",
            )

    def _order(self, stamps: Stamps, cells: list[str]) -> str:
        """The order of day, month and year. It may stay open for as long as all the rows fall on one day."""
        if not stamps.text("last"):
            return "ymd"
        self._rule_out(stamps)
        while len(self._orders) > 1 and (later := next(self._ahead, None)) is not None:
            for group in by_shape(list(map(tidy, later))):
                self._rule_out(group)
        if len(self._orders) > 1:
            days = stamps.days(self._orders[0])[0]
            if not self._first_readings:
                self._first_readings = {order: int(stamps.days(order)[0][0]) for order in self._orders}
            row = int(stamps.rows[(other := days != self._first_readings[self._orders[0]]).argmax()])
            if other.any():
                raise self._unclear_order(row, cells)
        elif self._first_readings and self._orders[0] != next(iter(self._first_readings)):
            # Rows have been handed over under another reading.
            self._orders = list(self._first_readings)
            raise self._unclear_order(int(stamps.rows[0]), cells)
        return self._orders[0]

    def _unclear_order(self, row: int, cells: list[str]) -> CellError:
        choices = " or ".join(f"--date-format {order}" for order in self._orders)
        return CellError(
            row, f"it is not clear whether the day or the month comes first in {shown(cells[row])}. Add {choices}."
        )

    def _rule_out(self, stamps: Stamps) -> None:
        if len(self._orders) == 1 or not stamps.text("last"):
            return
        if stamps.text("mark").startswith("."):  # No country that writes dates with points puts the month first.
            self._orders = ["dmy"]
            return
        possible = [order for order in self._orders if order != "ymd" or len(stamps.text("last")) == 2]
        counts = [int(stamps.days(order)[1].sum()) for order in possible]
        self._orders = [order for order, count in zip(possible, counts, strict=True) if count == max(counts)]

    def _pass_midnights(self, clock: Integers) -> Integers:
        """A clock without a date that falls back by more than 20 hours has passed midnight."""
        steps = np.diff(clock, prepend=clock[0] if self._last_clock is None else self._last_clock)
        midnights = np.zeros(len(clock), dtype=np.int64)
        for row in np.flatnonzero((np.abs(steps) > 20 * 3600) & (np.abs(steps) < _DAY)):
            if steps[row] < 0 or self._midnights + midnights[row] > 0:  # The second is a late row from the day before.
                midnights[row:] -= np.sign(steps[row])
        midnights += self._midnights
        self._last_clock, self._midnights = int(clock[-1]), int(midnights[-1])
        return clock + midnights * _DAY


def _read_pattern(cells: list[str], pattern: str) -> tuple[Integers, Floats]:
    whole, fraction = np.empty(len(cells), dtype=np.int64), np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            moment = datetime.datetime.strptime(cell, pattern)
        except (ValueError, re.error):
            raise CellError(row, f"{shown(cell)} does not fit --date-format {pattern!r}.") from None
        whole[row] = moment.replace(microsecond=0, tzinfo=moment.tzinfo or datetime.UTC).timestamp()
        fraction[row] = moment.microsecond / 1e6
    return whole, fraction
