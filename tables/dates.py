"""Dates and clock times as fields of integers.

Cells are grouped by their shape, which is the text with every digit turned into 9. A pattern is matched once for each
shape, and tells where the digits of each field lie in all the cells of that shape.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]

_MONTH_NAMES = (
    "january januar janvier janv enero ene gennaio gen jän",
    "february februar février févr febrero febbraio",
    "march märz mär mrz mars marzo",
    "april avril avr abril abr aprile",
    "may mai mayo maggio mag",
    "june juni juin junio giugno giu",
    "july juli juillet juil julio luglio lug",
    "august août agosto ago",
    "september sept septembre septiembre settembre set",
    "october oktober okt octobre octubre ottobre ott",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic dicembre",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in [names[:3], *names.split()]}
# Hours east of Greenwich. Names with several meanings, such as CST and IST, are left out.
_ZONES = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2}
_ZONES |= {
    "EEST": 3,
    "JST": 9,
    "AEST": 10,
    "AEDT": 11,
    "EST": -5,
    "EDT": -4,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}

_NAME = rf"(?P<name>{'|'.join(_MONTHS)})\.?"
_FRACTION = r"(?:[.,](?P<fraction>9+))?"
_HALF = r"(?: ?(?P<half>[ap])\.?m\.?)?"
_ZONE = r"(?: ?(?P<zone>Z|[A-Z]{2,5}))??(?: ?(?P<sign>[+-])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?)?(?:\[\S+\])?"
_CLOCK = rf"(?P<hour>99?)[:.-](?P<minute>99)(?:[:.-](?P<second>99){_FRACTION})?{_HALF}{_ZONE}"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_DAYS = (
    r"(?P<year>9999)(?P<mark>[-/.:])(?P<month>99?)(?P=mark)(?P<day>99?)",
    r"(?P<year>9999)年(?P<month>99?)月(?P<day>99?)日",
    r"(?P<first>99?)(?P<mark>[-/]|\. ?)(?P<middle>99?)(?P=mark)(?P<last>9999|99)",
    rf"(?P<day>99?)(?:st|nd|rd|th|\.)?[- /]?{_NAME}[- /,]*(?P<year>9999|99)",
    rf"{_NAME}[- /]+(?P<day>99?)(?:st|nd|rd|th)?[- /,]+(?P<year>9999|99)",
    rf"(?P<year>9999)[- /]{_NAME}[- /](?P<day>99?)",
)
_FORMS = (
    *(rf"{_WEEKDAY}{day}(?:(?:T|_|,? +){_CLOCK})?" for day in _DAYS),
    rf"(?P<year>9999)(?P<month>99)(?P<day>99)"
    rf"(?:[T _-]?(?P<hour>99):?(?P<minute>99)(?::?(?P<second>99){_FRACTION})?{_ZONE})?",
    rf"{_WEEKDAY}{_NAME} +(?P<day>99?) {_CLOCK} (?P<year>9999)",
    r"(?P<year>9999)[-/](?P<month>99)",
    rf"{_NAME}[- ](?P<year>9999)",
    rf"(?P<minus>-)?(?P<hour>9{{1,6}}):(?P<minute>99):(?P<second>99){_FRACTION}{_HALF}{_ZONE}",
    r"(?P<hour>99?):(?P<minute>99) ?(?P<half>[ap])\.?m\.?",
    r"(?P<minus>-)?(?P<minute>9{1,6}):(?P<second>99)[.,](?P<fraction>9+)",
    r"(?P<unclear>99?:99)",
)
_TO_SHAPE = str.maketrans("012345678", "9" * 9)


@functools.lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    return next(filter(None, (re.fullmatch(form, shape, re.IGNORECASE) for form in _FORMS)), None)


def looks_like_date(cell: str) -> bool:
    shape = cell.translate(_TO_SHAPE)
    return len(shape) < 80 and "99" in shape and _match(shape) is not None


class Stamps(NamedTuple):
    """Cells of one shape."""

    rows: Integers
    form: re.Match[str] | None
    characters: NDArray[np.uint32]

    def text(self, field: str) -> str:
        """A field of the shape, or nothing if it has none."""
        return (self.form.groupdict().get(field) or "") if self.form else ""

    def number(self, field: str, default: int = 0) -> Integers:
        if not self.form or not self.text(field):
            return np.full(len(self.rows), default, dtype=np.int64)
        start, end = self.form.span(field)
        digits = self.characters[:, start : min(end, start + 18)].astype(np.int64) - ord("0")
        return np.asarray(digits @ 10 ** np.arange(digits.shape[1], dtype=np.int64)[::-1], dtype=np.int64)

    @property
    def has_day(self) -> bool:
        return bool(self.text("year") or self.text("last"))

    @property
    def zone(self) -> str:
        """Equal for times that can be compared: ``UTC`` for any known offset, else the zone's name, if any."""
        name = self.text("zone").upper()
        return "UTC" if self.text("sign") or name in _ZONES else name

    def days(self, order: str) -> tuple[Integers, NDArray[np.bool_]]:
        """Days since 1970, and which of them exist. ``order`` is that of a date such as 01/02/03."""
        fields = {"y": "year", "m": "month", "d": "day"}
        if self.text("last"):
            fields = dict(zip(order, ("first", "middle", "last"), strict=True))
        year, day = self.number(fields["y"], 1970), self.number(fields["d"], 1)
        month = self.number(fields["m"], _MONTHS.get(self.text("name").lower(), 1))
        if len(self.text(fields["y"])) in (1, 2):
            year = year + np.where(year < 69, 2000, 1900)
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        start, end = (
            first.astype("datetime64[D]").astype(np.int64) for first in (months, months + np.timedelta64(1, "M"))
        )
        return start + day - 1, (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)

    def clock(self) -> tuple[Integers, NDArray[np.float64], NDArray[np.bool_]]:
        """Whole seconds since midnight at Greenwich, their fractions, and which of them exist."""
        hour, minute, second = self.number("hour"), self.number("minute"), self.number("second")
        valid = (second <= 60) & ((minute < 60) | (not self.text("hour")))
        if half := self.text("half").lower():
            valid &= hour <= 12
            hour = hour % 12 + (12 if half == "p" else 0)
        whole = hour * 3600 + minute * 60 + second
        if self.has_day:
            valid &= whole <= 86400
        if sign := self.text("sign"):
            whole -= int(sign + "1") * (self.number("zone_hour") * 3600 + self.number("zone_minute") * 60)
        else:
            whole -= _ZONES.get(self.text("zone").upper(), 0) * 3600
        fraction = self.number("fraction") / 10.0 ** min(len(self.text("fraction")), 18)
        return (-whole, -fraction, valid) if self.text("minus") else (whole, fraction, valid)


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
    return Stamps(rows, _match(shape) if len(shape) < 80 else None, characters)
