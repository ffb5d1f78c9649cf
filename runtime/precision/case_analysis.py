"""Bounds on registers within one step, from the cases that their tests make.

In each case a register is a linear form of earlier ones, under linear conditions. The conditions are what bounds it: an
integral that moves only while ``kp e + integral <= high`` stays below ``high`` plus the most that ``kp e`` can be.
Adding a multiple of a condition to the form, so that one register cancels, gives such a bound (Fourier and Motzkin).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence, Set
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array

from .sum_networks import ONE, ZERO, Network, Term

Form = dict[int, float]
"""The coefficient of each register. That of ``ONE`` is the offset."""
Direction = tuple[tuple[int, float], ...]
"""A form with no offset, in order, and scaled so that its first coefficient is 1 or -1."""
Conditions = dict[Direction, tuple[float, bool]]
"""The most that each direction may be, and whether it may be just that."""
Way = tuple[bool, list[Term]]
"""What a register's test says, and terms of it that then count together."""

CANCELLED = 1e-13
"""A sum that is this share of its terms is only their rounding error."""


class Case(NamedTuple):
    value: Form
    conditions: Conditions


def _plus(form: Form, factor: float, other: Form) -> Form:
    total = dict(form)
    for register, coefficient in other.items():
        total[register] = total.get(register, 0.0) + factor * coefficient
        if abs(total[register]) <= CANCELLED * abs(factor * coefficient):
            del total[register]
    return total


def _replaced(form: Form, register: int, other: Form) -> Form:
    if register not in form:
        return form
    rest = dict(form)
    return _plus(rest, rest.pop(register), other)


def _require(conditions: Conditions, form: Form, may_be_zero: bool) -> bool:
    """Add that a form is below zero. False if that contradicts the others."""
    offset, terms = form.get(ONE, 0.0), sorted(item for item in form.items() if item[0] != ONE)
    if not terms:
        return offset < 0 or (may_be_zero and offset == 0)
    scale = abs(terms[0][1])
    direction = tuple((register, coefficient / scale) for register, coefficient in terms)
    return _bound(conditions, direction, (-offset / scale, may_be_zero))


def _bound(conditions: Conditions, direction: Direction, most: tuple[float, bool]) -> bool:
    most = conditions[direction] = min(most, conditions.get(direction, (math.inf, True)))
    least = conditions.get(tuple((register, -coefficient) for register, coefficient in direction), (math.inf, True))
    return -least[0] < most[0] or (-least[0] == most[0] and least[1] and most[1])


def _as_form(direction: Direction, most: float) -> Form:
    return {**dict(direction), ONE: -most}


class Cases:
    """The cases of a network's registers. ``carried`` are the states whose bounds are being sought.

    A register that is ``whole`` is known to others by its own bound alone. Any other that has a range is written out,
    and its range becomes a condition of every case.
    """

    def __init__(self, network: Network, carried: Collection[int], whole: Collection[int]) -> None:
        self.network, self.whole = network, whole
        self.steps = range(network.start + network.period)
        self.forms: dict[int, Form] = {ZERO: {}}
        """The plain sums that are written out. Any other is better known by its own bound, which knows its past."""
        self.ways: dict[int, list[Way]] = {}
        bent = set(carried)
        for number, (kind, _, terms, *_) in enumerate(network.registers):
            sources = {term.source for term in terms} - {ONE}
            if not terms or number in whole or kind in ("floor", "round"):
                continue
            if kind != "sum" or sources & bent:
                bent.add(number)
            if number in bent or len(sources) < 2:
                self._note(number)
        self.assumptions: Conditions = {}
        ranged = (number for number in self.ways if network.registers[number].limit < math.inf)
        for number, sign in itertools.product(ranged, (1.0, -1.0)):
            beyond = _plus({ONE: -network.registers[number].limit}, sign, self.forms.get(number, {number: 1.0}))
            _require(self.assumptions, beyond, True)

    def _note(self, number: int) -> None:
        self.ways[number] = self._ways_of(number)
        if len(self.ways[number]) == 1:
            self.forms[number] = self._form(self.ways[number][0][1])

    def _ways_of(self, number: int) -> list[Way]:
        register = self.network.registers[number]
        gates = {term.gate for term in register.terms}
        is_timed = any(gate.first or gate.stop < math.inf or gate.period > 1 for gate in gates)
        steps = self.steps if is_timed else [0]
        opened = dict.fromkeys(frozenset(gate for gate in gates if gate.is_open(step)) for step in steps)
        return [
            (holds, [t for t in register.terms if t.gate in now and (t.gate.test == ONE or t.gate.holds == holds)])
            for now in opened
            for holds in ((True,) if register.kind == "sum" else (True, False))
        ]

    def _form(self, terms: Sequence[Term]) -> Form:
        total: Form = {}
        for coefficient, source, _ in terms:
            total = _plus(total, coefficient, self.forms.get(source, {source: 1.0}))
        return total

    def branches(self, number: int) -> list[Case]:
        """What a register can be, as a sum of its own terms and with no conditions."""
        cases = []
        for _, terms in self._ways_of(number):
            total: Form = {}
            for coefficient, source, _ in terms:
                total = _plus(total, coefficient, {source: 1.0})
            cases.append(Case(total, {}))
        return cases

    def _alternatives(self, number: int) -> Iterator[tuple[Form, Form, bool]]:
        """Each value of a register that switches, a form that is then below zero, and whether that may be zero."""
        register = self.network.registers[number]
        for holds, terms in self.ways[number]:
            if register.kind == "test":
                yield {ONE: 1.0} if holds else {}, _plus({}, -1.0 if holds else 1.0, self._form(terms)), not holds
            elif register.kind == "choice":
                test = register.terms[0].gate.test
                yield self._form(terms), {test: -1.0} if holds else {test: 1.0}, not holds
            else:
                yield self._form(terms), {}, True

    def of(self, number: int, most: int) -> list[Case]:
        """Those of a register. They are told apart until there are more than ``most``."""
        if number in self.whole and len(ways := self._ways_of(number)) == 1:
            return self._of_table(ways[0][1], most)
        return self._told_apart(Case(self._form([Term(1.0, number)]), self.assumptions), most, self.ways.keys())

    def _told_apart(self, case: Case, most: int, switches: Set[int]) -> list[Case]:
        """Split a case on the switches that it reads, the latest first."""
        cases = [case]
        pending = {*case.value, *(each for direction in case.conditions for each, _ in direction)} & switches
        while pending and len(cases) <= most:
            pending = pending - {latest := max(pending)}
            alternatives = list(self._alternatives(latest))
            pending |= {each for value, below, _ in alternatives for each in (*value, *below)} & switches
            cases = [part for case in cases for part in _split(case, latest, alternatives)]
        return cases

    def _of_table(self, lines: Sequence[Term], most: int) -> list[Case]:
        """Each line is split on its own tests alone, and joined to those cases of the others that it agrees with."""
        cases, tests = [Case({}, {})], self.ways.keys() & self.network.of_kind("test")
        for count, line in enumerate(lines):
            switches = tests | ({line.source} & self.ways.keys()) if len(cases) <= most + 2 * count else set()
            parts = self._told_apart(Case(self._form([line]), {}), most, switches)
            cases = [joined for case in cases for part in parts if (joined := _joined(case, part))]
        return cases


def _joined(a: Case, b: Case) -> Case | None:
    """Their sum, where both hold. None if that is nowhere."""
    conditions = dict(a.conditions)
    if all(_bound(conditions, direction, most) for direction, most in b.conditions.items()):
        return Case(_plus(a.value, 1.0, b.value), conditions)
    return None


def _split(case: Case, register: int, alternatives: Sequence[tuple[Form, Form, bool]]) -> Iterator[Case]:
    involved = [direction for direction in case.conditions if register in dict(direction)]
    if register not in case.value and not involved:
        yield case
        return
    for value, below, may_be_zero in alternatives:
        conditions = dict(case.conditions)
        taken = [(direction, *conditions.pop(direction)) for direction in involved]
        changed = ((_replaced(_as_form(direction, most), register, value), may) for direction, most, may in taken)
        if all(_require(conditions, *each) for each in changed) and _require(conditions, below, may_be_zero):
            yield Case(_replaced(case.value, register, value), conditions)


def _upper_forms(value: Form, conditions: Conditions) -> Iterator[Form]:
    """Forms that are at least the value, wherever the conditions hold."""
    yield value
    for direction, (most, _) in conditions.items():
        factors = {value.get(register, 0.0) / coefficient for register, coefficient in direction}
        yield from (_plus(value, -factor, _as_form(direction, most)) for factor in factors if factor > 0)


class CaseBounds:
    """The most that some registers and their negatives can be, given the same for all registers.

    Such *extents* have a row for the registers and a row for their negatives.
    """

    def __init__(self, cases: Mapping[int, Sequence[Case]], size: int) -> None:
        from scipy.sparse import coo_array

        forms: list[Form] = []
        firsts, slacks, owners, targets = list[int](), list[Form](), list[int](), list[int]()
        for target, own in cases.items():
            for side, (value, conditions) in ((side, case) for case in own for side in (0, 1)):
                for direction, (most, _) in conditions.items():
                    slacks.append(_plus({}, -1.0, _as_form(direction, most)))
                    owners.append(len(firsts))
                firsts.append(len(forms))
                targets.append(side * size + target)
                forms += _upper_forms(_plus({}, 1.0 - 2 * side, value), conditions)
        entries = [
            (each, row, number) if number == ONE else (abs(each), row, number + size * (each < 0))
            for row, form in enumerate([*forms, *slacks])
            for number, each in form.items()
        ]
        weights, rows, columns = np.reshape(entries, (-1, 3)).T
        shape = (len(forms) + len(slacks), 2 * size)
        self._matrix = coo_array((weights, (rows.astype(int), columns.astype(int))), shape=shape).tocsr()
        self._count, self._firsts, self._owners, self._targets = len(forms), *map(_indices, (firsts, owners, targets))

    def __call__(self, extents: Array) -> Array:
        """None is below zero, and those of other registers are zero."""
        found = np.zeros(extents.size)
        if self._count:
            most = self._matrix @ extents.ravel()
            by_case = np.minimum.reduceat(most[: self._count], self._firsts)
            by_case[self._owners[most[self._count :] < 0]] = 0  # No signal meets one of its conditions.
            np.maximum.at(found, self._targets, by_case)
        return found.reshape(extents.shape)


def _indices(numbers: list[int]) -> NDArray[np.intp]:
    return np.array(numbers, np.intp)
