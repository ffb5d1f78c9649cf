"""NMEA 0183 logs and streams. The sentences that share a time make one row."""

from __future__ import annotations

import contextlib
import datetime
import functools
import operator
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from lagflow.support.errors import DataError
from lagflow.support.messages import counted, warn
from lagflow.tables.compression import Input
from lagflow.tables.optional_imports import import_extra
from lagflow.tables.text.lines import BLOCK_BYTES, Lines

from .position_fixes import POSITION, FixSource

if TYPE_CHECKING:
    from pynmeagps import NMEAMessage

_START = re.compile(rb"(?:^|[\r\n])[^,;\t\r\n]*\$[A-Z]{2}(?:GGA|RMC|GLL|GNS|GSV|GSA|VTG|ZDA|TXT),")
_ENDING = re.compile(rb"[^\n]*\*[0-9A-F]{2}\r?\n")
_SENTENCE = re.compile(rb"\$([A-Z][A-Z0-9]{3,9},[^$*\r\n]*)(?:\*([0-9A-Fa-f]{2}))?")
_WANTED = (b"GGA,", b"RMC,", b"GLL,", b"GNS,", b"ZDA,")
_FIELDS = {"lat": "latitude", "lon": "longitude", "alt": "elevation", "spd": "speed", "cog": "course"}
_FIELDS |= {"HDOP": "hdop", "numSV": "satellites"}
_KNOT = 1852 / 3600
_LONGEST = 1024
_UNDATED_FIXES = 12
"""A log that shows no date in so many fixes has clock times only."""


def is_nmea(data: Input) -> bool:
    """A serial port may be opened in the middle of a sentence."""
    return bool(_START.search(data.head) or (data.size is None and _ENDING.fullmatch(data.head)))


class NmeaSource(FixSource):
    row_word = "fix"
    fields = ("time", *POSITION, "speed", "course", "hdop", "satellites")

    def _lines(self, data: Input) -> Iterator[Lines]:
        log, count, told = _Log(data.name), 0, False
        for texts in log.read(data):
            if log.damaged and self.live and not (told or data.ended):  # A stream may never reach its end.
                told = True
                warn(f"{self.name}, line {log.first}: sentences with a bad checksum are skipped.")
            if texts:
                yield Lines(range(count + 1, (count := count + len(texts)) + 1), texts)
        damage = f"{counted(log.damaged, 'sentence')} with a bad checksum or cut short, the first on line {log.first}"
        if not count:
            raise DataError(f"{self.name} has no NMEA position fix{f', and {damage}' if log.damaged else ''}.")
        if log.damaged and data is self._data:
            warn(f"{self.name}: skipped {damage}.")


@dataclass
class _Fix:
    """What the sentences with one time say. Where two of them give a value, the first one's stands."""

    time: datetime.time
    date: datetime.date | None = None
    values: dict[str, float] = field(default_factory=dict)


class _Log:
    def __init__(self, name: str) -> None:
        self.damaged = self.first = 0
        self._library = import_extra("pynmeagps", "formats", f"{name}: NMEA logs")
        self._epoch: _Fix | None = None
        self._fixes: list[_Fix] = []
        self._dated: bool | None = None
        self._last: datetime.datetime | None = None

    def read(self, data: Input) -> Iterator[list[str]]:
        rest, number = b"", 1
        while not data.ended:
            *lines, rest = (rest + data.read(BLOCK_BYTES)).split(b"\n")
            if data.ended or len(rest) > _LONGEST:  # Returns alone may end the lines, and binary messages have no end.
                cut = len(rest) if data.ended else max(rest.rfind(b"$"), len(rest) - _LONGEST)
                lines, rest = [*lines, rest[:cut]], rest[cut:]
            for line in lines:
                for sentence in _SENTENCE.finditer(line):
                    if not self._take(sentence):
                        self.damaged, self.first = self.damaged + 1, self.first or number
                number += 1
            if data.ended:
                self._close_epoch()
            yield self._rows(data.ended)

    def _take(self, sentence: re.Match[bytes]) -> bool:
        """Whether it is sound."""
        body, checksum = sentence.groups()
        if not checksum or functools.reduce(operator.xor, body) != int(checksum, 16):
            return False
        if body[2:6] not in _WANTED or body.startswith(b"P"):
            return True
        try:
            message = self._library.NMEAReader.parse(sentence[0], validate=0)
        except Exception:  # The library has several classes of error, with no common base.
            return False
        if isinstance(clock := getattr(message, "time", None), datetime.time):
            if self._epoch is None or clock != self._epoch.time:
                self._close_epoch()
                self._epoch = _Fix(clock)
            if _has_fix(message):
                self._epoch.date = self._epoch.date or _date(message)
                self._epoch.values = _values(message) | self._epoch.values
        return True

    def _close_epoch(self) -> None:
        if self._epoch and {"latitude", "longitude"} <= self._epoch.values.keys():
            self._fixes.append(self._epoch)
        self._epoch = None

    def _rows(self, ended: bool) -> list[str]:
        if self._dated is None:
            dated = next((datetime.datetime.combine(fix.date, fix.time) for fix in self._fixes if fix.date), None)
            if not (dated or ended or len(self._fixes) >= _UNDATED_FIXES):
                return []
            self._dated, self._last = dated is not None, dated
        fixes, self._fixes = self._fixes, []
        return [
            ",".join([self._time(fix), *(str(fix.values.get(name, "")) for name in _FIELDS.values())]) for fix in fixes
        ]

    def _time(self, fix: _Fix) -> str:
        if self._last is None:
            return fix.time.isoformat()
        moment = datetime.datetime.combine(fix.date or self._last.date(), fix.time)
        if fix.date is None:  # It is on the day that puts it nearest to the fix before.
            moment += datetime.timedelta(days=round((self._last - moment) / datetime.timedelta(days=1)))
        self._last = moment
        return f"{moment.isoformat()}Z"


def _has_fix(message: NMEAMessage) -> bool:
    """A receiver without a fix goes on sending its last position, and a date that may be anything."""
    void = getattr(message, "status", "A") != "A" or getattr(message, "quality", 1) in (0, "")
    return not void and set(getattr(message, "posMode", "")) != {"N"}


def _values(message: NMEAMessage) -> dict[str, float]:
    """Each kind of sentence has only some of the fields."""
    given = {name: getattr(message, own_name, "") for own_name, name in _FIELDS.items()}
    values = {name: value for name, value in given.items() if isinstance(value, int | float)}
    if "speed" in values:
        values["speed"] *= _KNOT
    return values


def _date(message: NMEAMessage) -> datetime.date | None:
    if isinstance(date := getattr(message, "date", None), datetime.date):
        return date
    if message.msgID == "ZDA":
        with contextlib.suppress(ValueError, TypeError, AttributeError):
            return datetime.date(message.year, message.month, message.day)
    return None
