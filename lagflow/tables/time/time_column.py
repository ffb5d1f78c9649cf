"""A time column as floating-point time since an origin, so that large time stamps keep their small steps."""

import decimal
import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lagflow.support.errors import DataError, TableOptionError
from lagflow.tables.calendar.compact_times import CompactTimes, are_compact_dates, carry, numbers_among
from lagflow.tables.calendar.date_fields import Floats
from lagflow.tables.calendar.stamp_units import epoch_unit, stated_unit
from lagflow.tables.cells import MISSING, Kind, kind_of, tidy
from lagflow.tables.column_source import CellError, Source, column_place, column_title, shown
from lagflow.tables.number_column import NumberReader
from lagflow.tables.options import DATE_ORDERS, STAMPS_PER_SECOND, TableOptions
from lagflow.tables.table import Header

from .date_column import DateReader
from .split_time_columns import other_parts, parts_of

_LARGE = 1e6
_LONGEST_FIX_STEP = 100
"""A receiver at 10 Hz steps by so many milliseconds, and few wait so many seconds."""
_NO_TIME = "the time is missing. Fill it in, or remove the row."


class TimeReader:
    """Reads dates in seconds, and numbers in their own unit unless that is known.

    ``origin`` is the cell that they count from. If it is given, this run goes on from another and guesses no more.
    """

    def __init__(self, source: Source, indices: list[int], options: TableOptions, origin: str | None) -> None:
        self.origin, self._unit = origin, options.stamp_unit
        self._source, self._index, self._place = source, indices[0], column_place(source, indices[0])
        self._numbers = NumberReader(source, indices[0], replace(options, missing=()))
        self._dates: DateReader | None = None
        self._compact: CompactTimes | None = None
        self._doubt: str | None = None
        form, sample = options.date_format, source.sample[indices[0]]
        self._parts = parts_of(source, indices, form) if len(indices) > 1 and form in (None, *DATE_ORDERS) else None
        dated = _look_like_dates(sample) or len(indices) > 1
        if not (dated or form or self._unit) and sample:
            dated, form = self._judge_numbers(sample)
        if form != "number" and (dated or form):
            ahead = itertools.chain([[origin]] if origin else [], source.look_ahead(indices[0]))
            days = map(self._parts.dates, ahead) if self._parts else ahead
            self._dates = DateReader(source, indices[0], form, options.timezone or source.zones.get(indices[0]), days)
        elif options.track and not self._unit:
            self._find_unit(numbers_among(sample))
        self._check_options(options)
        if advice := other_parts(source, indices, form):
            self._advise(advice)
        if origin is not None:
            self._resume(origin, source.name)

    def _check_options(self, options: TableOptions) -> None:
        if options.timezone and not self._dates:
            raise TableOptionError(f"--timezone needs dates, but {self._place} holds plain numbers. See --date-format.")
        if options.stamp_unit and self._dates:
            raise TableOptionError(f"--stamp-unit is for times that are numbers, but {self._place} holds dates.")

    def _judge_numbers(self, sample: list[str]) -> tuple[bool, str | None]:
        """Whether they are dates or clock times after all, and by what pattern unless it is that of ISO 8601."""
        title, undo = column_title(self._source, self._index), "If they are plain, add --date-format number."
        if stated_unit(title):
            return False, None
        if are_compact_dates([self.origin] if self.origin else sample):
            self._source.guesses.note(self._place, f"the numbers are read as yyyymmdd. {undo}")
            return True, None
        compact = CompactTimes(title, self.origin or sample[0])
        compact.scan(self._source.look_ahead(self._index, waits=compact.is_hinted and not self.origin))
        if (form := compact.choice) and not self.origin:
            self._source.guesses.note(self._place, f"the numbers are read as {form.name}. {undo}")
            return True, form.pattern
        self._compact = compact
        self._name_doubt(compact)
        if not self._doubt and (leap := carry(numbers_among(sample))):
            text = (
                f"The times are read as plain numbers, but leap from {leap[0]:.15g} to {leap[1]:.15g} as dates would."
            )
            self._advise(f"{text} If the rows are evenly spaced, add --dt; if not, --date-format number.")
        return False, None

    def _name_doubt(self, compact: CompactTimes) -> None:
        forms, is_likely = compact.doubt()
        if forms:
            kinds, flags = zip(*((form.name, f"--date-format {form.pattern}") for form in forms), strict=True)
            choice = f"If they are {' or '.join(kinds)}, add {' or '.join(flags)}; if not, --date-format number."
            self._advise(f"The times are read as plain numbers. {choice}", is_likely)

    def _find_unit(self, times: Floats) -> None:
        """A track's speeds are in m/s only if its times are in seconds."""
        guesses = self._source.guesses
        unit = stated_unit(column_title(self._source, self._index)) or epoch_unit(times.max(initial=0))
        if unit in STAMPS_PER_SECOND and unit != "s" and self.origin:
            guesses.doubt(self._place, f"the times seem to count {unit}, but the checkpoint took them as seconds.")
        elif unit in STAMPS_PER_SECOND and unit != "s":
            self._unit = unit
            guesses.note(self._place, f"the times are taken to count {unit}. If they do not, add --stamp-unit.")
        elif unit == "other":
            guesses.doubt(self._place, "the times are not in seconds, so speeds are in metres for each of their units.")
        elif unit is None and (np.diff(times) >= _LONGEST_FIX_STEP).sum() > len(times) / 2:
            guesses.note(self._place, "the times are taken to count seconds. If they do not, add --stamp-unit.")

    def _advise(self, advice: str, doubtful: bool = True) -> None:
        self._doubt = advice if doubtful else self._doubt
        text = advice[0].lower() + advice[1:]
        self._source.guesses.note(self._place, text, f"{text} {doubtful}", doubtful=doubtful)

    @property
    def in_seconds(self) -> bool:
        return bool(self._dates or self._unit)

    @property
    def settled(self) -> dict[str, str | None]:
        """The options under which a later run reads the times as this one does."""
        form = self._dates.pattern or self._dates.order.settled if self._dates else None
        return {"date_format": form, "stamp_unit": self._unit}

    def describe(self, header: Header) -> Header:
        """With what the rows so far have shown of the times."""
        if self._doubt or self._unit:
            header = replace(header, remedy=self._doubt, stamps_per_second=STAMPS_PER_SECOND.get(self._unit or ""))
        return self._dates.describe(header) if self._dates else header

    def _resume(self, origin: str, name: str) -> None:
        """Reads the origin as if it were the first row."""
        try:
            if self._dates:
                self._dates.read([tidy(origin)], None)
            else:
                _zero_of(origin)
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
                times = self._dates.read(text, keys)
            else:
                text, times = self._read_numbers(cells)
                times /= STAMPS_PER_SECOND[self._unit or "s"]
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
            self._name_doubt(self._compact)
        if not (zero := _zero_of(self.origin or plain[0])):
            return plain, times
        if "".join(plain).isdigit():
            return plain, np.array([int(cell) - zero for cell in plain], dtype=np.float64)
        return plain, np.array([float(decimal.Decimal(cell) - zero) for cell in plain])


def _look_like_dates(sample: list[str]) -> bool:
    kinds = [kind_of(cell, MISSING) for cell in sample]
    return kinds.count(Kind.NUMBER) < kinds.count(Kind.DATE) + kinds.count(Kind.TEXT)


def _zero_of(first: str) -> int:
    """Small numbers are left as they are. Large ones count from the whole part of the first."""
    return int(decimal.Decimal(first)) if abs(float(first)) >= _LARGE else 0
