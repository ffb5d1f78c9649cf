"""The names of the months, from the Unicode locale data that Babel carries."""

import functools
import itertools
from collections import defaultdict

LANGUAGES = ("en", "de", "de_AT", "fr", "es", "it", "pt", "nl", "sv", "da", "nb", "pl", "tr", "ru")
"""Where two of them give a word to different months, the earlier one holds."""


@functools.cache
def _names(language: str) -> dict[str, int]:
    """Each name, in a date and alone, and each start of three letters or more that only one month has."""
    from babel import Locale

    months, forms = defaultdict(set), Locale.parse(language).months
    for context, width in itertools.product(("format", "stand-alone"), ("wide", "abbreviated")):
        for month, name in forms[context][width].items():
            for length in range(3, len(name) + 1):
                months[name[:length].casefold()].add(month)
    return {word: min(fitting) for word, fitting in months.items() if len(fitting) == 1}


@functools.lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    """From 1 to 12, or ``None`` for a word that names no month."""
    word = word.casefold()
    if word == "mrz":  # German Windows writes it, and the locale data has dropped it.
        return 3
    return next(filter(None, (_names(language).get(word) for language in LANGUAGES)), None)
