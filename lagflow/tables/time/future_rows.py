"""Rows without measurements past the end of a table, with their times written as the table's own are."""

import datetime
from decimal import Decimal

import numpy as np

from lagflow.tables.calendar.compact_times import pattern_width
from lagflow.tables.table import Header, Table
from lagflow.tables.track_coordinates import ELEVATION

from .forecast_times import RECENT_ROWS, Moments, in_zone, lead_times, past_the_calendar


def future_rows(table: Table, step: float, count: int) -> Table:
    """``count`` rows that follow the table's last one. ``step`` is in the unit of its times."""
    rows = table[np.full(count, -1)]
    rows.values[:] = np.nan
    if rows.fixes is not None:
        rows.fixes[:, ELEVATION:] = np.nan
    if rows.time is None or rows.time_text is None:
        return rows
    last_text = rows.time_text[0]
    if table.header.epoch is None:
        rows.time[:] += lead_times(step, count)
        # Decimals keep the digits that were written: 0.3 follows 0.1 and 0.2.
        start, gap = Decimal(last_text), Decimal(f"{step * (table.header.stamps_per_second or 1):.12g}")
        rows.time_text[:] = [f"{start + k * gap:f}" for k in range(1, count + 1)]
        return rows
    recent = _local_times(table[-RECENT_ROWS:])
    leads = lead_times(step, count, recent)
    last, zone = recent[-1].astimezone(datetime.UTC), recent[-1].tzinfo
    try:
        moments = [(last + datetime.timedelta(seconds=lead)).astimezone(zone) for lead in leads.tolist()]
    except OverflowError:
        raise past_the_calendar(count) from None
    rows.time[:] += leads
    rows.time_text[:] = _written_like(last_text, table.header, moments)
    return rows


def _local_times(rows: Table) -> Moments:
    """In the table's zone, unless the rows state offsets that are not that zone's."""
    dates, texts, header = rows.t, rows.time_text, rows.header
    assert dates is not None
    assert texts is not None
    moments = in_zone(dates, header.zone or datetime.UTC)
    offsets = [_stated_offset(text, header) for text in texts]
    if all(offset in (None, moment.utcoffset()) for offset, moment in zip(offsets, moments, strict=True)):
        return moments
    return [
        moment if offset is None else moment.astimezone(datetime.timezone(offset))
        for offset, moment in zip(offsets, moments, strict=True)
    ]


def _stated_offset(text: str, header: Header) -> datetime.timedelta | None:
    try:
        return None if _digits_pattern(header) else datetime.datetime.fromisoformat(text).utcoffset()
    except ValueError:
        return None


def _digits_pattern(header: Header) -> str:
    """That of times which are digits alone, such as 202401, unless they start as an ISO date does."""
    pattern = header.time_pattern or ""
    return pattern.removesuffix(".%f") if pattern_width(pattern) and not pattern.startswith("%Y%m%d") else ""


def _written_like(text: str, header: Header, moments: Moments) -> list[str]:
    """As digits, durations, clock times, dates, or dates with times, whichever ``text`` is."""
    if _stated_offset(text, header) is None:
        moments = [moment.replace(tzinfo=None) for moment in moments]
    if pattern := _digits_pattern(header):
        return [moment.strftime(pattern) + f".{moment.microsecond:06}".rstrip("0").rstrip(".") for moment in moments]
    if not header.has_dates and not header.time_pattern and ("day" in text or "P" in text[:2]):
        return list(map(_as_duration, moments))
    if ":" in text[:3]:
        return [moment.time().isoformat() for moment in moments]
    if ":" in text or any(moment.time() != datetime.time() for moment in moments):
        return [moment.isoformat("T" if text[10:11] == "T" else " ") for moment in moments]
    return [moment.date().isoformat() for moment in moments]


def _as_duration(moment: datetime.datetime) -> str:
    """The time since 1970, as pandas writes it."""
    return f"{(moment - datetime.datetime(1970, 1, 1)).days} days {moment.time()}"
