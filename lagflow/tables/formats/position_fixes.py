"""What GPX and NMEA have in common: a table of position fixes, whose columns are known."""

import csv
from collections.abc import Iterable, Sequence
from types import SimpleNamespace

from lagflow.tables.text.column_headings import join_rows
from lagflow.tables.text.csv_source import DelimitedSource
from lagflow.tables.text.delimiters import by_character
from lagflow.tables.text.layout import TextLayout
from lagflow.tables.text.lines import Lines

POSITION = ("latitude", "longitude", "elevation")
_CSV = csv.writer(SimpleNamespace(write=str), lineterminator="")


def csv_line(cells: Iterable[object]) -> str:
    return str(_CSV.writerow(cells)).replace("\r", " ").replace("\n", " ")


class FixSource(DelimitedSource):
    """Its `_lines` are numbered from 1, and have commas between the cells of its `fields`."""

    typed = True
    fields: Sequence[str]

    def _find_layout(self, head: Lines, can_wait: bool) -> TextLayout:
        width = len(self.fields)
        return TextLayout(",", by_character(","), None, join_rows([self.fields], []), width, 1, frozenset(range(width)))
