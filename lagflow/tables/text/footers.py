"""Tells rows from the totals, statistics and notes that spreadsheets and data services put among or under them."""

import re
from collections.abc import Callable, Iterator

from lagflow.tables.cells import VALUES, Kind
from lagflow.tables.column_source import Roles, shown
from lagflow.tables.options import TableOptions
from lagflow.tables.row_statistics import SECTION_ROWS, STATISTIC, TOTAL

from .delimiters import Row
from .layout import TextLayout

_FOOTER_LINES = 200
_UNDO = "If it is data, add --leave-out none."


class Footers:
    """A line that could be a row is left out only if its numbers are the statistic that it names."""

    def __init__(self, layout: TextLayout, options: TableOptions, roles: Roles, doubt: Callable[..., None]) -> None:
        self.is_apart = False
        """Whether a blank line or a statistic has come since the last row."""
        self.held: list[Row] = []
        """The lines since the last row, if they look like a footer. They are one if no row follows."""
        self._layout, self._roles, self._doubt = layout, roles, doubt
        self._named, self._guesses = options.left_out - {"none"}, "none" not in options.left_out
        self._unmet, self._is_confirmed = set(self._named), False
        self._kept: dict[str, tuple[Row, bool]] = {}
        """Each row with the label of a statistic, and whether it stood apart."""
        self._ordinary: set[str] = set()
        """The labels of more than one such row."""

    def may_be_among(self, labels: set[str]) -> bool:
        """A check goes through all rows. So once many have had labels such as ``count 17``, only bare words count."""
        labels = labels - self._ordinary if self._guesses else set()
        if len(self._kept) == _FOOTER_LINES:
            return any(map(STATISTIC.fullmatch, labels))
        return bool(STATISTIC.search("\n".join(labels)))

    def rows(self, line: Row) -> Iterator[Row]:
        """The lines that this one shows to be rows: any that were held, and itself."""
        is_statistic = self.may_be_among({line.label})
        words = (cell for index, cell in enumerate(line.cells) if index not in self._layout.value_columns)
        if self._named and (named := self._named & {cell.strip().casefold() for cell in (line.label, *words)}):
            self._unmet -= named
            return
        if self._guesses and self._takes_remark(line, is_statistic):
            return
        if is_statistic and self.held and self._evidence(line) is False:
            self.is_apart |= self._is_confirmed
            yield from self._release()  # The statistic may count them among its rows.
        if not (is_statistic and self._takes_statistic(line)):
            self.held.append(line)
            yield from self._release()
            self.is_apart = False

    def finish(self, last: int) -> Iterator[Row]:
        """The held lines, if nothing has shown them to be a footer. ``last`` is the line of the last row."""
        for label in sorted(self._unmet):
            self._doubt(last, f"no line up to here has the label {label!r} of --leave-out.")
        if self._is_confirmed:
            self._doubt(self.held[0].number, f"the footer from {shown(self.held[0].text)} on is skipped. {_UNDO}")
        else:
            yield from self._release()
        if (statistics := self._roles.statistics) is None:
            return
        if (
            self._guesses
            and not self._kept
            and self._roles.time is self._roles.key is None
            and statistics.ends_in_totals()
        ):
            self._doubt(last, "this is read as a row, but holds the totals of the others. See --leave-out.")
        for label, (line, was_apart) in self._kept.items():
            is_total = TOTAL.search(label) and statistics.holds_greatest(line.cells)
            if was_apart or is_total or not statistics.is_complete:
                advice = f"If it is a statistic of the others, add --leave-out {label!r}."
                self._doubt(line.number, f"{shown(line.text)} is read as a row. {advice}")

    def _release(self) -> Iterator[Row]:
        held, self.held, self._is_confirmed = self.held, [], False
        for line in held:
            if self._kept.pop(line.label, None):
                self._ordinary.add(line.label)
            elif line.start != self._roles.key and len(self._kept) < _FOOTER_LINES and self.may_be_among({line.label}):
                self._kept[line.label] = line, self.is_apart
            yield line

    def _takes_remark(self, line: Row, is_statistic: bool) -> bool:
        """A line that cannot be a row, if it is a statistic, a note that stands apart, or a logger's message."""
        layout, is_spaced = self._layout, self._layout.delimiter == " "
        if line.kinds[line.start] is not Kind.TEXT or self._has_time(line):
            return False
        misplaced, misfit = line.start in layout.value_columns - {self._roles.key}, len(line.cells) != layout.width
        if is_statistic and (misplaced or self._roles.time is not None or (misfit and (is_spaced or not line.is_data))):
            return self._skips_statistic(line)
        if self.is_apart and (misplaced or misfit) and not re.match(r"[-+.]*\d", line.label):
            return self._holds(line, True)
        is_prose = Kind.MISSING not in line.kinds and not line.has_value if is_spaced else line.filled == 1
        if is_message := misplaced and is_prose and layout.width > 1 and line.cells[0].strip()[:1].isalpha():
            self._doubt(line.number, f"lines of plain text among the rows are skipped. {_UNDO}")
        return is_message

    def _has_time(self, line: Row) -> bool:
        time, layout = self._roles.time, self._layout
        is_shifted = layout.delimiter == " " and len(line.cells) != layout.width
        if time is None or time >= len(line.cells) or (is_shifted and line.start < time):
            return False
        # Such as 2023Q3 are no values until they are read as times.
        return line.kinds[time] in VALUES if time in layout.value_columns else any(map(str.isdigit, line.cells[time]))

    def _evidence(self, line: Row) -> bool | None:
        """Whether the numbers are the statistic. A row with a time or a key is a row whatever they are."""
        _, time, key, statistics = self._roles
        if statistics is None or time is not None or line.start == key or Kind.DATE in line.kinds:
            return False
        return line.label not in self._kept and statistics.confirm(line.label, line.cells)

    def _takes_statistic(self, line: Row) -> bool:
        found, statistics, is_total = self._evidence(line), self._roles.statistics, bool(TOTAL.search(line.label))
        if statistics and found and is_total and statistics.rows >= SECTION_ROWS and not self.held:
            statistics.section = statistics.rows
            return self._skips_statistic(line)
        return found is not False and self._holds(line, found or is_total)

    def _skips_statistic(self, line: Row) -> bool:
        text = f"the footer {shown(line.text)} is skipped, as are any other totals or statistics."
        self._doubt(line.number, f"{text} {_UNDO}", "statistics")
        self.is_apart = True
        return True

    def _holds(self, line: Row, confirms: bool) -> bool:
        if has_room := len(self.held) < _FOOTER_LINES:
            self.held.append(line)
            self._is_confirmed |= confirms
        return has_room
