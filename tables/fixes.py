"""What GPX and NMEA have in common: a table of position fixes, whose columns are known."""

from collections.abc import Sequence

from .delimited import DelimitedSource
from .headers import join_rows
from .layout import TextLayout
from .lines import Lines
from .rows import by_character

POSITION = ("latitude", "longitude", "elevation")


class FixSource(DelimitedSource):
    """Its `_lines` are numbered from 1, and have commas between the cells of its `fields`."""

    typed = True
    fields: Sequence[str]

    def _find_layout(self, head: Lines, can_wait: bool) -> TextLayout:
        width = len(self.fields)
        return TextLayout(",", by_character(","), None, join_rows([self.fields], []), width, 1, frozenset(range(width)))
