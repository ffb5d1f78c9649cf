"""Dates and clock times as fields of integers.

Cells are grouped by their shape, which is the text with every digit turned into 9. A pattern is matched once for each
shape, and tells where the digits of each field lie in all the cells of that shape.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from .month_names import month_number
from .time_zones import named_offsets, zone_named

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Year = TypeVar("Year", int, Integers)

DAY = 86400

_NAME = r"(?P<name>[^\W\d_]{3,12})\.?"
_FRACTION = r"(?:[.,](?P<fraction>9+))?"
_HALF = r"(?: ?(?P<half>[ap])\.?m\.?)?"
_ZONE = r"(?: ?(?P<zone>Z|[A-Z]{2,5}))??(?: ?(?P<sign>[+-])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?)?(?:\[\S+\])?"
_CLOCK = rf"(?P<hour>99?)[:.-](?P<minute>99)(?:[:.-](?P<second>99){_FRACTION})?{_HALF}{_ZONE}"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
# Which of the fields first, middle and last is the day, the month or the year is a matter of the date's order.
_DAYS = (
    r"(?P<year>9999)(?P<mark>[-/.:])(?P<month>99?)(?P=mark)(?P<day>99?)",
    r"(?P<year>9999)年(?P<month>99?)月(?P<day>99?)日",
    r"(?P<first>99?)(?P<mark>[-/]|\. ?)(?P<middle>99?)(?P=mark)(?P<last>9999|99)",
    rf"(?P<first>99)[- /]?{_NAME}[- /]?(?P<last>99)",
    rf"(?P<day>99?)(?:st|nd|rd|th|\.)?[- /]?{_NAME}[- /,]*(?P<year>9999|99)",
    rf"{_NAME}[- /]+(?P<day>99?)(?:st|nd|rd|th)?[- /,]+(?P<year>9999|99)",
    rf"(?P<year>9999)[- /]?{_NAME}[- /]?(?P<day>99?)",
)
_FORMS = (
    *(rf"{_WEEKDAY}{day}(?:(?:T|_|:|,? +){_CLOCK})?" for day in _DAYS),
    rf"(?P<year>9999)(?P<month>99)(?P<day>99)"
    rf"(?:[T _:-]?(?P<hour>99):?(?P<minute>99)(?::?(?P<second>99){_FRACTION})?{_ZONE})?",
    rf"{_WEEKDAY}{_NAME} +(?P<day>99?) {_CLOCK} (?P<year>9999)",
    r"(?P<year>9999)[-/](?P<month>99)",
    rf"{_NAME}[- ](?P<year>9999)",
    rf"(?P<minus>-)?(?P<hour>9{{1,6}}):(?P<minute>99):(?P<second>99){_FRACTION}{_HALF}{_ZONE}",
    r"(?P<hour>99?):(?P<minute>99) ?(?P<half>[ap])\.?m\.?",
    r"(?P<minus>-)?(?P<minute>9{1,6}):(?P<second>99)[.,](?P<fraction>9+)",
    r"(?P<unclear>99?:99)",
    rf"(?P<span>(?P<ago>-)?(?P<days>9{{1,9}}) days?(?:,? \+?(?P<hour>99?):(?P<minute>99):(?P<second>99){_FRACTION})?)",
    r"(?P<year>9999)-(?P<month>99)-(?P<day>99)(?:T|_| )(?P<hour>99)Z?",
)
# These are also the names of columns and of series, so they are times only in a column of times.
_SHORT_FORMS = (
    r"(?P<year>9999)[- /:]?Q(?P<quarter>9)",
    r"Q(?P<quarter>9)[- /]?(?P<year>9999|99)",
    r"(?P<quarter>9)Q[- ]?(?P<year>9999|99)",
    r"(?P<year>9999)[- ]?M(?P<month>99?)",
    r"(?P<year>9999)[-/](?P<month>9)",
    r"(?P<month>99?)[-/](?P<year>9999)",
    rf"(?P<year>9999)[- /]?{_NAME}",
    rf"{_NAME}[/,]? ?(?P<year>9999)",
    rf"{_NAME}[- /]?'?(?P<last>99)",
    rf"(?P<first>99?)[- /]?{_NAME}",
    r"(?P<year>9999)-?W(?P<week>99)(?:-?(?P<weekday>9))?",
    rf"(?P<year>9999)[-/:](?P<ordinal>999)(?:[T :]{_CLOCK})?",
    r"(?P<span>(?P<minus>-)?P(?=.*9)(?:(?P<ago>-)?(?P<days>9{1,9})D)?"
    rf"(?:T(?:(?P<hour>9{{1,9}})H)?(?:(?P<minute>9{{1,9}})M)?(?:(?P<second>9{{1,12}}){_FRACTION}S)?)?)",
)
_INTERVAL = re.compile(r"(9999-99-99[^/]*)/9999-99-99.*")
_TO_SHAPE = str.maketrans("012345678", "9" * 9)


@functools.lru_cache(maxsize=4096)
def _match(shape: str, forms: tuple[str, ...]) -> re.Match[str] | None:
    if interval := _INTERVAL.fullmatch(shape):  # It counts from its start.
        shape = interval[1]
    for match in filter(None, (re.fullmatch(form, shape, re.IGNORECASE) for form in forms)):
        if "name" not in match.groupdict() or month_number(match["name"]):
            return match
    return None


def looks_like_date(cell: str) -> bool:
    shape = cell.translate(_TO_SHAPE)
    return len(shape) < 80 and "99" in shape and _match(shape, _FORMS) is not None


class Stamps(NamedTuple):
    """Cells of one shape."""

    rows: Integers
    form: re.Match[str] | None
    characters: NDArray[np.uint32]

    def text(self, field: str) -> str:
        """A field of the shape, or nothing if it has none."""
        return (self.form[field] or "") if self.form and field in self.form.re.groupindex else ""

    def number(self, field: str, default: int = 0) -> Integers:
        if not self.form or not self.text(field):
            return np.full(len(self.rows), default, dtype=np.int64)
        start, end = self.form.span(field)
        digits = self.characters[:, start : min(end, start + 18)].astype(np.int64) - ord("0")
        return np.asarray(digits @ 10 ** np.arange(digits.shape[1], dtype=np.int64)[::-1], dtype=np.int64)

    @property
    def has_order(self) -> bool:
        """Whether it takes an order, such as dmy, to tell what the numbers are."""
        return bool(self.text("first") or self.text("last"))

    @property
    def has_day(self) -> bool:
        return bool(self.text("year")) or self.has_order

    def zone(self, local: ZoneInfo | None) -> str:
        """Equal for times that can be compared: ``UTC`` for any known offset, else the zone's name, if any."""
        name = self.text("zone").upper()
        return "UTC" if self.text("sign") or zone_named(name, local) else name

    def orders(self) -> list[str]:
        """The ways to read the date, the most usual first. Those of two letters are for Nov-23 and 23-Nov."""
        if not self.text("name"):
            # No country that writes dates with points puts the month first.
            orders = ["dmy"] if self.text("mark").startswith(".") else ["dmy", "mdy"]
            return [*orders, "ymd"] if len(self.text("last")) == 2 else orders
        if not self.text("first"):
            return ["my", "md"]
        return ["dmy", "ymd"] if self.text("last") else ["dm", "ym"]

    def new_days(self) -> "Stamps":
        """Without the rows that have the date of the row before."""
        assert self.form is not None
        dates = self.characters[:, : self.form.start("hour") if self.text("hour") else None]
        new = np.append(True, (dates[1:] != dates[:-1]).any(axis=1))
        return Stamps(self.rows[new], self.form, self.characters[new])

    def _roles(self, order: str) -> dict[str, str]:
        """The fields that hold the year, the month and the day. Told dmy or mdy, Nov-23 ends in its year."""
        given = [field for field in ("first", "middle", "last") if self.text(field)]
        letters = order.replace("m", "") if self.text("name") else order
        placed = zip(letters[-1:] if given == ["last"] else letters, given, strict=False)
        return {"y": "year", "m": "month", "d": "day"} | dict(placed)

    def days(self, order: str) -> tuple[Integers, NDArray[np.bool_]]:
        """Days since 1970, and which of them exist. ``order`` is that of a date such as 01/02/03."""
        fields = self._roles(order)
        # A day and month without a year may be those of a leap year.
        year, day = self.number(fields["y"], 1970 + 2 * self.has_order), self.number(fields["d"], 1)
        if len(self.text(fields["y"])) in (1, 2):
            year = full_year(year)
        if self.text("quarter"):
            month = 3 * self.number("quarter") - 2
        else:
            month = self.number(fields["m"], month_number(self.text("name")) or 1 if self.text("name") else 1)
        start, end = first_day(year, month), first_day(year, month + 1)
        if self.text("ordinal"):
            day, end = self.number("ordinal"), first_day(year + 1, month)
        if self.text("week"):  # The first week is that of 4 January, and a week is in the year of its Thursday.
            monday = start + 3 - (start + 6) % 7 + 7 * (self.number("week") - 1)
            weekday = self.number("weekday", 1)
            in_year = (monday + 3 >= start) & (monday + 3 < first_day(year + 1, month))
            return monday + weekday - 1, in_year & (weekday >= 1) & (weekday <= 7)
        return start + day - 1, (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)

    def clock(self, local: ZoneInfo | None, days: Integers) -> tuple[Integers, Floats, NDArray[np.bool_]]:
        """Whole seconds since midnight at Greenwich, their fractions, and which of them exist."""
        hour, minute, second = self.number("hour"), self.number("minute"), self.number("second")
        valid = ((second <= 60) & ((minute < 60) | (not self.text("hour")))) | bool(self.text("span"))
        if half := self.text("half").lower():
            valid &= hour <= 12
            hour = hour % 12 + (12 if half == "p" else 0)
        whole = hour * 3600 + minute * 60 + second
        if self.has_day:
            valid &= whole <= DAY
        if self.text("days"):  # The sign of -1 days +23:00:00 is that of its days alone.
            whole += self.number("days") * (-DAY if self.text("ago") else DAY)
        if sign := self.text("sign"):
            whole -= int(sign + "1") * (self.number("zone_hour") * 3600 + self.number("zone_minute") * 60)
        else:
            whole -= named_offsets(self.text("zone"), local, days * DAY + whole)
        fraction = self.number("fraction") / 10.0 ** min(len(self.text("fraction")), 18)
        return (-whole, -fraction, valid) if self.text("minus") else (whole, fraction, valid)


def full_year(year: Year) -> Year:
    """One of two digits lies from 1969 to 2068, as in POSIX."""
    full: Year = year + 1900 * (year < 100) + 100 * (year < 69)
    return full


def first_day(year: Integers, month: Integers) -> Integers:
    return ((year - 1970) * 12 + month - 1).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def by_shape(cells: list[str]) -> Iterator[Stamps]:
    """Groups tidy cells, in the order in which their shapes first occur."""
    if not cells:
        return
    shape = cells[0].translate(_TO_SHAPE)
    groups: dict[str, list[int]] = defaultdict(list)
    if "\n".join(cells).translate(_TO_SHAPE) == "\n".join([shape] * len(cells)):
        yield _stamps(shape, np.arange(len(cells)), cells)
        return
    for row, cell in enumerate(cells):
        groups[cell.translate(_TO_SHAPE)].append(row)
    for shape, rows in groups.items():
        yield _stamps(shape, np.array(rows), [cells[row] for row in rows])


def _stamps(shape: str, rows: Integers, cells: list[str]) -> Stamps:
    characters = np.frombuffer("".join(cells).encode("utf-32-le"), dtype="<u4").reshape(len(cells), len(shape))
    return Stamps(rows, _match(shape, _FORMS + _SHORT_FORMS) if len(shape) < 80 else None, characters)
