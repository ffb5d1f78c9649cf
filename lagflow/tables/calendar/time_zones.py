"""Time zones: what their short names mean, and local times around a change of the clocks."""

import datetime
import functools
import zoneinfo
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from lagflow.support.errors import TableOptionError, suggest
from lagflow.tables.column_source import CellError, shown

HOUR = 3600
EPOCH = datetime.datetime(1970, 1, 1)
_GERMAN = {"MEZ": "CET", "MESZ": "CEST"}
_EXAMPLES = ("Europe/Berlin", "Europe/London", "America/New_York", "Australia/Sydney", "Europe/Moscow", "Asia/Seoul")
"""Where several zones would do, these come first."""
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
    """With what each last meant. 2010 adds the summer times that were given up since, such as MSD."""
    seasons = [datetime.datetime(year, month, 15, tzinfo=zone) for year in (2010, 2024) for month in (1, 7)]
    return {str(moment.tzname()).upper(): _seconds_east(moment) for moment in seasons}


@functools.lru_cache(maxsize=256)
def zone_named(name: str, zone: zoneinfo.ZoneInfo | None) -> zoneinfo.ZoneInfo | None:
    """One that uses a name such as CET. A name with several meanings, such as CST, needs its ``zone``."""
    name = _GERMAN.get(name.upper(), name.upper())
    if name in ("Z", "UT", "UTC", "GMT"):
        return zoneinfo.ZoneInfo("UTC")
    for own in filter(None, [zone, zoneinfo.ZoneInfo("America/Los_Angeles")]):  # Manila's PST is seldom meant.
        if name in _short_names(own):
            return own
    users = [each for each in _all_zones() if name in _short_names(each)] if name else []
    return users[0] if len({_short_names(each)[name] for each in users}) == 1 else None


def named_offsets(name: str, zone: zoneinfo.ZoneInfo | None, local: NDArray[np.int64]) -> NDArray[np.int64] | int:
    """Seconds east of Greenwich, as the name meant at each local time. CET in summer keeps its meaning in winter."""
    if (user := zone_named(name, zone)) is None or user.key == "UTC":
        return 0
    name, (hours, inverse) = _GERMAN.get(name.upper(), name.upper()), np.unique(local // HOUR, return_inverse=True)
    moments = (_moment(HOUR * hour).replace(tzinfo=user) for hour in hours.tolist())
    usual = _short_names(user)[name]
    return np.array([_seconds_east(each) if each.tzname() == name else usual for each in moments])[inverse]


def _moment(local: int) -> datetime.datetime:
    return EPOCH + datetime.timedelta(seconds=min(max(local, -6 * 10**10), 2 * 10**11))


def _offsets(zone: zoneinfo.ZoneInfo, local: int) -> list[int]:
    """Before and after a change of the clocks. They are equal, but for a local time that occurs twice or never."""
    return [_seconds_east(_moment(local).replace(tzinfo=zone, fold=fold)) for fold in (0, 1)]


@functools.lru_cache(maxsize=256)
def zone_that_repeats(*local: int) -> str | None:
    """A zone whose clocks show each of these times twice, as they go back."""
    if 4 < _moment(local[0]).hour < 22:  # Spares the search: clocks are changed at night.
        return None
    repeating = (zone for zone in _all_zones() if all(int.__gt__(*_offsets(zone, time)) for time in local))
    return next((zone.key for zone in repeating), None)


class LocalClock:
    """Turns the local times of one zone into UTC. The order of the rows tells apart the two passes of an hour."""

    def __init__(self, zone: zoneinfo.ZoneInfo) -> None:
        self._zone = zone
        self._last: dict[str | None, tuple[int, int]] = {}
        """Each series' last time, and its last step that was not zero, which is negative if the newest row is first."""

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
        last, last_step = self._last.get(key, (early, 0))
        first, second = (late, early) if last_step < 0 else (early, late)
        nearer = abs(second - last) <= abs(first - last) or second - last == last_step
        # An hourly log shows the same time twice.
        hourly = abs(last_step) >= late - early or (not last_step and early % HOUR == 0)
        moment = second if key in self._last and (nearer or (first == last and hourly)) else first
        self._last[key] = moment, moment - last or last_step
        return moment
