"""A time that is spread over several columns, such as year, month, day and hour, as one ISO 8601 text."""

import itertools
import re
import shlex
from collections.abc import Container, Sequence

from lagflow.tables.calendar.compact_times import are_compact_dates
from lagflow.tables.calendar.date_fields import looks_like_date
from lagflow.tables.calendar.month_names import month_number
from lagflow.tables.cells import MISSING, Kind, kind_of, tidy
from lagflow.tables.column_source import CellError, Source, shown

_NAMES = {
    "year": "year|yr|yy|yyyy|jahr|a[nñ]o|ann[ée]e|anno",
    "quarter": "quarter|qtr|q",
    "ordinal": "doy|dayofyear|jday|yday|ddd|julianday|jd",
    "month": "month|mon|mo|monat|mes|mois|mese",
    "day": "day|dd|dy|da|tag|d[ií]a|jour|giorno",
    "hhmm": "hhmm|hrmn|hourminute",
    "hhmmss": "hhmmss+",
    "hour": "hour|hours|hh|hr|stunde",
    "minute": "minute|minutes|min|mi",
    "second": "second|seconds|sec|ss",
    "milli": "ms|msec|millis|milliseconds?",
}
_ORDERS = {"dmy": ["day", "month", "year"], "mdy": ["month", "day", "year"], "ymd": ["year", "month", "day"]}
_NUMBER = re.compile(r"(\d{1,8})(?:[.,](\d*))?")


def role_by_name(name: str) -> str | None:
    word = re.sub(r"[\W_]|utc|lst", "", re.sub(r"[(\[].*", "", name.casefold()))
    return next((role for role, words in _NAMES.items() if re.fullmatch(words, word)), None)


def _filled(source: Source, index: int) -> list[str]:
    return [cell for cell in map(tidy, source.sample[index]) if cell.casefold() not in MISSING]


def parts_of(source: Source, indices: list[int], order: str | None) -> "TimeParts | None":
    """``None`` if the cells need only be joined with spaces, as a date, a clock time and a zone do."""
    samples = [_filled(source, index) or [""] for index in indices]
    if _read_as_one_text(samples):
        return None
    # An order such as dmy speaks of the first three columns, if the date is spread over so many.
    ordered = _ORDERS[order] if order and len(indices) > 2 else []
    roles: list[str] = []
    for index, cells in zip(indices, samples, strict=True):
        roles.append(_role_after(roles, source, index, cells[0], ordered))
    if "day" in roles and "month" not in roles:
        roles[roles.index("day")] = "ordinal"
    return TimeParts(roles, [source.names[index] for index in indices], order)


def _read_as_one_text(samples: list[list[str]]) -> bool:
    """They do if no bare number needs a role, or if a month's name shows what the numbers beside it are."""
    first = [cells[0] for cells in samples]
    numeric = [bool(_NUMBER.fullmatch(cell)) for cell in first]
    if not any(numeric[1:]) and (not numeric[0] or are_compact_dates(samples[0])):
        return True
    return any(cell.isalpha() and month_number(cell) for cell in first) and looks_like_date(" ".join(first))


def _role_after(roles: list[str], source: Source, index: int, cell: str, ordered: list[str]) -> str:
    """That of the column which follows those with the ``roles``. Form counts before name, and name before place."""
    named = role_by_name(source.names[index])
    has_date = "date" in roles or "ordinal" in roles or {"year", "month", "day"} <= set(roles)
    if not _NUMBER.fullmatch(cell):
        return _role_of_text(cell, has_date)
    if not roles and len(_digits(cell)) > 4:  # Too long for a year.
        return "date"
    if len(roles) < len(ordered) and "date" not in roles:
        return ordered[len(roles)]
    if has_date and roles[-1] not in ("hour", "minute", "second"):
        return named if named in ("hhmm", "hhmmss") else _role_of_clock(source, index)
    return named or _next_role(roles)


def _next_role(roles: list[str]) -> str:
    if roles[-1:] in (["hour"], ["minute"], ["second"]):
        return {"hour": "minute", "minute": "second", "second": "milli"}[roles[-1]]
    return next((role for role in ("year", "month", "day") if role not in roles), "")


def other_parts(source: Source, indices: list[int], pattern: str | None) -> str | None:
    """Advice, if the chosen column is only a part of the time and other columns hold the rest."""
    if len(indices) > 1 or not (own := _filled(source, index := indices[0])):
        return None
    roles = {other: _role_alone(source, other) for other in range(max(0, index - 8), min(index + 9, len(source.names)))}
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


def _role_alone(source: Source, index: int) -> str | None:
    cells = _filled(source, index)[:1]
    if not cells:
        return None
    if are_compact_dates(cells) and len(cells[0]) == 8:
        return "date"
    if _NUMBER.fullmatch(cells[0]):
        name = source.names[index]
        after_hour = index > 0 and role_by_name(source.names[index - 1]) == "hour"
        return ("minute" if after_hour else "month") if name.casefold() in ("mm", "mn") else role_by_name(name)
    if kind_of(cells[0], MISSING) is not Kind.DATE:
        return None
    return "clock" if ":" in cells[0][:3] else None if ":" in cells[0] else "date"


def _changes(source: Source, index: int) -> bool:
    """Or may yet, for all that the top of the file shows."""
    top = list(itertools.islice(source.look_ahead(index), 3))
    return len({cell.strip() for cells in top for cell in cells} - {""}) > 1 or len(top) > 2 or not source.sees_all


def _digits(cell: str) -> str:
    return re.split("[.,]", cell.strip())[0]


def _role_of_text(cell: str, has_date: bool) -> str:
    if ":" in cell:
        return "clock"
    if kind_of(cell, MISSING) is Kind.DATE:
        return "date"
    return "zone" if has_date else "quarter" if re.fullmatch(r"Q\d", cell, re.IGNORECASE) else "month"


def _role_of_clock(source: Source, index: int) -> str:
    """Hours, hhmm or hhmmss, by the most digits that the column shows."""
    digits = max(len(_digits(cell)) for cells in source.look_ahead(index) for cell in cells)
    return "hour" if digits <= 2 else "hhmm" if digits <= 4 else "hhmmss"


class TimeParts:
    def __init__(self, roles: list[str], names: list[str], order: str | None) -> None:
        self._roles, self._names, self._order = roles, names, order
        self.reads_well = roles in (["date", "hhmm"], ["date", "hhmmss"])
        """Whether the cells side by side are as good a label for a row as the ISO text."""

    def join(self, columns: Sequence[list[str]]) -> list[str]:
        texts = []
        for row, cells in enumerate(zip(*columns, strict=True)):
            try:
                texts.append(self._text(dict(zip(self._roles, map(tidy, cells), strict=True))))
            except (ValueError, KeyError):
                pairs = zip(self._names, self._roles, strict=True)
                roles = ", ".join(f"{name} as the {role or 'rest'}" for name, role in pairs)
                raise CellError(
                    row,
                    f"{shown(' '.join(cells))} is no time, with {roles}. Name the columns from the year down to "
                    "the second, or give their pattern, as in --date-format '%d %m %Y %H'.",
                ) from None
        return texts

    def dates(self, cells: list[str]) -> list[str]:
        """What the first column alone shows of the order of day and month."""
        return [self._date({"date": tidy(cell)}) for cell in cells] if self._roles[0] == "date" else []

    def _text(self, parts: dict[str, str]) -> str:
        if len(parts) < len(self._roles) or "" in parts:
            raise ValueError
        return " ".join(filter(None, [self._date(parts), _clock(parts), parts.get("zone")]))

    def _date(self, parts: dict[str, str]) -> str:
        if "date" in parts:
            date = parts["date"].removesuffix(".0") if _NUMBER.fullmatch(parts["date"]) else parts["date"]
            if not date.isdigit():
                return date
            if len(date) == 8 and self._order in (None, "ymd"):
                return f"{date[:4]}-{date[4:6]}-{date[6:]}"
            date = date.zfill(len(date) + len(date) % 2)
            return f"{date[:2]}/{date[2:4]}/{date[4:]}"
        if parts.keys().isdisjoint(("year", "month", "day", "ordinal", "quarter")):
            return ""
        year = _whole(parts["year"])
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        if not 1000 <= year <= 9999:
            raise ValueError
        if "ordinal" in parts:
            return f"{year}-{_whole(parts['ordinal']):03}"
        if "quarter" in parts:
            return f"{year}-Q{_whole(parts['quarter'].lstrip('Qq'))}"
        word = parts["month"]
        month = f"{year}-{(word[:1].isalpha() and month_number(word.rstrip('.'))) or _whole(word):02}"
        return f"{month}-{_whole(parts['day']):02}" if "day" in parts else month


def _split(cell: str) -> tuple[int, str]:
    if not (number := _NUMBER.fullmatch(cell)):
        raise ValueError
    return int(number[1]), (number[2] or "").rstrip("0")


def _whole(cell: str) -> int:
    whole, fraction = _split(cell)
    if fraction:
        raise ValueError
    return whole


def _clock(parts: dict[str, str]) -> str:
    if "clock" in parts:
        if not parts.keys().isdisjoint(("hour", "minute", "second", "hhmm", "hhmmss")):
            raise ValueError
        return parts["clock"] + (f".{_whole(parts['milli']):03}" if "milli" in parts else "")
    second, fraction = _split(parts.get("hhmmss") or parts.get("second", "0"))
    if "hhmmss" in parts:
        hour, minute, second = second // 10000, second // 100 % 100, second % 100
    elif "hhmm" in parts:
        hour, minute = divmod(_whole(parts["hhmm"]), 100)
    elif parts.keys().isdisjoint(("hour", "minute", "second", "milli")):
        return ""
    else:
        hour, minute = _whole(parts["hour"]), _whole(parts.get("minute", "0"))
    if "milli" in parts:
        if fraction or (milli := _whole(parts["milli"])) > 999:
            raise ValueError
        fraction = f"{milli:03}"
    return f"{hour:02}:{minute:02}:{second:02}" + (f".{fraction}" if fraction else "")
