"""Which of the numbers in a date such as 01/02/03 or 12MAR05 are its day, month and year."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lagflow.tables.calendar.date_fields import Integers, Stamps, by_shape
from lagflow.tables.cells import tidy
from lagflow.tables.column_source import CellError, Source, column_place, column_title, shown
from lagflow.tables.remedies import Remedy

_SPELLED = re.compile(r"(yy+|jj+|aa+|mm+|mon|dd|tt)[-/. _]?(mm+|mon|dd|tt|yy+)(?:[-/. _]?(yy+|jj+|aa+|dd|tt))?")
_PATIENCE = 2**14
"""Rows to look through for a second day, where one order is the custom."""


@dataclass
class _Reading:
    """What the dates so far are like in one order."""

    impossible: int = 0
    rises: int = 0
    falls: int = 0
    distance: int = 0
    """The days from each row to the next, summed without their signs."""
    last: int | None = None

    def add(self, days: Integers, exists: np.ndarray) -> None:
        self.impossible += int((~exists).sum())
        steps = np.diff(days, prepend=days[0] if self.last is None else self.last)
        self.rises, self.falls = self.rises + int((steps > 0).sum()), self.falls + int((steps < 0).sum())
        self.distance, self.last = self.distance + int(np.abs(steps).sum()), int(days[-1])

    @property
    def disorder(self) -> float:
        """A file with its newest row first is in order too, though less plainly so."""
        return min(self.falls, self.rises + 0.1)


class _Evidence:
    def __init__(self, orders: list[str]) -> None:
        self.readings = {order: _Reading() for order in orders}
        self.rows = 0

    def add(self, groups: Iterable[Stamps]) -> None:
        """Keeps the orders in which most of the dates exist."""
        groups = [stamps for stamps in groups if stamps.has_order]
        if len(self.readings) == 1 or not groups:
            return
        self.rows += sum(len(stamps.rows) for stamps in groups)
        groups = [groups[0].new_days()] if len(groups) == 1 else groups
        rows = np.argsort(np.concatenate([stamps.rows for stamps in groups]))
        for order, reading in self.readings.items():
            days, exists = zip(*(stamps.days(order) for stamps in groups), strict=True)
            reading.add(np.concatenate(days)[rows], np.concatenate(exists))
            if order[0] == "y":  # No year is written with one digit.
                reading.impossible += sum(len(stamps.rows) for stamps in groups if len(stamps.text("first")) == 1)
        fewest = min(reading.impossible for reading in self.readings.values())
        self.readings = {order: each for order, each in self.readings.items() if each.impossible == fewest}

    def orderly(self) -> list[str]:
        """Those that no other beats at putting the rows in order. Several series in one file each go back once.

        Order by chance does not count: 01.01.25 and 31.12.24 are a day apart, and not in order from 2001 to 2031.
        """
        least = min(reading.disorder for reading in self.readings.values())
        best = {order: each.distance for order, each in self.readings.items() if each.disorder <= 4 * least}
        near = min(best.values()) / 10
        return [order for order, each in self.readings.items() if order in best or each.distance < near]

    def closer_than(self, order: str) -> str | None:
        """An order that is as good, and has the rows closer together: days apart, where ``order`` has them years."""
        own = self.readings.get(order, _Reading()).distance
        return next((other for other in self.orderly() if 2 * self.readings[other].distance < own), None)


class DateOrder:
    """Settled by the user, by the dates that exist, by the column's name, by the order of the rows, or by custom.

    Failing all those, it may stay open for as long as the rows fall on one day.
    """

    def __init__(self, given: str | None, source: Source, index: int, ahead: Iterable[list[str]]) -> None:
        self.order, self.is_given = given or "", bool(given)
        self._ahead, self._guesses = ahead, source.guesses
        self._title, self._place = column_title(source, index), column_place(source, index)
        self._remedies: dict[str, Remedy] = {}
        self._seen = _Evidence([])
        self._open: list[str] = []
        self._by_custom, self._first_day = False, 0

    def follow(self, groups: list[Stamps], cells: list[str]) -> None:
        """Takes the rows that are about to be read in `order`."""
        if not (groups := [stamps for stamps in groups if stamps.has_order]):
            return
        if not self._remedies:
            self._remedies = {order: _remedy(order, groups[0]) for order in groups[0].orders()}
            self._seen = _Evidence(groups[0].orders())
            if not self.is_given:
                self._choose(groups[0])
        self._seen.add(groups)
        if [order for order in self._open if order in self._seen.readings] == [self.order]:
            self._open = []
        for stamps in groups if self._open else ():
            if len(later := stamps.rows[stamps.days(self.order)[0] != self._first_day]):
                cause = f"it is not clear which number is the day in {shown(cells[later[0]])}."
                raise CellError(int(later[0]), cause, *(self._remedies[order] for order in self._open))
        if self._by_custom and self._seen.closer_than(self.order):
            self._by_custom = False
            self._guesses.doubt(
                self._place,
                f"{shown(cells[groups[0].rows[0]])} is read with its day first, which puts the rows far apart. If the "
                "year comes first, add --date-format ymd; --date-format dmy confirms it.",
            )

    def _choose(self, first: Stamps) -> None:
        evidence, customary = _Evidence(first.orders()), first.orders() == ["dmy", "ymd"]
        for cells in self._ahead if len(evidence.readings) > 1 else ():
            evidence.add(by_shape(list(map(str.strip if "".join(cells).isascii() else tidy, cells))))
            if len(evidence.readings) == 1 or (customary and _custom_holds(evidence)):
                break
        spelled = _SPELLED.findall(self._title.casefold())
        named = "".join(field[:1] for field in spelled[0]).translate(str.maketrans("jat", "yyd")) if spelled else ""
        orders = [named] if named in evidence.readings else evidence.orderly()
        if len(orders[0]) == 2:  # Nov-23 and Dec-23 are months, but Nov-23 and Nov-24 may be days.
            orders = [order for order in orders if "y" in order and not evidence.closer_than(order)] or first.orders()
        self.order, self._first_day = orders[0], first.days(orders[0])[0][0]
        if len(orders) > 1:
            self._by_custom, self._open = customary, [] if customary else orders
        if (others := [order for order in evidence.readings if order != self.order]) and not (self._open or named):
            advice = f"If they are {others[0]}, add {self._remedies[others[0]].flags}."
            self._guesses.note(self._place, f"the dates are read as {self.order}. {advice}")

    @property
    def settled(self) -> str | None:
        """The order, once it is one that a resumed run has to keep."""
        return self.order if len(self.order) == 3 and not self._open else None

    @property
    def remedy(self) -> str | None:
        """The advice for rows that are out of order, if they would be in order when read another way."""
        if not self._remedies or self.order in (orderly := self._seen.orderly()):
            return None
        return f"The dates are read as {self.order}, but are in order with {self._remedies[orderly[0]].flags}."


def _remedy(order: str, example: Stamps) -> Remedy:
    """An order of two letters has to be given as a pattern."""
    if len(order) == 3 or example.form is None:
        return Remedy({"date_format": order})
    pattern, name = re.sub("9+", "%y" if "y" in order else "%d", example.form.string), example.text("name")
    return Remedy({"date_format": pattern.replace(name, "%b" if len(name) == 3 else "%B")})


def _custom_holds(evidence: _Evidence) -> bool:
    moved = evidence.readings["dmy"].distance > 0
    return evidence.orderly()[0] == "dmy" and not evidence.closer_than("dmy") if moved else evidence.rows > _PATIENCE
