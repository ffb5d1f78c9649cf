"""NMEA 0183 logs and streams. The sentences that share a time make one row."""

import contextlib
import datetime
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from lagflow.support.errors import DataError
from lagflow.support.messages import counted
from lagflow.tables.calendar.date_fields import DAY
from lagflow.tables.compression import Input
from lagflow.tables.optional_imports import import_extra
from lagflow.tables.text.lines import BLOCK_BYTES, Lines

from .position_fixes import POSITION, FixSource

if TYPE_CHECKING:
    from pynmeagps import NMEAMessage

_SENTENCE = re.compile(rb"\$[A-OQ-Z][A-Z0-9](?:GGA|RMC|GLL|GNS|ZDA),[^$*\r\n]*(?:\*[0-9A-Fa-f]{2})?")
_FIELDS = {"lat": "latitude", "lon": "longitude", "alt": "elevation", "spd": "speed", "cog": "course"}
_FIELDS |= {"HDOP": "hdop", "numSV": "satellites"}
_KNOT = 1852 / 3600
_LONGEST = 1024
_AWAITED_FIXES, _HELD_FIXES = 12, 2**14
"""A stream that shows no date in the first so many fixes, or a file in the second, has clock times only."""


class NmeaSource(FixSource):
    row_word = "fix"
    fields = ("time", *POSITION, "speed", "course", "hdop", "satellites")

    def _lines(self, data: Input) -> Iterator[Lines]:
        count, is_read = 0, data is self._data
        for fixes, is_dated in _dated(_fixes(_messages(data), data), data):
            rows = Lines(range(count + 1, (count := count + len(fixes)) + 1), [fix.row(is_dated) for fix in fixes])
            if is_read and data.ended and self._options.growing:
                # The last fix may still get sentences, and a file's first fixes may still get their date.
                awaits_date = not (is_dated or self.live) and count < _AWAITED_FIXES
                is_whole = set() < fixes[-1].usual <= fixes[-1].kinds
                self._reader.unfinished = 1 if awaits_date else None if is_whole else count
                if rows.numbers[0] > 1:
                    self._tail = rows
                    continue
                self.unfinished = self._reader.unfinished
            yield rows
        if not count:
            raise DataError(f"{self.name} has no NMEA position fix.")


@dataclass
class _Fix:
    """What the sentences with one time say. Where two of them give a value, the first one's stands."""

    moment: datetime.datetime
    stamp: str
    """The time as the sentence with the most decimals spells it."""
    near: datetime.datetime | None
    """A date and time that the receiver gave with this fix, or just before it."""
    usual: set[str]
    """The kinds of sentence that the time before it had."""
    kinds: set[str] = field(default_factory=set)
    values: dict[str, float] = field(default_factory=dict)
    is_estimated: bool = False

    def shares_time(self, kind: str, moment: datetime.datetime, stamp: str) -> bool:
        """Another kind of sentence may give fewer decimals. No receiver gives fixes less than 10 ms apart."""
        is_cut = kind not in self.kinds and (stamp.startswith(self.stamp) or self.stamp.startswith(stamp))
        return is_cut or abs(moment - self.moment) < datetime.timedelta(milliseconds=10)

    def add(self, message: "NMEAMessage") -> None:
        self.kinds.add(message.identity)
        quality, modes = getattr(message, "quality", 1), set(getattr(message, "posMode", ""))
        if getattr(message, "status", "A") != "A" or quality in (0, "") or modes == {"N"}:
            return  # A receiver without a fix goes on sending its last position, and a date that may be anything.
        # Dead reckoning, manual input and simulation. GNS has a mode for each system of satellites.
        self.is_estimated |= quality in (6, 7, 8) or set() < modes <= set("EMSN")
        self.near = _date_and_time(message) or self.near
        for own_name, name in _FIELDS.items():
            if isinstance(value := getattr(message, own_name, ""), int | float):
                self.values.setdefault(name, value * _KNOT if name == "speed" else value)

    def row(self, is_dated: bool) -> str:
        time = f"{self.moment.isoformat()}Z" if is_dated else self.moment.time().isoformat()
        return ",".join([time, *("" if self.is_estimated else str(self.values.get(n, "")) for n in _FIELDS.values())])


def _messages(data: Input) -> Iterator[list["NMEAMessage"]]:
    """The sentences of each read that give a time, and whose checksum is right."""
    parse = import_extra("pynmeagps", "formats", f"{data.name}: NMEA logs").NMEAReader.parse
    rest, line, damaged, first = b"", 1, 0, 0
    while not data.ended:
        text, messages = rest + data.read(BLOCK_BYTES).replace(b"\0", b""), []
        # Binary messages among the sentences have no line ends.
        cut = len(text) if data.ended else max(*map(text.rfind, b"\r\n$"), len(text) - _LONGEST)
        for sentence in _SENTENCE.finditer(text[:cut]):
            try:
                messages.append(parse(sentence[0]))
            except Exception:  # The library has several classes of error, with no common base.
                damaged, first = damaged + 1, first or line + text.count(b"\n", 0, sentence.start())
                if damaged == 1 and data.size is None and not data.ended:  # A stream may never reach its end.
                    data.guesses.doubt(f"{data.name}, line {first}", "sentences with a bad checksum are skipped.")
        rest, line = text[cut:], line + text.count(b"\n", 0, cut)
        yield [message for message in messages if isinstance(getattr(message, "time", None), datetime.time)]
    if damaged:
        damage = f"{counted(damaged, 'sentence')} with a bad checksum or cut short"
        data.guesses.doubt(data.name, f"skipped {damage}, the first on line {first}.")


def _fixes(reads: Iterable[list["NMEAMessage"]], data: Input) -> Iterator[list[_Fix]]:
    """Those that each read completes. A ZDA sentence with a time of its own dates the next fix, or else the last."""
    fixes: list[_Fix] = []
    told = None
    for messages in reads:
        for message in messages:
            moment = datetime.datetime.combine(datetime.date.min, message.time)
            stamp = message.payload[4 if message.msgID == "GLL" else 0]
            is_new = not (fixes and fixes[-1].shares_time(message.identity, moment, stamp))
            if is_new and message.msgID == "ZDA":
                told = _date_and_time(message)
                continue
            if is_new:
                fixes.append(_Fix(moment, stamp, told, fixes[-1].kinds if fixes else set()))
                told = None
            if len(stamp) > len(fixes[-1].stamp):
                fixes[-1].moment, fixes[-1].stamp = moment, stamp
            fixes[-1].add(message)
        if data.ended and fixes:
            fixes[-1].near = fixes[-1].near or told
        done, fixes = (fixes, []) if data.ended else (fixes[:-1], fixes[-1:])
        yield [fix for fix in done if {"latitude", "longitude"} <= fix.values.keys()]


def _dated(reads: Iterable[list[_Fix]], data: Input) -> Iterator[tuple[list[_Fix], bool]]:
    """Each fix on the day that puts it nearest to the last known date and time, and whether any is known."""
    held: list[_Fix] = []
    last, is_dated = None, False
    for fixes in reads:
        held += fixes
        first = next((fix.near for fix in fixes if fix.near), None)
        if not last and (first or data.ended or len(held) >= (_HELD_FIXES if data.size else _AWAITED_FIXES)):
            last, is_dated = first or datetime.datetime(1970, 1, 1), first is not None
            for fix in reversed(list(itertools.takewhile(lambda fix: not fix.near, held))):
                last = _nearest(fix.moment, last)
        if first and not is_dated:
            text = f"it is read with clock times only, since its first date, {first.date()}, came too late."
            data.guesses.doubt(data.name, text, "late date")
        if last and held:
            for fix in held:
                last = fix.moment = _nearest(fix.moment, fix.near or last)
            yield held, is_dated
            held = []


def _nearest(moment: datetime.datetime, known: datetime.datetime) -> datetime.datetime:
    return moment + datetime.timedelta(days=round((known - moment).total_seconds() / DAY))


def _date_and_time(message: "NMEAMessage") -> datetime.datetime | None:
    with contextlib.suppress(ValueError, TypeError, AttributeError):
        date = datetime.date(message.year, message.month, message.day) if message.msgID == "ZDA" else message.date
        return datetime.datetime.combine(date, message.time)
    return None
