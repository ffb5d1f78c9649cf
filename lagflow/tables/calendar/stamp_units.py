"""What a time that is a plain number counts."""

import re

_UNITS = {
    "ms": "ms|m(?:illi)?sec(?:ond)?s?|millis?",
    "us": "[uµμ]s|(?:[uµμ]|micro)sec(?:ond)?s?|micros?",
    "ns": "ns|n(?:ano)?sec(?:ond)?s?|nanos?",
    "s": "s|secs?|seconds",
    "other": "mins?|minutes|h|hrs|hours|days|weeks|months|years|ticks|samples|steps|frames|counts",
}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*")
_EPOCH_SECONDS = 6e8, 4.2e9
"""From 1989 to 2103."""


def stated_unit(title: str) -> str | None:
    """That of a name such as ``time_ms``, ``TimeUS`` or ``t (s)``. What stands beside "date" is a part of a date."""
    words = [word.casefold() for word in _WORD.findall(title)]
    stated = (unit for unit, spellings in _UNITS.items() if any(re.fullmatch(spellings, word) for word in words))
    return None if "date" in words else next(stated, None)


def epoch_unit(number: float) -> str | None:
    """That in which a number is the time since 1970, if it can be one."""
    scales = zip(("s", "ms", "us", "ns"), (1, 1e3, 1e6, 1e9), strict=True)
    return next((unit for unit, scale in scales if _EPOCH_SECONDS[0] < number / scale < _EPOCH_SECONDS[1]), None)
