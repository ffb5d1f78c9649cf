"""A fixed-point network as a header that uses integers only."""

from collections.abc import Iterator, Mapping, Sequence

from lagflow.blocks.symbolic.shapes import describe
from lagflow.runtime.precision.fixed_point_program import OVERFLOWED
from lagflow.runtime.precision.fixed_point_scaling import FixedPoint
from lagflow.runtime.precision.sum_networks import Registers

from .cost import Code, Cost, struct_bytes
from .fixed_point_step import Step
from .header import FORMAT, function, message_function, status_codes, struct
from .text import comment, members, paragraphs

STATUSES = {
    "OK": "no error",
    "MISSING_INPUT": "an input is missing that nothing stands in for, so the step was not taken",
    "OVERFLOW": f"{OVERFLOWED}; the step was not taken",
    "SATURATED": "the step was taken, but a wire left its range and was held at its limit",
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
        self.word = f"{prefix}_word"
        self.inputs, self.outputs = (_by_member(ports) for ports in (self.network.inputs, self.network.outputs))
        given = {register: text for text, register in _entries("in", self.inputs).items()}
        self.step = Step(realization, prefix, given, _entries("out", self.outputs))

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
            *function("Go to step zero.", f"void {p}_init({p}_state *s)", _indented(self.step.init())),
            *(line for length in self.step.lengths for line in self.fit(2 * length)),
            *function(
                "Take one step.",
                f"int {p}_step({p}_state *s, const {p}_inputs *in, {p}_outputs *out)",
                _indented(self.step.statements()),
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
        state = [member.field for member in self.step.state()]
        yield from struct(f"{p}_state", "All that changes. A copy of it is a snapshot.", state)

    def cost(self) -> Cost:
        return Cost(struct_bytes(self.step.state()), 0, self.step.multiplications())

    def fit(self, length: int) -> list[str]:
        wide = f"int{length}_t"
        body = [
            f"if (shift) sum = (sum + (({wide})1 << (shift - 1)) - 1 + ((sum >> shift) & 1)) >> shift;",
            "if (sum >= -limit && sum <= limit) return sum;",
            "if (sum < -limit - slack || sum > limit + slack) *saturated = 1;",
            "return sum < 0 ? -limit : limit;",
        ]
        signature = f"{wide} {self.prefix}_fit{length}({wide} sum, int shift, {wide} limit, int slack, int *saturated)"
        note = "A sum shifted right to the nearest integer, and kept within its limit. A tie goes to the even one."
        return function(note, signature, _indented(body))

    def run(self) -> list[str]:
        p, m = self.prefix, self.macro
        body = [
            f"int worst = {m}_OK;",
            "for (size_t k = 0; k < count; ++k) {",
            f"    const int status = {p}_step(s, {'in + k' if self.inputs else 'in'}, out + k);",
            f"    if (status == {m}_SATURATED) worst = status;",
            f"    else if (status != {m}_OK) return status;",
            "}",
            "return worst;",
        ]
        note = "Take count steps from the present state, over arrays of that length. It stops at one that is not taken."
        signature = f"int {p}_run({p}_state *s, const {p}_inputs *in, {p}_outputs *out, size_t count)"
        return function(note, signature, _indented(body))


def _by_member(ports: Mapping[str, Registers]) -> dict[str, tuple[str, Registers]]:
    texts = [text for text, entries in ports.items() if entries.size]
    return {member: (text, ports[text]) for member, text in zip(members(texts), texts, strict=True)}


def _entries(pointer: str, ports: Mapping[str, tuple[str, Registers]]) -> dict[str, int]:
    """The register behind each entry of a struct, by its C expression."""
    return {
        f"{pointer}->{member}[{i}]": int(register)
        for member, (_, entries) in ports.items()
        for i, register in enumerate(entries.flat)
    }


def _indented(lines: Sequence[str] | Iterator[str]) -> list[str]:
    return [f"    {line}" if line else "" for line in lines]
