"""The rows of statistics that spreadsheets and data services put under a table."""

import re

from .lines import Lines

FOOTER_LINES = 200


def _spellings(words: str) -> frozenset[str]:
    spells = (str.lower, str.upper, str.title, str.capitalize, str)
    return frozenset(spell(word) + end for word in words.split(",") for spell in spells for end in ("", ":", "."))


TOTALS = _spellings("total,totals,grand total,sum,summe,average,mean")
"""These are no rows wherever they stand."""
STATISTICS = _spellings(
    "max,min,maximum,minimum,avg,ave,median,mode,count,range,variance,var,rms,sd,std,StDev,StdDev,std dev,std. dev,"
    "standard deviation,subtotal,summary,statistics,25%,50%,75%,mittelwert,mittel,anzahl,gesamt,moyenne,promedio"
)
"""These are no rows at the end of a table. Further up, Max may be a name."""
_LABEL = re.compile(r'[\s",;]*([^\d",;\t|]*)')


def without_footer(lines: Lines) -> Lines:
    """In a short table, they could pass for the rows that show what the columns hold."""
    end, seen = len(lines.texts), set()
    for index in range(end - 1, 1, -1):
        text = lines.texts[index]
        label = _LABEL.match(text)[1].strip(" +-")  # type: ignore[index]
        if (label in TOTALS or label in STATISTICS) and label not in seen and any(map(str.isdigit, text)):
            end = index
            seen.add(label)
        elif text.strip(" ,;\t"):
            break
    return Lines(lines.numbers[:end], lines.texts[:end])
