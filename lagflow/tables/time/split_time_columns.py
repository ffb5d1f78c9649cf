"""A time that is spread over several columns, such as year, month, day and hour, as one ISO 8601 text."""

import contextlib
import itertools
import re
import shlex
from collections.abc import Callable, Container, Sequence

from lagflow.tables.calendar.compact_times import are_compact_dates, separated
from lagflow.tables.calendar.date_fields import full_year, looks_like_date
from lagflow.tables.calendar.month_names import month_number
from lagflow.tables.cells import MISSING, Kind, kind_of, tidy
from lagflow.tables.column_source import CellError, Source, shown

_NAMES = {
    "year": "year|yr|yy|yyyy|jahr|a[nñ]o|ann[ée]e|anno",
    "quarter": "quarter|qtr|q|quartal|trimestre",
    "week": "(?:iso|epi)?week|wk|woche|kw|semaine|semana",
    "ordinal": "doy|dayofyear|jday|yday|ddd|julianday|jd",
    "month": "month|mon|mo|mm|mn|monat|mes|mois|mese",
    "day": "day|dd|dy|da|tag|d[ií]a|jour|giorno",
    "hhmm": "hhmm|hrmn|hourminute",
    "hhmmss": "hhmmss+",
    "hour": "hour|hours|hh|hr|stunde",
    "minute": "minute|minutes|min|mi",
    "second": "second|seconds|sec|ss",
    "milli": "ms|msec|millis|milliseconds?",
}
_ORDERS = {"dmy": ["day", "month", "year"], "mdy": ["month", "day", "year"], "ymd": ["year", "month", "day"]}
_SMALLER = {"hour": "minute", "minute": "second", "second": "milli"}
_NUMBER = re.compile(r"(\d{1,8})(?:[.,](\d*))?")


def _padded(cell: str, width: int, may_have_fraction: bool = False) -> str:
    """A number with so many digits before any decimal point."""
    number = _NUMBER.fullmatch(cell)
    fraction = f".{number[2] or ''}".rstrip(".0") if number else ""
    if not number or int(number[1]) >= 10**width or (fraction and not may_have_fraction):
        raise ValueError
    return f"{int(number[1]):0{width}}{fraction}"


def _with_colons(digits: str) -> str:
    return f"{digits[:2]}:{digits[2:4]}:{digits[4:]}".removesuffix(":")


_SPELLINGS: dict[str, Callable[[str], str]] = {
    "date": str,
    "year": lambda cell: str(full_year(int(_padded(cell, 4)))),
    "quarter": lambda cell: "-Q" + _padded(cell.lstrip("Qq"), 1),
    "week": lambda cell: "-W" + _padded(cell, 2),
    "ordinal": lambda cell: "-" + _padded(cell, 3),
    "month": lambda cell: "-" + _padded(str(month_number(cell.rstrip("."))) if cell[:1].isalpha() else cell, 2),
    "day": lambda cell: "-" + _padded(cell, 2),
    "stamp": " {}".format,
    "clock": " {}".format,
    "hhmmss": lambda cell: " " + _with_colons(_padded(cell, 6, may_have_fraction=True)),
    "hhmm": lambda cell: " " + _with_colons(_padded(cell, 4)),
    "hour": lambda cell: f" {int(_padded(cell, 6)):02}",  # Without a date, the hours may run on.
    "minute": lambda cell: ":" + _padded(cell, 2),
    "second": lambda cell: ":" + _padded(cell, 2, may_have_fraction=True),
    "milli": lambda cell: "." + _padded(cell, 3),
    "zone": " {}".format,
}
"""What a column in each role adds to the text, in this order. A stamp is a date with its clock time."""
_GRAMMAR = re.compile(
    "(date |year (quarter |week |ordinal |month (day )?))?"
    "((stamp|clock|hhmmss|(hhmm|hour minute) second) (milli )?)?(zone )?"
)
"""The roles that together make a time."""


def _filled(source: Source, index: int) -> list[str]:
    return [cell for cell in map(tidy, source.sample[index]) if cell.casefold() not in MISSING] or [""]


def _own_role(source: Source, index: int, before: str | None) -> str | None:
    """That which a column shows by its form or by its name. ``before`` is the role of the column before it."""
    cell = _filled(source, index)[0]
    if kind_of(cell, MISSING) is Kind.DATE:
        return "clock" if ":" in cell[:3] else "stamp" if ":" in cell else "date"
    if not _NUMBER.fullmatch(cell):
        return None
    if len(cell) == 8 and are_compact_dates([cell]):
        return "date"
    word = re.sub(r"[\W_]|utc|lst", "", re.sub(r"[(\[].*", "", source.names[index].casefold()))
    if before == "hour" and word in ("mm", "mn"):
        return "minute"
    return next((role for role, words in _NAMES.items() if re.fullmatch(words, word)), None)


def parts_of(source: Source, indices: list[int], order: str | None) -> "TimeParts | None":
    """``None`` if no bare number needs a role, or if a month's name shows what the numbers beside it are."""
    first = [_filled(source, index)[0] for index in indices]
    is_compact = are_compact_dates(_filled(source, indices[0]))
    if not any(map(_NUMBER.fullmatch, first[1:] if is_compact else first)):
        return None
    if any(cell.isalpha() and month_number(cell) for cell in first) and looks_like_date(" ".join(first)):
        return None
    # An order such as dmy speaks of the first three columns, if the date is spread over so many.
    ordered = _ORDERS[order] if order and len(indices) > 2 else []
    roles: list[str] = []
    for index, cell in zip(indices, first, strict=True):
        roles.append(_role_after(roles, source, index, cell, ordered))
    if "day" in roles and "month" not in roles:
        roles[roles.index("day")] = "ordinal"
    parts = TimeParts(roles, [source.names[index] for index in indices], order)
    if not ordered and None in map(_own_role, [source] * len(indices), indices, ["", *roles]):
        source.guesses.note(source.name, f"the time is read with {parts.taken}. If that is wrong, add --date-format.")
    return parts


def _role_after(roles: list[str], source: Source, index: int, cell: str, ordered: list[str]) -> str:
    """That of the column which follows those with the ``roles``. Form counts before name, and name before place."""
    before = roles[-1] if roles else ""
    own = _own_role(source, index, before)
    lacking = [] if "date" in roles or "ordinal" in roles else [role for role in _ORDERS["ymd"] if role not in roles]
    if not (number := _NUMBER.fullmatch(cell)):
        return own or ("zone" if not lacking else "quarter" if re.fullmatch(r"[Qq]\d", cell) else "month")
    if not roles and len(number[1]) > 4:  # Too long for a year.
        return "date"
    if len(roles) < len(ordered) and "date" not in roles:
        return ordered[len(roles)]
    if lacking or before in _SMALLER or own not in (None, "hour"):
        return own or _SMALLER.get(before) or lacking[0]
    digits = max(len(re.split("[.,]", cell.strip())[0]) for cells in source.look_ahead(index) for cell in cells)
    return "hour" if digits <= 2 else "hhmm" if digits <= 4 else "hhmmss"


def other_parts(source: Source, indices: list[int], pattern: str | None) -> str | None:
    """Advice, if the chosen column is only a part of the time and other columns hold the rest."""
    if len(indices) > 1 or not any(own := _filled(source, index := indices[0])):
        return None
    roles: dict[int, str | None] = {}
    for other in range(max(0, index - 8), min(index + 9, len(source.names))):
        roles[other] = _own_role(source, other, roles.get(other - 1))
    if pattern and pattern.startswith("%H"):
        roles[index] = "clock"
    columns = {role: other for other, role in reversed(roles.items()) if role} | {roles[index]: index}
    wanted = _whole_time(columns)
    if roles[index] not in wanted or len(wanted) < 2:
        return None
    if roles[index] == wanted[0]:  # The date is enough for a table with one row a day.
        matters = len(set(own)) < len(own) and any(len(set(_filled(source, columns[role]))) > 1 for role in wanted[1:])
    else:
        larger = wanted[: wanted.index(str(roles[index]))]
        matters = any(_changes(source, columns[role]) for role in reversed(larger))
    flag = shlex.quote(",".join(source.names[columns[role]] for role in wanted))
    return f"This column is only a part of each row's time. For the whole, give --time {flag}." if matters else None


def _whole_time(present: Container[str | None]) -> list[str]:
    """The roles that make up a time, from the largest down to the first that no column has."""
    date = ["date"] if "date" in present else ["year", "month", "day"] if "month" in present else ["year", "ordinal"]
    clock = [role for role in ("clock", "hhmmss", "hhmm") if role in present][:1] or ["hour", "minute", "second"]
    return list(itertools.takewhile(present.__contains__, date + clock if date[0] in present else clock))


def _changes(source: Source, index: int) -> bool:
    """Or may yet, for all that the top of the file shows."""
    top = list(itertools.islice(source.look_ahead(index), 3))
    return len({cell.strip() for cells in top for cell in cells} - {""}) > 1 or len(top) > 2 or not source.sees_all


class TimeParts:
    def __init__(self, roles: list[str], names: list[str], order: str | None) -> None:
        self._roles, self._order = roles, order
        self.taken = ", ".join(f"{name} as the {role}" for name, role in zip(names, roles, strict=True))
        zeros = ["minute", "second"] if "hour" in roles else ["second"] if "hhmm" in roles else []
        self._spelled = [role for role in _SPELLINGS if role in roles or role in zeros]
        self._is_time = len(set(roles)) == len(roles) and _GRAMMAR.fullmatch(" ".join([*self._spelled, ""]))
        self.reads_well = roles in (["date", "hhmm"], ["date", "hhmmss"])
        """Whether the cells side by side are as good a label for a row as the ISO text."""

    def join(self, columns: Sequence[list[str]]) -> list[str]:
        given, zeros = dict(zip(self._roles, columns, strict=True)), ["0"] * len(columns[0])
        pieces = [self._spell(role, given.get(role, zeros)) for role in self._spelled]
        texts = ["".join(row).strip() if all(row) else "" for row in zip(*pieces, strict=True)]
        if self._is_time and all(texts):
            return texts
        row = texts.index("") if self._is_time else 0
        raise CellError(
            row,
            f"{shown(' '.join(cells[row] for cells in columns))} is no time, with {self.taken}. Name the columns from "
            "the year down to the second, or give their pattern, as in --date-format '%d %m %Y %H'.",
        )

    def _spell(self, role: str, cells: list[str]) -> list[str]:
        """Each distinct cell is spelled once. One that does not fit its role gives nothing."""
        spelled = dict.fromkeys(cells, "")
        for cell in spelled:
            with contextlib.suppress(ValueError):
                spelled[cell] = _SPELLINGS[role](separated(tidy(cell), self._order) if role == "date" else tidy(cell))
        return list(map(spelled.__getitem__, cells))

    def dates(self, cells: list[str]) -> list[str]:
        """What the first column alone shows of the order of day and month."""
        return [separated(tidy(cell), self._order) for cell in cells]
