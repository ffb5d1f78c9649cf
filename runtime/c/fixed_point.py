"""A fixed-point network as a header that uses integers only."""

import math
from collections.abc import Iterator, Mapping, Sequence

from lagflow.blocks.symbolic.shapes import describe
from lagflow.runtime.precision.fixed_point_program import OVERFLOWED
from lagflow.runtime.precision.fixed_point_scaling import FixedPoint, Product
from lagflow.runtime.precision.sum_networks import ALWAYS, ONE, ZERO, Gate, Registers

from .cost import Code, Cost, Member, struct_bytes
from .header import FORMAT, function, message_function, status_codes, struct
from .text import comment, members, paragraphs

STATUSES = {
    "OK": "no error",
    "MISSING_INPUT": "an input is missing that nothing stands in for, so the step was not taken",
    "OVERFLOW": f"{OVERFLOWED}; the step was not taken",
}
PREAMBLE = """
#include <stddef.h>
#include <stdint.h>

#if (-1 >> 1) != -1
#error "a right shift must keep the sign"
#endif
"""


def fixed_header(realization: FixedPoint, prefix: str) -> Code:
    header = _Header(realization, prefix)
    return Code("\n".join(header.lines()) + "\n", header.cost())


class _Header:
    def __init__(self, realization: FixedPoint, prefix: str) -> None:
        self.realization, self.network = realization, realization.network
        self.prefix, self.macro = prefix, prefix.upper()
        self.word, self.wide = f"{prefix}_word", f"int{2 * realization.bits}_t"
        self.inputs, self.outputs = (_by_member(ports) for ports in (self.network.inputs, self.network.outputs))
        self.given = {
            int(register): f"in->{member}[{i}]"
            for member, (_, entries) in self.inputs.items()
            for i, register in enumerate(entries.flat)
        }
        self.rings = {
            depth: [line for line in self.network.lines if line.depth == depth]
            for depth in sorted({line.depth for line in self.network.lines})
        }

    def lines(self) -> list[str]:
        p, m, bits = self.prefix, self.macro, self.realization.bits
        use = (
            f"Call {p}_init once, then {p}_step for each row. Matrices are stored row by row. An entry stands for "
            f"its integer times 2 to the power of the same entry of {p}_input_exponents or {p}_output_exponents. "
            f"{m}_MISSING marks a missing input."
        )
        meanings = {f"{m}_{name}": text for name, text in STATUSES.items()}
        return [
            *paragraphs([use]),
            f"#ifndef LAGFLOW_{p}_H",
            f"#define LAGFLOW_{p}_H",
            *PREAMBLE.split("\n"),
            f"#define {m}_FORMAT {FORMAT} {comment('of the interface below')}",
            f"#define {m}_MISSING INT{bits}_MIN",
            "",
            f"typedef int{bits}_t {self.word};",
            *self.types(),
            *status_codes(meanings, f"What a step returns; see {p}_message."),
            *function("Go to step zero.", f"void {p}_init({p}_state *s)", _indented(self.init())),
            *self.narrow(),
            *function(
                "Take one step.",
                f"int {p}_step({p}_state *s, const {p}_inputs *in, {p}_outputs *out)",
                _indented(self.step()),
            ),
            *self.run(),
            *message_function(p, meanings),
            "",
            "#endif",
        ]

    def types(self) -> Iterator[str]:
        p, ranges = self.prefix, dict(zip(self.network.entering, self.realization.ranges.tolist(), strict=True))
        for kind, ports in (("input", self.inputs), ("output", self.outputs)):
            fields, exponents = [], []
            for member, (text, entries) in ports.items():
                limits = (
                    ", ".join(dict.fromkeys(f"{ranges[int(i)]:g}" for i in entries.flat)) if kind == "input" else ""
                )
                fields.append(
                    (
                        f"{self.word} {member}[{entries.size}];",
                        f"{text}: {describe(entries.shape)}{f', up to {limits}' if limits else ''}",
                    )
                )
                exponents.append("{" + ", ".join(str(self.realization.exponents[i]) for i in entries.flat) + "}")
            yield from struct(f"{p}_{kind}s", f"The {kind}s of one step.", fields)
            yield f"static const {p}_{kind}s {p}_{kind}_exponents = {{{', '.join(exponents) or 0}}};"
        state = [member.field for member in self.state()]
        yield from struct(f"{p}_state", "All that changes. A copy of it is a snapshot.", state)

    def state(self) -> list[Member]:
        word, state = f"int{self.realization.bits}_t", [Member("int64_t", "step", (), "the number of steps taken")]
        for depth, lines in self.rings.items():
            state.append(Member(word, f"delay{depth}", (depth, len(lines)), f"what is delayed by {depth}"))
            if depth > 1:
                state.append(Member("int32_t", f"slot{depth}", (), "its oldest row"))
        return [*state, Member(word, "work", (len(self.network.registers),), "holds nothing between steps")]

    def cost(self) -> Cost:
        products = [product for products, _ in self.realization.sums.values() for product in products]
        usual = [product for product in products if not product.gate.gap and product.gate.stop == math.inf]
        return Cost(struct_bytes(self.state()), 0, sum(each.source != ONE and each.multiplier != 1 for each in usual))

    def init(self) -> Iterator[str]:
        yield "s->step = 0;"
        for depth, lines in self.rings.items():
            if depth > 1:
                yield f"s->slot{depth} = 0;"
            yield f"for (long k = 0; k < {depth}; ++k) {{"
            yield f"    for (long i = 0; i < {len(lines)}; ++i) s->delay{depth}[k][i] = 0;"
            for i, line in enumerate(lines):
                if word := self.realization.integer(line.read, line.initial):
                    yield f"    s->delay{depth}[k][{i}] = {word};"
            yield "}"

    def narrow(self) -> list[str]:
        limit = self.realization.largest
        body = [
            f"if (shift) sum = (sum + (({self.wide})1 << (shift - 1)) - 1 + ((sum >> shift) & 1)) >> shift;",
            f"if (sum >= -{limit} && sum <= {limit}) return ({self.word})sum;",
            "*overflow = 1;",
            "return 0;",
        ]
        signature = f"{self.word} {self.prefix}_narrow({self.wide} sum, int shift, int *overflow)"
        return function(
            "A sum shifted right to the nearest word. A tie goes to the even one.", signature, _indented(body)
        )

    def gaps(self, inputs: frozenset[int]) -> str:
        return " || ".join(f"{self.given[register]} == {self.macro}_MISSING" for register in sorted(inputs))

    def condition(self, gate: Gate) -> str:
        tests = [f"s->step >= {gate.first}"] if gate.first else []
        if gate.stop < math.inf:
            tests.append(f"s->step < {gate.stop}")
        if gate.inputs:
            tests.append(f"{'' if gate.gap else '!'}({self.gaps(gate.inputs)})")
        return " && ".join(tests)

    def term(self, product: Product) -> str:
        if product.source == ONE:
            text = str(product.multiplier >> product.shift)
        else:
            text = f"({self.wide})w[{product.source}]"
            text = text if product.multiplier == 1 else f"{text} * {product.multiplier}"
            text = f"({text}) >> {product.shift}" if product.shift else text
        return f"sum += {text};" if product.gate == ALWAYS else f"if ({self.condition(product.gate)}) sum += {text};"

    def step(self) -> Iterator[str]:
        m, block = self.macro, ""
        yield f"{self.word} *const w = s->work;"
        yield f"{self.wide} sum = 0;"
        yield "int overflow = 0;"
        yield "(void)in, (void)out, (void)sum;"
        if self.network.required:
            yield f"if ({self.gaps(self.network.required)}) return {m}_MISSING_INPUT;"
        yield f"w[{ZERO}] = 0;"
        for register, text in self.given.items():
            yield f"w[{register}] = ({self.word})({text} == {m}_MISSING ? 0 : {text});"
        for depth, lines in self.rings.items():
            for i, line in enumerate(lines):
                yield f"w[{line.read}] = {_slot(depth)}[{i}]; {comment(self.network.registers[line.read].block)}"
        for register, (products, shift) in self.realization.sums.items():
            if block != (block := self.network.registers[register].block):
                yield from ("", comment(block))
            yield "sum = 0;"
            yield from map(self.term, products)
            unit = comment(f"times 2^{self.realization.exponents[register]}")
            yield f"w[{register}] = {self.prefix}_narrow(sum, {shift}, &overflow); {unit}"
        yield from ("", f"if (overflow) return {m}_OVERFLOW;")
        for member, (_, entries) in self.outputs.items():
            yield from (f"out->{member}[{i}] = w[{register}];" for i, register in enumerate(entries.flat))
        for depth, lines in self.rings.items():
            yield from (f"{_slot(depth)}[{i}] = w[{line.written}];" for i, line in enumerate(lines))
            if depth > 1:
                yield f"if (++s->slot{depth} == {depth}) s->slot{depth} = 0;"
        yield from ("++s->step;", f"return {m}_OK;")

    def run(self) -> list[str]:
        p, m = self.prefix, self.macro
        body = [
            "for (size_t k = 0; k < count; ++k) {",
            f"    const int status = {p}_step(s, {'in + k' if self.inputs else 'in'}, out + k);",
            f"    if (status != {m}_OK) return status;",
            "}",
            f"return {m}_OK;",
        ]
        note = "Take count steps from the present state, over arrays of that length. It stops at one that fails."
        signature = f"int {p}_run({p}_state *s, const {p}_inputs *in, {p}_outputs *out, size_t count)"
        return function(note, signature, _indented(body))


def _by_member(ports: Mapping[str, Registers]) -> dict[str, tuple[str, Registers]]:
    texts = [text for text, entries in ports.items() if entries.size]
    return {member: (text, ports[text]) for member, text in zip(members(texts), texts, strict=True)}


def _slot(depth: int) -> str:
    return f"s->delay{depth}[{f's->slot{depth}' if depth > 1 else 0}]"


def _indented(lines: Sequence[str] | Iterator[str]) -> list[str]:
    return [f"    {line}" if line else "" for line in lines]
