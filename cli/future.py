"""Rows without measurements past the end of a table, whose estimates are forecasts."""

import datetime
from decimal import Decimal

import numpy as np

from ..support.errors import DataError
from ..tables import Chunk, Table

DAY = 86400
MONTH = 365.25 * DAY / 12


def future_rows(table: Table, last: Chunk, step: float, count: int) -> Chunk:
    """``count`` rows that follow the final one of ``last``. ``step`` is in the unit of its times."""
    rows = last[np.full(count, -1)]
    rows.values[:] = np.nan
    if rows.time is None or rows.time_text is None:
        return rows
    if table.epoch is None:
        start, gap = Decimal(rows.time_text[0]), Decimal(f"{step:.12g}")
        rows.time[:] += step * np.arange(1, count + 1)
        rows.time_text[:] = [f"{start + k * gap:f}" for k in range(1, count + 1)]
        return rows
    try:
        first, form = _moment(rows.time_text[0], table.epoch + rows.time[0])
        moments = [_later(first, step, k) for k in range(1, count + 1)]
    except (OverflowError, ValueError):
        raise DataError(f"--forecast {count} goes past the year 9999") from None
    rows.time[:] += [(moment - first).total_seconds() for moment in moments]
    if ":" in rows.time_text[0] or any(moment.time() != datetime.time() for moment in moments):
        texts = [moment.isoformat(form) for moment in moments]
        rows.time_text[:] = [text[11:] for text in texts] if ":" in rows.time_text[0][:3] else texts
    else:
        rows.time_text[:] = [moment.date().isoformat() for moment in moments]
    return rows


def _moment(text: str, seconds: float) -> tuple[datetime.datetime, str]:
    """A row's time, in its own zone if it is ISO text, and the mark between its date and its clock."""
    try:
        return datetime.datetime.fromisoformat(text), "T" if "T" in text else " "
    except ValueError:
        return datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds), " "


def _later(start: datetime.datetime, step: float, steps: int) -> datetime.datetime:
    """Monthly, quarterly and yearly rows follow the calendar."""
    months = round(step / MONTH)
    if not months or abs(step - months * MONTH) > 2 * DAY:
        return start + datetime.timedelta(seconds=step * steps)
    year, month = divmod(start.year * 12 + start.month + months * steps, 12)
    month_end = start.replace(year=year, month=month + 1, day=1) - datetime.timedelta(days=1)
    is_end = (start + datetime.timedelta(days=1)).day == 1
    return month_end if is_end else month_end.replace(day=min(start.day, month_end.day))
