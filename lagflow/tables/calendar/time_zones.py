"""Time zones: what their short names mean, and local times around a change of the clocks."""

import datetime
import functools
import zoneinfo
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagflow.support.errors import TableOptionError, suggest
from lagflow.tables.column_source import CellError, shown

HOUR = 3600
_EPOCH = datetime.datetime(1970, 1, 1)
_GERMAN = {"MEZ": "CET", "MESZ": "CEST"}
_EXAMPLES = ("Europe/Berlin", "Europe/London", "America/New_York", "Australia/Sydney")
_QUARTER = 900
"""Clocks change only on a quarter of an hour."""


def known_zone(name: str) -> zoneinfo.ZoneInfo | None:
    try:
        return zoneinfo.ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        return None


def find_zone(name: str) -> zoneinfo.ZoneInfo:
    if (zone := known_zone(name)) is None:
        hint = suggest(name, zoneinfo.available_timezones()) or " Give a name such as Europe/Berlin or UTC."
        raise TableOptionError(f"--timezone is {name!r}, which is no known time zone.{hint}")
    return zone


def _seconds_east(moment: datetime.datetime) -> int:
    return int((moment.utcoffset() or datetime.timedelta()).total_seconds())


def _all_zones() -> Iterator[zoneinfo.ZoneInfo]:
    return map(zoneinfo.ZoneInfo, [*_EXAMPLES, *sorted(zoneinfo.available_timezones())])


def _short_names(zone: zoneinfo.ZoneInfo) -> dict[str, int]:
    seasons = [datetime.datetime(2024, month, 15, tzinfo=zone) for month in (1, 7)]
    return {str(moment.tzname()).upper(): _seconds_east(moment) for moment in seasons}


@functools.cache
def _unique_names() -> dict[str, int]:
    offsets = defaultdict(set)
    for zone in _all_zones():
        for name, offset in _short_names(zone).items():
            offsets[name].add(offset)
    unique = {name: min(meanings) for name, meanings in offsets.items() if len(meanings) == 1}
    return unique | _short_names(zoneinfo.ZoneInfo("America/Los_Angeles"))  # Manila's PST is seldom the one meant.


@functools.lru_cache(maxsize=256)
def named_offset(name: str, zone: zoneinfo.ZoneInfo | None) -> int | None:
    """Seconds east of Greenwich for a name such as CET. One with several meanings, such as CST, needs its ``zone``."""
    name = _GERMAN.get(name.upper(), name.upper())
    if name in ("Z", "UT", "UTC", "GMT"):
        return 0
    if zone is not None and name in (own := _short_names(zone)):
        return own[name]
    return _unique_names().get(name) if name else None


def _offsets(zone: zoneinfo.ZoneInfo, local: int) -> list[int]:
    """Before and after a change of the clocks. They are equal, but for a local time that occurs twice or never."""
    moment = _EPOCH + datetime.timedelta(seconds=min(max(local, -6 * 10**10), 2 * 10**11))
    return [_seconds_east(moment.replace(tzinfo=zone, fold=fold)) for fold in (0, 1)]


@functools.lru_cache(maxsize=256)
def zone_that_repeats(*local: int) -> str | None:
    """A zone whose clocks show each of these times twice, as they go back."""
    day = _EPOCH + datetime.timedelta(seconds=min(max(local[0], 0), 2 * 10**11))
    if 4 < day.hour < 22:  # Spares the search: clocks are changed at night.
        return None
    repeating = (zone for zone in _all_zones() if all(int.__gt__(*_offsets(zone, time)) for time in local))
    return next((zone.key for zone in repeating), None)


class _Last(NamedTuple):
    universal: int
    step: int
    """The latest that was not zero. It is negative if the newest row comes first."""


class LocalClock:
    """Turns the local times of one zone into UTC. The order of the rows tells apart the two passes of an hour."""

    def __init__(self, zone: zoneinfo.ZoneInfo) -> None:
        self._zone = zone
        self._last: dict[str | None, _Last] = {}

    def universal(self, local: NDArray[np.int64], cells: list[str], keys: Sequence[str] | None) -> NDArray[np.int64]:
        quarters, inverse = np.unique(local // _QUARTER, return_inverse=True)
        before, after = np.array([_offsets(self._zone, _QUARTER * each) for each in quarters.tolist()])[inverse].T
        if (skipped := before < after).any():
            row = int(skipped.argmax())
            raise CellError(
                row,
                f"the clocks of {self._zone.key} skip {shown(cells[row])}. "
                "If the logger keeps to one offset all year, give --timezone UTC.",
            )
        early, late = local - before, local - after
        # Rows far from a change need not be followed one by one.
        last_move = np.append(0, np.flatnonzero(np.diff(early)))[-1]
        start = 0 if keys is not None or (early != late).any() else int(last_move)
        for row in range(start, len(local)):
            early[row] = self._follow(None if keys is None else keys[row], int(early[row]), int(late[row]))
        return np.asarray(early)

    def _follow(self, key: str | None, early: int, late: int) -> int:
        """Of two moments with one local time, that which follows best on the row before."""
        if (last := self._last.get(key)) is None:
            self._last[key] = _Last(early, 0)
            return early
        first, second = (late, early) if last.step < 0 else (early, late)
        step = first - last.universal
        nearer = abs(second - last.universal) <= abs(step) or second - last.universal == last.step
        # An hourly log shows the same time twice.
        hourly = abs(last.step) >= late - early or (not last.step and early % HOUR == 0)
        moment = second if nearer or (step == 0 and hourly) else first
        self._last[key] = _Last(moment, moment - last.universal or last.step)
        return moment
