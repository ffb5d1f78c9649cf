"""A column of dates or clock times, as seconds."""

import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from lagflow.tables.calendar.compact_times import are_compact_dates, pattern_width, separated
from lagflow.tables.calendar.date_fields import DAY, Floats, Integers, Stamps, by_shape
from lagflow.tables.calendar.time_zones import HOUR, LocalClock, known_zone, zone_that_repeats
from lagflow.tables.cells import tidy
from lagflow.tables.column_source import CellError, Source, column_place, shown
from lagflow.tables.options import DATE_ORDERS
from lagflow.tables.remedies import Remedy
from lagflow.tables.table import Header

from .day_month_order import DateOrder

_MIDNIGHT_FALL = 20 * HOUR


class DateReader:
    """Dates as seconds since the first. ``form`` is an order such as dmy, or a pattern."""

    def __init__(
        self, source: Source, index: int, form: str | None, zone: str | None, ahead: Iterable[list[str]]
    ) -> None:
        self._source, self._index = source, index
        self.pattern = None if form in DATE_ORDERS else form
        self.order = DateOrder(None if self.pattern else form, source, index, ahead)
        self._zone = known_zone(zone) if zone else None
        self._local = LocalClock(self._zone) if self._zone else None
        self._style: tuple[bool, str] | None = None
        """Whether the times have dates, and their zone."""
        if self.pattern:
            self._style = bool(re.search("%[YyGdjmbBcx]", self.pattern)), "UTC" if "%z" in self.pattern else ""
        self._epoch: int | None = None
        self._recent = np.empty(0, dtype=np.int64)
        """The last two times, as the clock showed them."""
        self._is_span, self._midnights = False, 0
        self._newest_first: bool | None = None

    def describe(self, header: Header) -> Header:
        has_dates = bool(self._style and self._style[0])
        zone, remedy = self._zone if has_dates else None, header.remedy or self.order.remedy
        return replace(
            header, epoch=self._epoch, has_dates=has_dates, zone=zone, time_pattern=self.pattern, remedy=remedy
        )

    def read(self, cells: list[str], keys: Sequence[str] | None) -> Floats:
        cells = cells if "".join(cells).isascii() else list(map(tidy, cells))
        whole, fraction = _read_pattern(cells, self.pattern) if self.pattern else self._read_forms(cells)
        assert self._style is not None
        has_day, zone = self._style
        if not has_day:
            whole = whole if self._is_span else self._pass_midnights(whole)
        elif zone != "UTC" and self._local:
            whole = self._local.universal(whole, cells, keys)
        elif zone != "UTC":
            self._check_clocks(whole, cells, keys is None)
        self._epoch = int(whole[0]) if self._epoch is None else self._epoch
        return np.asarray((whole - self._epoch) + fraction, dtype=np.float64)

    def _read_forms(self, cells: list[str]) -> tuple[Integers, Floats]:
        """Whole seconds since 1970, and their fractions."""
        if re.fullmatch(r"\d{1,8}\.0", cells[0]):  # A date stored as a float.
            cells = [cell.removesuffix(".0") for cell in cells]
        if self.order.is_given and cells[0].isdigit() and not are_compact_dates(cells[:1]):
            cells = [separated(cell, self.order.order) for cell in cells]
        whole, fraction = np.empty(len(cells), dtype=np.int64), np.empty(len(cells))
        groups = list(by_shape(cells))
        for stamps in groups:
            self._check_style(stamps, cells)
        self.order.follow(groups, cells)
        for stamps in groups:
            days, day_exists = stamps.days(self.order.order)
            seconds, fraction[stamps.rows], time_exists = stamps.clock(self._zone, days)
            if not (exists := day_exists & time_exists).all():
                row = int(stamps.rows[exists.argmin()])
                how = f" when read as {self.order.order}" if stamps.has_order else ""
                raise CellError(row, f"there is no such date or time as {shown(cells[row])}{how}. See --date-format.")
            whole[stamps.rows] = days * DAY + seconds
        return whole, fraction

    def _check_style(self, stamps: Stamps, cells: list[str]) -> None:
        row = int(stamps.rows[0])
        cell, zone = shown(cells[row]), stamps.zone(self._zone)
        if stamps.form is None:
            raise CellError(
                row, f"{cell} is not a time in a known form. Give its pattern, as in --date-format '%d/%m/%Y %H:%M'."
            )
        if stamps.text("unclear"):
            patterns = (Remedy({"date_format": pattern}) for pattern in ("%H:%M", "%M:%S"))
            raise CellError(row, f"{cell} may be hours or minutes.", *patterns)
        self._is_span |= bool(stamps.text("span"))
        self._style = self._style or (stamps.has_day, zone)
        if stamps.has_day != self._style[0]:
            raise CellError(row, f"{cell} has {'a' if stamps.has_day else 'no'} date, unlike the times before it.")
        if zone != self._style[1]:
            remedy = "Give every time an offset such as +01:00, or none."
            if zone and self._style[1] and not self._zone:
                remedy = "Name the zone that its short names belong to, as in --timezone America/Chicago."
            raise CellError(
                row, f"the time zone of {cell} cannot be compared with that of the times before it. {remedy}"
            )

    def _check_clocks(self, local: Integers, cells: list[str], one_series: bool) -> None:
        """Looks for an hour that comes twice, on a night when some zone's clocks went back."""
        times = np.concatenate([self._recent, local])
        steps = times[1:] - times[:-1]
        if self._newest_first is False and (steps > 0).all():
            self._recent = times[-2:]
            return
        steps = -steps if self._runs_back(steps) else steps
        suspects = (steps <= -HOUR // 2) & (steps >= -HOUR)
        if one_series:  # An hourly log only stands still.
            around = np.concatenate([[0], steps, [HOUR]])
            suspects |= (steps == 0) & (around[:-2] == HOUR) & (around[2:] == HOUR)
        for step in np.flatnonzero(suspects)[:50].tolist():
            row = step + 1 - len(self._recent)
            if row >= 0 and (zone := zone_that_repeats(int(times[step]), int(times[step + 1]))):
                cause = (
                    f"the hour of {shown(cells[row])} comes twice, as when the clocks go back. "
                    f"Name the time zone, as in --timezone {zone}, or give --timezone UTC if the clocks did not change."
                )
                if steps[step] and not self._source.live:
                    raise CellError(row, cause)
                self._source.guesses.doubt(column_place(self._source, self._index), cause)
        self._recent = times[-2:]

    def _pass_midnights(self, clock: Integers) -> Integers:
        """A clock without a date that falls back by more than 20 hours has passed midnight."""
        steps = np.diff(clock, prepend=self._recent if len(self._recent) else clock[0])
        passes = np.sign(steps) * ((np.abs(steps) > _MIDNIGHT_FALL) & (np.abs(steps) < DAY))
        midnights = self._midnights - np.cumsum(passes)
        # In a log that runs forward, a rise only undoes a midnight, for a late row from the day before.
        if not self._runs_back(steps - passes * DAY):
            midnights -= np.minimum.accumulate(np.minimum(midnights, 0))
        self._recent, self._midnights = clock[-1:], int(midnights[-1])
        return np.asarray(clock + midnights * DAY)

    def _runs_back(self, steps: Integers) -> bool:
        """Whether the newest row comes first, as the first steps that move show. One late row does not."""
        if self._newest_first is None and steps.any():
            self._newest_first = bool((steps < 0).sum() > 1 + (steps > 0).sum())
        return bool(self._newest_first)


def _read_pattern(cells: list[str], pattern: str) -> tuple[Integers, Floats]:
    whole, fraction = np.empty(len(cells), dtype=np.int64), np.zeros(len(cells))
    width = pattern_width(pattern)
    form = pattern.removesuffix(".%f") if width else pattern
    monday = " 1" if "%V" in form and not re.search("%[aAuw]", form) else ""  # A week counts from its start.
    for row, cell in enumerate(cells):
        try:
            if width:  # As a number, it may have lost its leading zeros or gained a fraction.
                cell, _, decimals = cell.replace(",", ".").partition(".")
                cell = cell if form.startswith(("%Y", "%G")) else cell.zfill(width)
                fraction[row] = float(f"0.{decimals}")
                if fraction[row] and not form.endswith("%S"):
                    raise ValueError
            moment = datetime.datetime.strptime(cell + monday, form + monday.replace("1", "%u"))
        except (ValueError, re.error):
            raise CellError(row, f"{shown(cells[row])} does not fit --date-format {pattern!r}.") from None
        whole[row] = moment.replace(microsecond=0, tzinfo=moment.tzinfo or datetime.UTC).timestamp()
        fraction[row] += moment.microsecond / 1e6
    return whole, fraction
