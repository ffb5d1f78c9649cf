"""Times that are written as one number, such as 202312 for a month or 100059 for a time of day.

Such numbers leap where a field carries, as from 59 to 100, and the times that they stand for do not. So the evidence
for a form is how much more regular it makes the steps.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .date_fields import Floats, first_day, full_year

_COMPACT_DATE = re.compile(
    r"(?:1[89]|2[01])\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:(?:[01]\d|2[0-3])[0-5]\d(?:[0-5]\d(?:\.\d+)?)?|\.0)?"
)
_NUMBER = re.compile(r"\s*\d+(?:[.,]\d*)?(?:e\+?\d+)?\s*", re.IGNORECASE)
_FIELDS = {"Y": (4, 1800, 2199), "G": (4, 1800, 2199), "y": (2, 0, 99), "m": (2, 1, 12), "d": (2, 1, 31)}
_FIELDS |= {"V": (2, 1, 53), "j": (3, 1, 366), "H": (2, 0, 23), "M": (2, 0, 59), "S": (2, 0, 59)}
"""The digits of each of ``strptime``'s fields, and its range."""
_SCANNED_ROWS = 2**17
_PIECE_ROWS = 64
_EVEN = 1e-3
"""The relative spread that is allowed to steps which show none."""
_DECISIVE, _SLIGHT = 10, 3
"""Logarithms of the odds. Even steps pass the first with one carry of a second or a month, or two of a quarter hour.
Of 40,000 random counters one did, whose two gaps made it an even clock."""


def are_compact_dates(cells: list[str]) -> bool:
    """Whether numbers are dates written as YYYYMMDD, with or without a time of day. A counter runs on past day 31."""
    dates = [bool(_COMPACT_DATE.fullmatch(cell.strip())) for cell in cells if cell.strip()]
    is_counter = not all(dates) and len(set(np.diff(numbers_among(cells)))) == 1 and all(map(_NUMBER.fullmatch, cells))
    return any(dates[:1]) and sum(dates) > len(dates) / 2 and not is_counter


def separated(cell: str, order: str | None) -> str:
    """A date of digits alone, such as 310124 or 20240131, with marks between its fields. Other cells stay."""
    if not ((digits := cell.removesuffix(".0")).isdigit() and 5 <= len(digits) <= 8):
        return cell
    if len(digits) == 8 and (order in (None, "ymd") or digits[4:6] <= "12"):  # A month, and no century.
        return f"{digits[:4]}-{digits[4:6]}-{digits[6:]}"
    digits = digits.zfill(len(digits) + len(digits) % 2)
    return f"{digits[:2]}/{digits[2:4]}/{digits[4:]}"


def pattern_width(pattern: str) -> int:
    """The digits of a pattern that is nothing but numbers, such as ``%H%M%S``, or else 0."""
    pattern = pattern.removesuffix(".%f")
    return sum(_FIELDS[field][0] for field in pattern[1::2]) if re.fullmatch(r"(?:%[YGymdVjHMS])+", pattern) else 0


def numbers_among(cells: list[str]) -> Floats:
    """A cell that is no number is refused when its turn comes."""
    return np.array([cell.replace(",", ".") for cell in cells if _NUMBER.fullmatch(cell)], dtype=np.float64)


class Form(NamedTuple):
    fields: str
    name: str
    spelled: str
    """Other names of a column that say as much as --date-format would."""
    hints: str
    """Names that suggest the form."""

    @property
    def pattern(self) -> str:
        return "".join(f"%{field}" for field in self.fields)

    def is_spelled_by(self, word: str) -> bool:
        return bool(re.fullmatch(f"{self.name}|{self.spelled}", word))

    def steps(self, numbers: Floats) -> Floats | None:
        """From each row to the next, in the unit of the smallest field. ``None`` if a number is no such time."""
        if (numbers >= 10 ** pattern_width(self.pattern)).any() or ((numbers % 1).any() and "S" not in self.fields):
            return None
        rest, parts = numbers.astype(np.int64), dict.fromkeys("mdj", np.ones(len(numbers), dtype=np.int64))
        for field in reversed(self.fields):
            width, low, high = _FIELDS[field]
            rest, parts[field] = np.divmod(rest, 10**width)
            if ((parts[field] < low) | (parts[field] > high)).any():
                return None
        if self.fields[0] == "H":
            day = 24 * 60 ** (len(self.fields) - 1)
            clock = np.polyval([parts[field] for field in self.fields], 60) + numbers % 1
            return np.asarray((np.diff(clock) + day / 2) % day - day / 2)
        year = full_year(next(parts[field] for field in "YGy" if field in parts))
        days = first_day(year, parts["m"]) + parts["d"] + parts["j"] - 2
        if "V" in parts:  # The first week is that of 4 January.
            return np.asarray(np.diff((days + 6) // 7 + parts["V"]), np.float64)
        counts = 12 * year + parts["m"] if self.fields == "Ym" else 24 * days + parts.get("H", 0)
        return np.diff(counts).astype(np.float64)


_CLOCK_HINTS = r"utc|gmt|\but\b|clock|zeit|hora|heure"
_DATE_HINTS = r"date|datum|fecha|day|period"
_FORMS = (
    Form("Ym", "yyyymm", "jjjjmm|yearmonth|yearmo|yrmo", rf"month|monat|\bmois|\bmes\b|\bym\b|{_DATE_HINTS}"),
    Form("HMS", "hhmmss", "hhmmss(?:s+|f+)|hms", _CLOCK_HINTS),
    *(Form(order, "".join(2 * field for field in order), "", _DATE_HINTS) for order in ("ymd", "dmy", "mdy")),
    Form("dmY", "ddmmyyyy", "", _DATE_HINTS),
    Form("mdY", "mmddyyyy", "", _DATE_HINTS),
    Form("YmdH", "yyyymmddhh", "", f"hour|{_DATE_HINTS}"),
    Form("Yj", "yyyyddd", "yyyydoy|yeardoy", f"doy|{_DATE_HINTS}"),
    Form("HM", "hhmm", "hrmn", _CLOCK_HINTS),
    Form("GV", "ISO weeks", "", "week|woche|yyyyww"),
)


def _evidence(numbers: Floats, steps: Floats) -> float:
    """The logarithm of the odds for the times' ``steps`` against those of the plain numbers.

    A step's chance falls as 1 / (spread + its distance from the usual step), so a gap counts little against either.
    """
    if (moved := (steps != 0) & (np.diff(numbers) != 0)).sum() < 2:
        return 0
    sizes = np.array([np.diff(numbers)[moved], steps[moved]])
    distances = np.abs(sizes / np.quantile(sizes, 0.5, axis=1, method="lower", keepdims=True) - 1)
    spread = max(np.minimum(distances, 1).mean(axis=1).min(), _EVEN)
    as_numbers, as_times = np.log1p(distances / spread).sum(axis=1)
    # Quarters read as months leap less than their numbers do, but they leap all the same.
    is_mended = ((distances[1] <= 1) & (distances[1] < distances[0])).any()
    return float(as_numbers - as_times if is_mended else min(as_numbers - as_times, 0))


def carry(numbers: Floats) -> tuple[float, float] | None:
    """Two numbers between which even steps leap, if they do so again and again from the same last digits."""
    steps = np.round(np.diff(numbers), 9)
    if len(sizes := np.unique(steps)) != 2 or sizes[0] <= 0 or len(leaps := np.flatnonzero(steps == sizes[1])) < 2:
        return None
    is_decimal = np.allclose(np.diff(numbers[leaps]), 10 ** np.ceil(np.log10(sizes[1])))
    return (numbers[leaps[0]], numbers[leaps[0] + 1]) if is_decimal else None


class CompactTimes:
    """The evidence that a column of numbers holds such times. ``title`` is what the header says of it."""

    def __init__(self, title: str, first: str) -> None:
        self._title = title.casefold().replace("_", " ")
        words = re.findall(r"[a-z]+", self._title)
        words.append("".join(words))
        self._spelled = [form for form in _FORMS if any(map(form.is_spelled_by, filter(None, words)))]
        digits = len(re.split("[.,]", first.strip())[0]) if _NUMBER.fullmatch(first) else 0
        # A number loses one leading zero, or just after midnight more. Then it starts as any count does.
        self._full = [
            form for form in _FORMS if 0 <= pattern_width(form.pattern) - digits <= (form.fields[0] not in "YG")
        ]
        clocks = [form for form in _FORMS if form.fields[0] == "H" and 0 < digits < 3]
        self._odds = dict.fromkeys(self._spelled or self._full or clocks, 0.0)
        """Of the forms that fit all the numbers so far."""
        self._recent = np.empty(0)

    @property
    def is_hinted(self) -> bool:
        return any(map(self._is_hinted, self._odds)) and not self._spelled

    def _is_hinted(self, form: Form) -> bool:
        return form in self._spelled or (form in self._full and bool(re.search(form.hints, self._title)))

    def scan(self, ahead: Iterable[list[str]]) -> None:
        """Takes rows, in pieces that double, until they have settled the matter."""
        numbers = np.empty(0)
        for cells in ahead if self._odds and not self._spelled else ():
            while cells:
                size = max(_PIECE_ROWS, len(numbers))
                self._weigh(numbers := np.append(numbers, numbers_among(cells[:size])))
                if max(self._odds.values(), default=np.inf) >= _DECISIVE or len(numbers) > _SCANNED_ROWS:
                    return
                cells = cells[size:]

    def watch(self, cells: list[str]) -> None:
        """Takes the rows that have been read as plain numbers, for the sake of those that could not be seen ahead."""
        if self._odds:
            self._recent = np.append(self._recent[-_PIECE_ROWS:], numbers_among(cells))
            self._weigh(self._recent)

    def _weigh(self, numbers: Floats) -> None:
        steps = {form: form.steps(numbers) for form in self._odds if form in self._full or not (numbers % 1).any()}
        odds = {form: _evidence(numbers, own) for form, own in steps.items() if own is not None}
        self._odds = {form: own for form, own in odds.items() if own > -_DECISIVE}

    @property
    def choice(self) -> Form | None:
        """One that the name spells, or that stands out. The more the name hints, the less evidence that takes.

        A week is never chosen, since not all countries count them as ISO 8601 does.
        """
        if self._spelled or not self._odds:
            return self._spelled[0] if len(self._spelled) == 1 else None
        best, *others = sorted(self._odds, key=self._odds.__getitem__, reverse=True)
        lead = self._odds[best] - max([self._odds[form] for form in others] + [0])
        is_named = self._is_hinted(best) or (self._odds[best] >= _DECISIVE and "time" in self._title)
        return best if is_named and lead >= _SLIGHT and best in self._full and best.fields != "GV" else None

    def doubt(self) -> tuple[list[Form], bool]:
        """The forms that numbers which are read as plain may yet have, and whether one is likely.

        They are those that the steps speak for, or else those that the name hints at and the steps are not against.
        """
        least = max(_DECISIVE / 2, max(self._odds.values(), default=0) - _SLIGHT)
        hinted = [form for form, odds in self._odds.items() if self._is_hinted(form) and odds > -_SLIGHT]
        forms = [form for form, odds in self._odds.items() if odds >= least] or hinted
        if is_likely := any(self._odds[form] >= _DECISIVE or self._is_hinted(form) for form in forms):
            self._odds = {}  # There is nothing more to watch for.
        return forms, is_likely
