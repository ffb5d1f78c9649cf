"""Rows without measurements past the end of a table, with their times written as the table's own are."""

import datetime
from decimal import Decimal

import numpy as np

from lagflow.tables.calendar.compact_times import pattern_width
from lagflow.tables.calendar.time_zones import EPOCH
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
    dates, texts = rows.t, rows.time_text
    assert dates is not None
    assert texts is not None
    moments = in_zone(dates, rows.header.zone or datetime.UTC)
    stated = [(moment, _stated_zone(text)) for moment, text in zip(moments, texts, strict=True)]
    if all(not zone or zone.utcoffset(None) == moment.utcoffset() for moment, zone in stated):
        return moments
    return [moment.astimezone(zone or moment.tzinfo) for moment, zone in stated]


def _stated_zone(text: str) -> datetime.tzinfo | None:
    try:
        return datetime.datetime.fromisoformat(text).tzinfo
    except ValueError:
        return None


def _written_like(text: str, header: Header, moments: Moments) -> list[str]:
    """As digits such as 202401, durations as pandas writes them, clock times or ISO dates, whichever ``text`` is."""
    if _stated_zone(text) is None:
        moments = [moment.replace(tzinfo=None) for moment in moments]
    pattern = (header.time_pattern or "").removesuffix(".%f")
    if pattern_width(pattern) and not pattern.startswith("%Y%m%d"):
        return [moment.strftime(pattern) + f".{moment.microsecond:06}".rstrip("0").rstrip(".") for moment in moments]
    if not header.has_dates and not pattern and ("day" in text or "P" in text[:2]):
        return [f"{(moment - EPOCH).days} days {moment.time()}" for moment in moments]
    if ":" in text[:3]:
        return [moment.time().isoformat() for moment in moments]
    if ":" in text or any(moment.time() != datetime.time() for moment in moments):
        return [moment.isoformat("T" if text[10:11] == "T" else " ") for moment in moments]
    return [moment.date().isoformat() for moment in moments]
