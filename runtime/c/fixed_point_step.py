"""The statements of one step in fixed point, and the state that they work on."""

import math
from collections.abc import Iterator, Mapping

from lagflow.runtime.precision.fixed_point_scaling import FixedPoint, Product
from lagflow.runtime.precision.sum_networks import ALWAYS, ONE, ZERO, Gate, Line

from .cost import Member
from .text import comment


class Step:
    """``given`` has the C expression of each input's register, and ``results`` the register of each output's."""

    def __init__(
        self, realization: FixedPoint, prefix: str, given: Mapping[int, str], results: Mapping[str, int]
    ) -> None:
        self.realization, self.network, self.given, self.results = realization, realization.network, given, results
        self.prefix, self.macro, registers = prefix, prefix.upper(), realization.network.registers
        self.counts = {False: 0, True: 0}
        """Of the words in the work area, and of the wide ones."""
        self.places = []
        for register in registers:
            self.places.append(f"{'wide' if register.wide else 'w'}[{self.counts[register.wide]}]")
            self.counts[register.wide] += 1
        self.rings: dict[tuple[int, bool], list[Line]] = {}
        """The lines of each depth and width."""
        for line in sorted(self.network.lines, key=lambda line: line.depth):
            self.rings.setdefault((line.depth, registers[line.read].wide), []).append(line)
        self.counters = {f"slot{depth}": depth for depth, _ in self.rings if depth > 1}
        self.counters |= {f"phase{gate.period}": gate.period for gate in self.network.gates if gate.period > 1}
        self.lengths = sorted({realization.operand_bits(register) for register in realization.sums})
        """Those of the words that are summed. Each has an accumulator of twice the length."""

    def _kind(self, is_wide: bool) -> str:
        return f"int{self.realization.bits * (1 + is_wide)}_t"

    def state(self) -> list[Member]:
        state = [Member("int64_t", "step", (), "the number of steps taken")]
        for (depth, is_wide), lines in self.rings.items():
            remark = f"what is delayed by {depth}"
            state.append(Member(self._kind(is_wide), _ring(depth, is_wide), (depth, len(lines)), remark))
        state += [Member("int32_t", name, (), f"the step, modulo {count}") for name, count in self.counters.items()]
        for is_wide, name in ((True, "wide_work"), (False, "work")):
            if count := self.counts[is_wide]:
                state.append(Member(self._kind(is_wide), name, (count,), "holds nothing between steps"))
        return state

    def multiplications(self) -> int:
        """In the busiest step of a period after the start, with the costlier side of each choice."""
        network, sums = self.network, self.realization.sums.values()
        products = [[each.gate for each in own if each.source != ONE and each.multiplier != 1] for own, _ in sums]

        def count(step: int) -> int:
            sides = ([gate.holds for gate in gates if gate.is_open(step)] for gates in products)
            return sum(max(side.count(True), side.count(False)) for side in sides)

        return max(map(count, network.distinct_steps()))

    def init(self) -> Iterator[str]:
        yield from (f"s->{name} = 0;" for name in ("step", *self.counters))
        for (depth, is_wide), lines in self.rings.items():
            ring = f"s->{_ring(depth, is_wide)}[k]"
            yield f"for (long k = 0; k < {depth}; ++k) {{"
            yield f"    for (long i = 0; i < {len(lines)}; ++i) {ring}[i] = 0;"
            for i, line in enumerate(lines):
                if word := self.realization.integer(line.read, line.initial):
                    yield f"    {ring}[{i}] = {word};"
            yield "}"

    def statements(self) -> Iterator[str]:
        m, block = self.macro, ""
        yield from self._opening()
        for register in self.realization.sums:
            if block != (block := self.network.registers[register].block):
                yield from ("", comment(block))
            yield from self._sum(register)
        yield ""
        if beyond := self._beyond():
            yield f"if (saturated && ({beyond})) return {m}_OVERFLOW;"
        yield from (f"{text} = {self.places[register]};" for text, register in self.results.items())
        yield from (f"{slot} = {self.places[line.written]};" for slot, line in self._slots())
        yield from (f"if (++s->{name} == {count}) s->{name} = 0;" for name, count in self.counters.items())
        yield from ("++s->step;", f"return saturated ? {m}_SATURATED : {m}_OK;")

    def _opening(self) -> Iterator[str]:
        m, registers = self.macro, self.network.registers
        yield f"{self.prefix}_word *const w = s->work;"
        if self.counts[True]:
            yield f"{self._kind(True)} *const wide = s->wide_work;"
        yield from (f"int{2 * bits}_t sum{2 * bits};" for bits in self.lengths)
        yield from ("int saturated = 0;", "(void)in, (void)out;")
        if self.network.required:
            yield f"if ({self._gaps(self.network.required)}) return {m}_MISSING_INPUT;"
        zeros = (i for i, each in enumerate(registers) if i == ZERO or (each.kind == "sum" and not each.terms))
        yield from (f"{self.places[register]} = 0;" for register in zeros)
        for register, text in self.given.items():
            yield f"{self.places[register]} = ({self.prefix}_word)({text} == {m}_MISSING ? 0 : {text});"
        for slot, line in self._slots():
            yield f"{self.places[line.read]} = {slot}; {comment(registers[line.read].block)}"

    def _slots(self) -> Iterator[tuple[str, Line]]:
        for (depth, is_wide), lines in self.rings.items():
            row = f"s->{_ring(depth, is_wide)}[{f's->slot{depth}' if depth > 1 else 0}]"
            yield from ((f"{row}[{i}]", line) for i, line in enumerate(lines))

    def _beyond(self) -> str:
        """Whether an input is beyond its range. One whose range fills its word cannot be."""
        limits = {self.places[register]: self.realization.limit(register) for register in self.given}
        most = 2 ** (self.realization.bits - 1) - 1
        return " || ".join(f"{word} > {limit} || {word} < -{limit}" for word, limit in limits.items() if limit < most)

    def _sum(self, register: int) -> Iterator[str]:
        realization, own = self.realization, self.network.registers[register]
        (products, shift), length = realization.sums[register], 2 * realization.operand_bits(register)
        yield f"sum{length} = 0;"
        for product in products:
            added = f"sum{length} += {self._product(product, length)};"
            yield added if product.gate == ALWAYS else f"if ({self._condition(product.gate)}) {added}"
        start = f"{self.places[register]} = ({self._kind(own.wide)})"
        if own.kind == "test":
            yield f"{start}(sum{length} > 0);"
        else:
            given = f"sum{length}, {shift}, {realization.limit(register)}, {realization.slack(register)}, &saturated"
            yield f"{start}{self.prefix}_fit{length}({given}); {comment(f'times 2^{realization.exponents[register]}')}"

    def _product(self, product: Product, length: int) -> str:
        if product.source == ONE:
            return str(product.multiplier >> product.shift)
        text = f"(int{length}_t){self.places[product.source]}"
        text = text if product.multiplier == 1 else f"{text} * {product.multiplier}"
        return f"({text}) >> {product.shift}" if product.shift else text

    def _gaps(self, inputs: frozenset[int]) -> str:
        return " || ".join(f"{self.given[register]} == {self.macro}_MISSING" for register in sorted(inputs))

    def _condition(self, gate: Gate) -> str:
        phase = f"s->phase{gate.period}"
        tests = [
            (gate.first > 0, f"s->step >= {gate.first}"),
            (gate.stop < math.inf, f"s->step < {gate.stop}"),
            (gate.phases.start > 0, f"{phase} >= {gate.phases.start}"),
            (gate.phases.stop < gate.period, f"{phase} < {gate.phases.stop}"),
            (bool(gate.inputs), f"{'' if gate.gap else '!'}({self._gaps(gate.inputs)})"),
            (gate.test != ONE, f"{'' if gate.holds else '!'}{self.places[gate.test]}"),
        ]
        return " && ".join(text for applies, text in tests if applies)


def _ring(depth: int, is_wide: bool) -> str:
    return f"{'wide_' * is_wide}delay{depth}"
