"""The registers of a network as it is built, and the piecewise-linear operations on single numbers that add them."""

import math
from collections.abc import Iterable, Sequence

from .sum_networks import ALWAYS, ONE, ZERO, Gate, Kind, NoNetwork, Register, Term

MOST_REGISTERS = 20_000

Operand = Sequence[Term]
"""A register as its one term, or a number as a term for each stretch of steps over which it stays the same."""


def alone(register: int) -> list[Term]:
    return [Term(1.0, int(register))]


def negated(operand: Operand) -> list[Term]:
    return [term._replace(coefficient=-term.coefficient) for term in operand]


def _untested(term: Term) -> Term:
    return term._replace(gate=term.gate._replace(test=ONE, holds=True))


class RegisterFile:
    """Each operation returns the number of the register that holds its result."""

    def __init__(self) -> None:
        self.registers = [Register("sum", "zero"), Register("constant", "one")]
        self.block = "an output"
        """The one that new registers belong to."""
        self.missing: list[frozenset[int]] = [frozenset(), frozenset()]
        """For each register, the inputs whose gaps make it NaN in float64."""
        self.spoilt: list[frozenset[int]] = [frozenset(), frozenset()]
        """And those during whose gaps it may differ from float64, as a comparison with NaN does."""
        self.stepwise = {ZERO, ONE}
        """The registers that are numbers which tests and the clock choose among, as a truth value or a sign is."""
        self._tests: dict[frozenset[Term], int] = {}
        self._opposites = {ZERO: ONE, ONE: ZERO}
        self._not_negative = {ZERO, ONE}

    def _added(self, register: Register, missing: Iterable[int] = (), spoilt: Iterable[int] = ()) -> int:
        if len(self.registers) >= MOST_REGISTERS:
            raise NoNetwork(f"fixed point can scale {MOST_REGISTERS:,} numbers in a step, and this diagram has more")
        self.registers.append(register)
        self.missing.append(frozenset(missing))
        self.spoilt.append(frozenset(spoilt) | self.missing[-1])
        return len(self.registers) - 1

    def input(self, name: str) -> int:
        return self._added(Register("input", name), [len(self.registers)])

    def state(self, block: str) -> int:
        return self._added(Register("state", block))

    @staticmethod
    def _reaching(gaps: Sequence[frozenset[int]], terms: Operand) -> frozenset[int]:
        """The gaps that come through some terms. One that needs its inputs to be there lets none of theirs through."""
        passed = (gaps[term.source] if term.gate.gap else gaps[term.source] - term.gate.inputs for term in terms)
        return frozenset[int]().union(*passed)

    def sum(self, given: Iterable[Term], kind: Kind = "sum") -> int:
        terms = tuple(term for term in given if term.coefficient and term.source != ZERO)
        if not terms:
            return ZERO
        if kind == "sum" and list(terms) == alone(terms[0].source) and terms[0].source != ONE:
            return terms[0].source
        if infinity := self._infinity(terms):
            terms = (Term(infinity, ONE),)
        register = Register(kind, self.block, terms)
        number = self._added(register, self._reaching(self.missing, terms), self._reaching(self.spoilt, terms))
        if all(term.coefficient > 0 and term.source in self._not_negative for term in terms):
            self._not_negative.add(number)
        if kind in ("sum", "choice") and self.stepwise.issuperset(term.source for term in terms):
            self.stepwise.add(number)
        return number

    def _infinity(self, terms: Operand) -> float:
        """The sum, if a limit that was left out makes it infinite at every step. Otherwise zero."""
        total = 0.0
        for coefficient, source, gate in terms:
            inner = self.registers[source].terms
            if len(inner) == 1 and inner[0].gate == ALWAYS:
                coefficient, source = coefficient * inner[0].coefficient, inner[0].source
            if math.isinf(coefficient) and source == ONE and gate == ALWAYS:
                total += coefficient
        return total

    def exceeds(self, a: Operand, b: Operand) -> int:
        """1 where ``a > b``, and otherwise 0."""
        terms = tuple(term for term in (*a, *negated(b)) if term.coefficient and term.source != ZERO)
        if math.isinf(infinity := self._infinity(terms)):
            return ONE if infinity > 0 else ZERO
        if all(term.source == ONE and term.gate == ALWAYS for term in terms):
            return ONE if math.fsum(term.coefficient for term in terms) > 0 else ZERO
        if (key := frozenset(terms)) not in self._tests or len(key) < len(terms):
            self._tests[key] = self._added(Register("test", self.block, terms), (), self._reaching(self.spoilt, terms))
            self._not_negative.add(self._tests[key])
            self.stepwise.add(self._tests[key])
        return self._tests[key]

    def opposite(self, truth: int) -> int:
        if truth not in self._opposites:
            other = self.sum([Term(1.0, ONE), Term(-1.0, truth)])
            self._opposites |= {truth: other, other: truth}
            self._not_negative.add(other)
        return self._opposites[truth]

    def differs(self, a: Operand, b: Operand) -> int:
        return self.sum([*alone(self.exceeds(a, b)), *alone(self.exceeds(b, a))])

    def choice(self, condition: int, a: Operand, b: Operand) -> int:
        """``a`` where the condition is not zero, and ``b`` elsewhere."""
        if condition in (ZERO, ONE):
            return self.sum(a if condition == ONE else b)
        opposite, otherwise = self._opposites.get(condition, ZERO), self._reaching(self.missing, b)
        if self.registers[condition].kind == "test":
            number, compared = self._clipped(condition, a, b), self.registers[condition].terms
        elif self.registers[opposite].kind == "test":
            number, compared = self._clipped(opposite, b, a), self.registers[opposite].terms
        else:
            size = condition if condition in self._not_negative else self.differs(alone(condition), [])
            number, compared = self._clipped(self.exceeds(alone(size), []), a, b), ()
        if number != ZERO:  # A comparison with NaN fails, and so gives ``b``.
            self.missing[number] = otherwise & self._reaching(self.missing, [*a, *compared])
        return number

    def _clipped(self, test: int, a: Operand, b: Operand) -> int:
        """A choice. Between a number and a choice that has a number too, it is made with both numbers on one side.

        A signal with one limit may need a far coarser word than with two, and that word would spoil the first limit.
        """
        inner = self.registers[b[0].source if b else ZERO]
        if inner.kind == "choice" and list(b) == alone(b[0].source):
            sides = [[_untested(term) for term in inner.terms if term.gate.holds == holds] for holds in (True, False)]
            if all(term.source == ONE for term in (*a, *sides[0])) and sides[0]:
                either = self.exceeds([*alone(test), *alone(inner.terms[0].gate.test)], [])
                return self._switched(either, alone(self._switched(test, a, sides[0])), sides[1])
        return self._switched(test, a, b)

    def _switched(self, test: int, a: Operand, b: Operand) -> int:
        sides = ((term, holds) for holds, side in ((True, a), (False, b)) for term in side)
        gated = (term._replace(gate=term.gate._replace(test=test, holds=holds)) for term, holds in sides)
        if (number := self.sum(gated, "choice")) != ZERO:
            self.spoilt[number] |= self.spoilt[test]
        return number

    def magnitude(self, register: int) -> int:
        number = self.choice(self.exceeds([], alone(register)), negated(alone(register)), alone(register))
        self._not_negative.add(number)
        return number

    def unless_missing(self, inputs: frozenset[int], a: int, b: int) -> int:
        """``a`` where the inputs are there, and ``b`` where one is not."""
        if not inputs:
            return a
        there = Term(1.0, a, Gate(inputs=inputs))
        if not inputs <= self.missing[b] or a == ZERO:
            return self.sum([there, Term(1.0, b, Gate(inputs=inputs, gap=True))])
        number = self.sum([there])  # ``b`` only passes the gap on, so its size must not count.
        self.missing[number] |= inputs
        self.spoilt[number] |= inputs
        return number

    def times(self, stepwise: int, signal: int) -> int:
        """Their product, as the same choices among multiples of the signal."""
        kind, _, terms, *_ = self.registers[stepwise]
        if kind in ("test", "constant"):
            return self.choice(stepwise, alone(signal), [])
        number = self.sum([term._replace(source=self.times(term.source, signal)) for term in terms], kind)
        if number not in (ZERO, signal):
            self.spoilt[number] |= self.spoilt[stepwise]
        return number
