"""Rows without measurements past the end of a table, whose estimates are forecasts."""

import calendar
import datetime
import itertools
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from lagflow.support.errors import DataError
from lagflow.support.messages import option
from lagflow.tables.calendar.compact_times import pattern_width
from lagflow.tables.table import Table
from lagflow.tables.track_coordinates import ELEVATION

DAY = 86400
MONTH = 365.25 * DAY / 12
RECENT_ROWS = 12
"""Enough to show which day of the month the rows fall on."""


def future_rows(table: Table, step: float, count: int) -> Table:
    """``count`` rows that follow the table's last one. ``step`` is in the unit of its times."""
    rows = table[np.full(count, -1)]
    rows.values[:] = np.nan
    if rows.fixes is not None:
        rows.fixes[:, ELEVATION:] = np.nan
    if rows.time is None or rows.time_text is None or table.time is None or table.time_text is None:
        return rows
    text = rows.time_text[0]
    if table.header.epoch is None:
        start, gap = Decimal(text), Decimal(f"{step:.12g}")
        rows.time[:] += step * np.arange(1, count + 1)
        rows.time_text[:] = [f"{start + k * gap:f}" for k in range(1, count + 1)]
        return rows
    epoch, recent = table.header.epoch, zip(table.time_text[-RECENT_ROWS:], table.time[-RECENT_ROWS:], strict=True)
    pattern = table.header.time_pattern or ""
    is_compact = pattern_width(pattern) and not pattern.startswith("%Y%m%d")
    past = [_moment("" if is_compact else each, epoch + time) for each, time in recent]
    moments = later_months(past, step, count) or _later(past[-1], step, count)
    rows.time[:] += [(moment - past[-1]).total_seconds() for moment in moments]
    if is_compact:
        rows.time_text[:] = [_in_digits(moment, pattern.removesuffix(".%f")) for moment in moments]
    elif not table.header.has_dates and not pattern and ("day" in text or "P" in text[:2]):
        rows.time_text[:] = [_as_duration(moment - datetime.datetime(1970, 1, 1)) for moment in moments]
    elif ":" in text or any(moment.time() != datetime.time() for moment in moments):
        texts = [moment.isoformat("T" if text[10:11] == "T" else " ") for moment in moments]
        rows.time_text[:] = [each[11:] for each in texts] if ":" in text[:3] else texts
    else:
        rows.time_text[:] = [moment.date().isoformat() for moment in moments]
    return rows


def _in_digits(moment: datetime.datetime, pattern: str) -> str:
    return moment.strftime(pattern) + f".{moment.microsecond:06}".rstrip("0").rstrip(".")


def _as_duration(span: datetime.timedelta) -> str:
    """As pandas writes it."""
    return f"{span.days} days {(datetime.datetime.min + span % datetime.timedelta(days=1)).time()}"


def _moment(text: str, seconds: float) -> datetime.datetime:
    """A row's time, in its own zone if it is ISO text."""
    try:
        return datetime.datetime.fromisoformat(text)
    except ValueError:
        return datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds)


def _later(last: datetime.datetime, step: float, count: int) -> list[datetime.datetime]:
    try:
        return [last + datetime.timedelta(seconds=step * k) for k in range(1, count + 1)]
    except OverflowError:
        raise DataError(f"{option('forecast')} {count} goes past the year 9999") from None


def later_months(past: Sequence[datetime.datetime], step: float, count: int) -> list[datetime.datetime] | None:
    """The next times of monthly, quarterly or yearly rows, by the calendar. None for rows of any other ``step``."""

    def on_day(moment: datetime.datetime, day: int) -> datetime.datetime:
        return moment.replace(day=min(day, calendar.monthrange(moment.year, moment.month)[1]))

    last, months = past[-1], round(step / MONTH)
    day = next((day for day in range(31, 0, -1) if all(on_day(each, day) == each for each in past)), None)
    # Rows such as the first working day of each month keep to no one day, but neither do rows just 30 days apart.
    wanders = len({b.toordinal() - a.toordinal() for a, b in itertools.pairwise(past)}) > 1
    if not months or abs(step - months * MONTH) > (3 if day else 2) * DAY or not (day or wanders):
        return None
    places = [divmod(last.year * 12 + last.month - 1 + months * k, 12) for k in range(1, count + 1)]
    if places[-1][0] > datetime.MAXYEAR:
        raise DataError(f"{option('forecast')} {count} goes past the year 9999")
    return [on_day(last.replace(year=year, month=month + 1, day=1), day or last.day) for year, month in places]
