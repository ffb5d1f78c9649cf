"""Times that are written as one number, such as 202312 for a month or 100059 for a time of day."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .date_fields import DAY

Floats = NDArray[np.float64]

_COMPACT_DATE = re.compile(
    r"(?:1[89]|2[01])\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:(?:[01]\d|2[0-3])[0-5]\d(?:[0-5]\d(?:\.\d+)?)?|\.0)?"
)
_DIGITS = re.compile(r"(\d{1,10})(?:\.\d*)?")
_WIDTHS = {"Y": 4, "y": 2, "m": 2, "d": 2, "j": 3, "H": 2, "M": 2, "S": 2}
_RANGES = {"Y": (1800, 2199), "y": (0, 99), "m": (1, 12), "d": (1, 31), "j": (1, 366)}
_RANGES |= {"H": (0, 23), "M": (0, 59), "S": (0, 59)}
_CLOCK_WORDS = r"time|utc|gmt|\but\b|clock|zeit|hora|heure"
_DATE_WORDS = r"time|date|datum|fecha|day|period"
_SCANNED_ROWS = 2**17
_WATCHED_ROWS = 64


def are_compact_dates(cells: list[str]) -> bool:
    """Whether numbers are dates written as YYYYMMDD, with or without a time of day."""
    dates = [bool(_COMPACT_DATE.fullmatch(cell.strip())) for cell in cells if cell.strip()]
    return any(dates[:1]) and sum(dates) > len(dates) / 2


def pattern_width(pattern: str) -> int:
    """The digits of a pattern that is nothing but numbers, such as ``%H%M%S``, or else 0."""
    pattern = pattern.removesuffix(".%f")
    return sum(_WIDTHS[field] for field in pattern[1::2]) if re.fullmatch(r"(?:%[YymdjHMS])+", pattern) else 0


@dataclass(frozen=True)
class _Form:
    fields: str
    spelled: str
    """The name of a column that says as much as --date-format would."""
    words: str
    """Names that suggest the form."""

    @property
    def pattern(self) -> str:
        return "".join(f"%{field}" for field in self.fields)

    def may_start(self, digits: str) -> bool:
        """A leading zero is lost wherever a time has been kept as a number."""
        return pattern_width(self.pattern) - len(digits) in ((0,) if self.fields[0] == "Y" else (0, 1))

    def steps(self, numbers: Floats) -> Floats | None:
        """The seconds from each row to the next, or ``None`` if a number is no such time."""
        if not ((numbers >= 0) & (numbers < 10 ** pattern_width(self.pattern))).all():
            return None
        rest, fraction = numbers.astype(np.int64), numbers % 1
        parts: dict[str, int | NDArray[np.int64]] = {"Y": 1970, "m": 1, "d": 1, "j": 1, "H": 0, "M": 0, "S": 0, "y": 0}
        for field in reversed(self.fields):
            rest, parts[field] = np.divmod(rest, 10 ** _WIDTHS[field])
            if np.min(parts[field]) < _RANGES[field][0] or np.max(parts[field]) > _RANGES[field][1]:
                return None
        if fraction.any() and "S" not in self.fields:
            return None
        year = (parts["y"] + 31) % 100 + 1969 if "y" in self.fields else parts["Y"]
        months = np.asarray((year - 1970) * 12 + parts["m"] - 1).astype("M8[M]")
        days = months.astype("M8[D]").astype(np.int64) + parts["d"] + parts["j"]
        steps: Floats = np.diff(days * DAY + parts["H"] * 3600 + parts["M"] * 60 + parts["S"] + fraction)
        return (steps + DAY / 2) % DAY - DAY / 2 if self.fields[0] == "H" else steps

    def carries(self, numbers: Floats) -> int | None:
        """How often the numbers leap, as from 59 to 100, where the times take an ordinary step."""
        if (steps := self.steps(numbers)) is None:
            return None
        moved = steps != 0
        leaps, steps = np.abs(np.diff(numbers))[moved], np.abs(steps[moved])
        if len(steps) < 2:
            return 0
        ratios = leaps / steps
        carried = ratios > 1.5 * ratios.min()
        ordinary = int((steps[carried] <= 1.2 * steps[~carried].max()).sum())
        return ordinary if 2 * ordinary >= carried.sum() else 0


_FORMS = (
    _Form("Ym", "yyyymm|jjjjmm|yearmonth|yearmo|yrmo", rf"month|monat|\bmois|\bmes\b|\bym\b|{_DATE_WORDS}"),
    _Form("HMS", "hhmmss(?:s*|f+)|hms", _CLOCK_WORDS),
    _Form("ymd", "yymmdd", _DATE_WORDS),
    _Form("dmy", "ddmmyy", _DATE_WORDS),
    _Form("mdy", "mmddyy", _DATE_WORDS),
    _Form("dmY", "ddmmyyyy", _DATE_WORDS),
    _Form("mdY", "mmddyyyy", _DATE_WORDS),
    _Form("YmdH", "yyyymmddhh", f"hour|{_DATE_WORDS}"),
    _Form("Yj", "yyyyddd|yyyydoy|yeardoy", f"doy|{_DATE_WORDS}"),
    _Form("HM", "hhmm|hrmn", _CLOCK_WORDS),
)


def _numbers(cells: list[str]) -> Floats:
    """A cell that is no number is refused when its turn comes."""
    try:
        return np.array(cells, dtype=np.float64)
    except ValueError:
        return np.array([cell for cell in cells if _DIGITS.fullmatch(cell.strip())], dtype=np.float64)


class CompactTimes:
    """Tells whether a column of numbers holds such times, and else watches it for signs that it does.

    ``pattern`` is set if the column's name spells the form, or suggests one that the carries bear out. That is never so
    unless ``may_choose``. ``advise`` is given the advice, if the signs are there but do not settle the matter.
    """

    def __init__(
        self, title: str, first: str, ahead: Iterable[list[str]], may_choose: bool, advise: Callable[[str], None]
    ) -> None:
        self.pattern: str | None = None
        self._advise = advise
        self._recent = np.empty(0)
        title = title.casefold().replace("_", " ")
        words = re.findall(r"[a-z]+", title)
        words.append("".join(words))
        spelled = [form for form in _FORMS if any(re.fullmatch(form.spelled, word) for word in words)]
        digits = _DIGITS.fullmatch(first.strip())
        self._forms = spelled or [form for form in _FORMS if digits and form.may_start(digits[1])]
        self._is_short = not self._forms and first.strip().isdigit() and len(first.strip()) < 4
        """Just after midnight, a clock without its leading zeros starts as a count does. That is never settled here."""
        if self._is_short:
            self._forms = [form for form in _FORMS if form.fields[0] == "H"]
        carrying, numbers = self._scan(ahead)
        suggested = [form for form in carrying if re.search(form.words, title) and not self._is_short]
        sure = self._forms if spelled else suggested
        if may_choose and (len(sure) == 1 or (sure and sure[0].fields == "Ym")):
            self.pattern = sure[0].pattern
        elif doubtful := sure or carrying or self._named_forms(title, numbers):
            self._doubt(doubtful)

    def _scan(self, ahead: Iterable[list[str]]) -> tuple[list[_Form], Floats]:
        carrying, numbers = list[_Form](), np.empty(0)
        for cells in ahead if self._forms else ():
            # Most plain numbers show in a few rows that they are no times.
            for part in (cells[:_WATCHED_ROWS], cells[_WATCHED_ROWS:]):
                if self._forms:
                    carrying = self._carrying(numbers := np.append(numbers, _numbers(part)))
            if carrying or not self._forms or len(numbers) > _SCANNED_ROWS:
                break
        return carrying, numbers

    def _carrying(self, numbers: Floats) -> list[_Form]:
        """Those that the carries speak for. Drops the forms that do not fit. Four digits are weak evidence."""
        carries = {form: form.carries(numbers) if len(numbers) else 0 for form in self._forms}
        is_possible = not (self._is_short and (numbers != np.floor(numbers)).any())
        self._forms = [form for form in self._forms if carries[form] is not None and is_possible]
        return [form for form in self._forms if (carries[form] or 0) > (form.fields == "HM" or self._is_short)]

    def _named_forms(self, title: str, numbers: Floats) -> list[_Form]:
        """Those that a name more telling than "time" suggests, where there is no carry to go by."""
        title = title.replace("time", "")
        return [
            form for form in self._forms if len(numbers) > 1 and not self._is_short and re.search(form.words, title)
        ]

    def _doubt(self, forms: list[_Form]) -> None:
        self._forms = []
        kinds = " or ".join(form.spelled.partition("|")[0].partition("(")[0] for form in forms)
        flags = " or ".join(f"--date-format {form.pattern}" for form in forms)
        self._advise(
            f"The times are read as plain numbers. If they are {kinds}, add {flags}; if not, --date-format number."
        )

    def watch(self, cells: list[str]) -> None:
        """Takes the rows that have been read as plain numbers, for the sake of those that could not be seen ahead."""
        if self._forms:
            numbers = np.append(self._recent, _numbers(cells))
            self._recent = numbers[-_WATCHED_ROWS:]
            if carrying := self._carrying(numbers):
                self._doubt(carrying)
