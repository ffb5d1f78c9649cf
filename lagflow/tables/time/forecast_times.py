"""The times of the rows after the last one, for arrays, frames and tables alike."""

import calendar
import datetime
import itertools
from collections.abc import Sequence

import numpy as np

from lagflow.support.errors import DataError
from lagflow.support.messages import option
from lagflow.tables.calendar.date_fields import DAY
from lagflow.tables.table import Times

MONTH = 365.25 * DAY / 12
RECENT_ROWS = 12
"""Enough to show which day of the month the rows fall on."""
Moments = Sequence[datetime.datetime]


def lead_times(step: float | np.timedelta64, count: int, recent: Moments = ()) -> Times:
    """How long after the last row each of the next ``count`` comes, in the terms of the usual ``step``.

    For dates, a step that is a number counts seconds, and ``recent`` holds the last rows' times in their own zone.
    Rows that are whole months or days apart then keep their place on the calendar and their time on the clock.
    """
    if recent:
        second = np.timedelta64(1, "s") if isinstance(step, np.timedelta64) else np.float64(1)
        seconds = float(np.divide(step, second))
        try:
            moments = _later_months(recent, seconds, count) or _later_days(recent, seconds, count)
        except (OverflowError, ValueError):
            raise past_the_calendar(count) from None
        if moments:
            return np.array([_seconds_between(recent[-1], moment) * second for moment in moments])
    return np.arange(1, count + 1) * step


def in_zone(dates: Times, zone: datetime.tzinfo) -> Moments:
    """NumPy's dates, which are in UTC, as the clocks of a zone show them."""
    return [each.replace(tzinfo=datetime.UTC).astimezone(zone) for each in dates.astype("M8[us]").tolist()]


def past_the_calendar(count: int) -> DataError:
    return DataError(f"{option('forecast')} {count} goes past the year {datetime.MAXYEAR}")


def _seconds_between(start: datetime.datetime, end: datetime.datetime) -> int:
    """Subtracting two times of one zone would overlook a change of the clocks."""
    return round(end.timestamp() - start.timestamp())


def _on_day(moment: datetime.datetime, day: int) -> datetime.datetime:
    """On that day of its month, or on the last if the month is shorter."""
    return moment.replace(day=min(day, calendar.monthrange(moment.year, moment.month)[1]))


def _later_months(recent: Moments, step: float, count: int) -> Moments:
    """The next times of monthly, quarterly or yearly rows, and none for rows of any other ``step``."""
    last, months = recent[-1], round(step / MONTH)
    day = next((day for day in range(31, 0, -1) if all(_on_day(each, day) == each for each in recent)), None)
    # Rows such as the first working day of each month keep to no one day, but neither do rows just 30 days apart.
    wanders = len({b.toordinal() - a.toordinal() for a, b in itertools.pairwise(recent)}) > 1
    if not months or abs(step - months * MONTH) > (3 if day else 2) * DAY or not (day or wanders):
        return []
    places = (divmod(last.year * 12 + last.month - 1 + months * k, 12) for k in range(1, count + 1))
    return [_on_day(last.replace(year, month + 1, 1, fold=0), day or last.day) for year, month in places]


def _later_days(recent: Moments, step: float, count: int) -> Moments:
    """The next times of rows at one time of day, in a zone whose days may have 23 or 25 hours. None for other rows."""
    last, days = recent[-1], round(step / DAY)
    if isinstance(last.tzinfo, datetime.timezone) or len({each.time() for each in recent}) > 1:
        return []
    # Among very few rows, the usual step may itself span a change of the clocks.
    if not days or step not in (days * DAY, *itertools.starmap(_seconds_between, itertools.pairwise(recent))):
        return []
    return [last + datetime.timedelta(days=days * k) for k in range(1, count + 1)]
