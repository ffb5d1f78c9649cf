"""What a single cell holds: a number in some spelling, a date, a missing value or text."""

import enum
import re
import unicodedata
from collections.abc import Iterable

from .calendar.date_fields import looks_like_date

MISSING = frozenset(
    {"", "nan", "-nan", "+nan", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind", "nat"}
    | {"na", "n/a", "n.a.", "n.a", "<na>", "#n/a", "#na", "#n/a n/a", "null", "none", "nil", "missing", "\\n"}
    | {"-", "--", "---", "–", "—", "?", "."}
)
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_INFINITE = re.compile(r"[+-]?(?:inf|infinity|∞|1\.#inf)", re.IGNORECASE)
_DECORATED = re.compile(
    r"""[$€£¥<>~≈]\ ?-?\d[\d.,]*                    # $12, <0.5
      | \(\d[\d.,]*\) | \d[\d.,]*-                  # negative, as accountants write it
      | [+-]?\d[\d.,]*(?:\ ?[%°$€£]\w?|\ [^\W\d][\w/^]{0,5})    # 12 m/s, 5%
      | [+-]?\d+[.,]\d+[^\W\d][\w/^]{0,5}           # 1.5V
    """,
    re.VERBOSE,
)


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<group>[{group} '])\d{{3}}(?:(?P=group)\d{{3}})*"
    fraction = r"\.\d*" if decimal == "." else r",\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:{fraction})?|[{decimal}]\d+)(?:[eEdD][+-]\d+|[eE]\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans(",dD", ".ee", ". '")}


class Kind(enum.Enum):
    BLANK = enum.auto()
    MISSING = enum.auto()
    NUMBER = enum.auto()
    DATE = enum.auto()
    TEXT = enum.auto()


VALUES = (Kind.NUMBER, Kind.DATE)


def tidy(cell: str) -> str:
    """A cell without its padding, and with typographic digits, signs and spaces made plain."""
    if not cell.isascii():
        # Only widths and spaces are folded: a superscript is not a digit.
        cell = "".join(unicodedata.normalize("NFKC", c) if c.isspace() or c >= "\uff00" else c for c in cell)
        cell = cell.translate(_SIGNS)
    return cell.strip()


def plain_number(cell: str, decimal: str) -> str | None:
    """A tidy cell as `float` reads it, or ``None`` if it is no number with this decimal mark."""
    return cell.translate(_TO_PLAIN[decimal]) if _NUMBER[decimal].fullmatch(cell) else None


def any_number(cell: str, decimal: str | None = None) -> str:
    """As `float` reads it, with the likelier decimal mark or else the other, and NaN if it is no number."""
    return plain_number(tidy(cell), decimal or ".") or plain_number(tidy(cell), ",") or "nan"


def decimal_marks(cells: Iterable[str]) -> list[str]:
    """The decimal mark of each cell that can be read in only one way: 12,5 can, and 1,234 cannot."""
    marks = []
    for cell in map(tidy, cells):
        if "." in cell or "," in cell:
            fitting = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            marks += fitting if len(fitting) == 1 else []
    return marks


def is_infinite(cell: str) -> bool:
    return bool(_INFINITE.fullmatch(cell))


def is_decorated(cell: str) -> bool:
    """Whether a cell is a number with a unit or sign that is not read, so that it should be refused, not overlooked."""
    return bool(_DECORATED.fullmatch(tidy(cell)))


def missing_spellings(extra: Iterable[str]) -> frozenset[str]:
    return MISSING | {tidy(spelling).casefold() for spelling in extra}


def kind_of(cell: str, missing: frozenset[str]) -> Kind:
    cell = tidy(cell)
    if not cell:
        return Kind.BLANK
    if _NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell) or is_infinite(cell):
        return Kind.NUMBER
    if cell.casefold() in missing:
        return Kind.MISSING
    return Kind.DATE if looks_like_date(cell) else Kind.TEXT
