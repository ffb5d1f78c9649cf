"""The header as a whole: its types, its status codes and its public functions."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from lagflow.blocks.symbolic.shapes import describe
from lagflow.blocks.symbolic.values import STEP, Value
from lagflow.runtime.interpreter import evaluate
from lagflow.runtime.precision import float32_counters
from lagflow.runtime.precision.float32 import for_float
from lagflow.runtime.program import Pass, Program
from lagflow.support.errors import DiagramError

from .bodies import Statements, guard_name
from .cost import Code, Cost, Member, struct_bytes
from .library import Library
from .operations import Operations
from .storage import Home, Storage
from .text import WIDTH, comment, members, paragraphs, string

FORMAT = 1
STATUSES = {
    "OK": "no error",
    "INFINITE_INPUT": "an input is infinite, so the step was not taken; a missing value is NAN",
    "NOT_FINITE": "the step was taken, but an output is infinite or NAN",
}
PREAMBLE = """
#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "NAN marks a missing value here, so compile without -ffast-math and -ffinite-math-only"
#endif
"""
UNFUSED = """
/* Each product is rounded before it is added, as in the simulation. These lines ask for that in this file alone. If a
   compiler passes them over, give it -ffp-contract=off or its own such flag. */
#if !defined(__GNUC__) || defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(__FP_FAST_FMAF)
#pragma GCC push_options
#pragma GCC optimize("fp-contract=off")
#endif
"""
FUSED_AGAIN = """
#if !defined(__GNUC__) || defined(__clang__)
#pragma STDC FP_CONTRACT DEFAULT
#elif defined(__FP_FAST_FMAF)
#pragma GCC pop_options
#endif
"""


def header(program: Program, prefix: str, real: str, unbounded: Collection[str]) -> Code:
    """``prefix`` starts the header's names, and ``real`` is ``float`` or ``double``."""
    _check(program)
    writer = Header(for_float(program) if real == "float" else program, prefix, real, unbounded)
    text = "\n".join(writer.lines()) + "\n"
    return Code(text, writer.cost())


def _check(program: Program) -> None:
    for value in float32_counters.all_values(program):
        if value.op == "call":
            problem = "it calls a Python function, which C cannot; write it as a formula instead"
            node = program.origins.get(value)
            raise node.error(problem) if node else DiagramError(f"the diagram cannot be exported: {problem}")
    clock = set(float32_counters.clock_values(program))
    for guard in program.guards:
        if guard.condition in clock and not evaluate([guard.condition], {STEP: np.zeros((1, 1))})[0].item():
            raise DiagramError(guard.message)


def double_users(program: Program, kinds: Mapping[Value, str]) -> list[str]:
    """The blocks that a ``float`` header works out in ``double``."""
    nodes = (program.origins.get(value) for value, kind in kinds.items() if kind == "double")
    return sorted({node.path.partition(".(")[0] if node else "an output" for node in nodes})


def _named(values: Mapping[str, Value]) -> dict[str, tuple[str, Value]]:
    """By member name, those that have any entries."""
    texts = [text for text, value in values.items() if value.size]
    return {member: (text, values[text]) for member, text in zip(members(texts), texts, strict=True)}


def struct(name: str, note: str, fields: Iterable[tuple[str, str]]) -> list[str]:
    rows = list(fields) or [("char unused;", "C allows no empty struct")]
    width = max(len(declaration) for declaration, _ in rows)
    body = [f"    {declaration:{width}} {comment(remark)}" for declaration, remark in rows]
    return ["", comment(note), "typedef struct {", *body, f"}} {name};"]


def function(note: str, signature: str, body: Iterable[str]) -> list[str]:
    head = f"static inline {signature}"
    head = head if len(head) <= WIDTH else head.replace("(", "(\n    ", 1)
    return ["", *([comment(note)] if note else []), head, "{", *body, "}"]


def status_codes(meanings: Mapping[str, str], note: str) -> list[str]:
    entries = [f"    {name} = {code}{',' * (code + 1 < len(meanings))}" for code, name in enumerate(meanings)]
    return ["", comment(note), "enum {", *entries, "};"]


def message_function(prefix: str, meanings: Mapping[str, str]) -> list[str]:
    cases = [f"    case {name}: return {string(text)};" for name, text in meanings.items()]
    body = ["    switch (status) {", *cases, '    default: return "unknown status";', "    }"]
    return function("What a status means.", f"const char *{prefix}_message(int status)", body)


class Header:
    def __init__(self, program: Program, prefix: str, real: str, unbounded: Collection[str]) -> None:
        self.program, self.prefix, self.real, self.macro = program, prefix, real, prefix.upper()
        self.library = Library(prefix, real)
        counters = float32_counters.Counters(program) if real == "float" else None
        self.kinds = counters.kinds() if counters else {}
        self.working = counters.working_kinds(self.kinds) if counters else {}
        self.inputs, self.outputs = _named(program.inputs), _named(program.outputs)
        self.unbounded = {f"out->{member}" for member, (text, _) in self.outputs.items() if text in unbounded}
        names = members([memory.name for memory in program.memories], ("step", "work"))
        self.memories = dict(zip(program.memories, names, strict=True))
        self.two_passes = len(program.passes) > 1
        tape = program.passes[1].inputs[len(program.inputs) :] if self.two_passes else []
        paths = [node.path if (node := program.origins.get(value)) else "value" for value in tape]
        self.tape = dict(zip(members(paths), zip(paths, tape, strict=True), strict=True))
        self.sweeps = [self.sweep(each) for each in program.passes]

    def lines(self) -> list[str]:
        functions = [*self.init(), *self.passes(), *self.run(), *message_function(self.prefix, self.meanings())]
        p, guard = self.prefix, f"LAGFLOW_{self.prefix}_H"
        use = f"Call {p}_init once, then {p}_step for each row."
        use = f"This diagram has a backward pass: give {p}_run all the rows at once." if self.two_passes else use
        return [
            *paragraphs([f"{use} Matrices are stored row by row, and NAN marks a missing input."]),
            f"#ifndef {guard}",
            f"#define {guard}",
            *PREAMBLE.split("\n"),
            *self.double_check(),
            f"#define {self.macro}_FORMAT {FORMAT} {comment('of the interface below')}",
            "",
            f"typedef {self.real} {p}_real;",
            *self.types(),
            *self.statuses(),
            *(UNFUSED if self.real == "float" else "").split("\n"),
            *self.library.lines(),
            *functions,
            *(FUSED_AGAIN if self.real == "float" else "").split("\n"),
            "#endif",
        ]

    def double_check(self) -> list[str]:
        """A ``double`` of 32 bits, as on an AVR, would quietly lose the digits that it is there for."""
        if self.real == "double":
            need = "export it in float instead"
        elif users := double_users(self.program, self.kinds):
            need = f"a function of time needs one, in {', '.join(users)}"
        else:
            return []
        return ["#if DBL_MANT_DIG < 53", f"#error {string(f'this target has no 64-bit double: {need}')}", "#endif", ""]

    def fields(self, named: Mapping[str, tuple[str, Value]]) -> Iterable[tuple[str, str]]:
        for member, (text, value) in named.items():
            varying = ", a param that varies in time" * (named is self.inputs and text in self.program.feeds)
            yield f"{self.real} {member}[{value.size}];", f"{text}: {describe(value.shape)}{varying}"

    def state(self) -> list[Member]:
        state = [Member("int64_t", "step", (), "the number of steps taken")]
        for memory, member in self.memories.items():
            slots = f"{memory.slots} slots, each " * (memory.slots > 1)
            state.append(Member(self.real, member, (memory.size,), f"{memory.name}: {slots}{describe(memory.shape)}"))
        if work_size := max(sweep.work_size for sweep in self.sweeps):
            state.append(Member(self.real, "work", (work_size,), "holds nothing between steps"))
        return state

    def cost(self) -> Cost:
        multiplications = sum(sweep.multiplications for sweep in self.sweeps)
        varies = any(sweep.has_open_loop for sweep in self.sweeps)
        return Cost(struct_bytes(self.state()), self.library.table_bytes(), multiplications, varies)

    def types(self) -> list[str]:
        state = [member.field for member in self.state()]
        p, record = self.prefix, "What the backward pass needs to know of one step."
        return [
            *struct(f"{p}_inputs", "The inputs of one step.", self.fields(self.inputs)),
            *struct(f"{p}_outputs", "The outputs of one step.", self.fields(self.outputs)),
            *(struct(f"{p}_record", record, self.fields(self.tape)) if self.two_passes else ()),
            *struct(f"{p}_state", "All that changes. A copy of it is a snapshot.", state),
        ]

    def meanings(self) -> dict[str, str]:
        own = {f"{self.macro}_{name}": text for name, text in STATUSES.items()}
        return own | {guard_name(self.prefix, guard): guard.message for guard in self.program.guards}

    def statuses(self) -> list[str]:
        note = f"What a step returns; see {self.prefix}_message. If a requirement fails, the step is not taken."
        return status_codes(self.meanings(), note)

    def init(self) -> list[str]:
        s = Storage(self.library, {})
        s.do("s->step = 0;")
        for memory, member in self.memories.items():
            initial = memory.state.initial
            entry = s.entry(initial, f"i % {initial.size}" if memory.slots > 1 else "i", self.real)
            s.do(f"for (long i = 0; i < {memory.size}; ++i) s->{member}[i] = {entry};")
        return function("Go to step zero.", f"void {self.prefix}_init({self.prefix}_state *s)", s.lines)

    def passes(self) -> list[str]:
        p = self.prefix
        ports = f"{p}_state *s, const {p}_inputs *in, {p}_outputs *out"
        if not self.two_passes:
            return function("Take one step.", f"int {p}_step({ports})", self.sweeps[0].lines)
        forward, backward = (sweep.lines for sweep in self.sweeps)
        return [
            *function("", f"int {p}_forward({ports}, {p}_record *record)", forward),
            *function("", f"int {p}_backward({ports}, const {p}_record *record)", backward),
        ]

    def sweep(self, sweep: Pass) -> Storage:
        s = Storage(self.library, self.kinds)
        statements = Statements(self.program, Operations(s, self.memories, self.working))
        s.do("(void)in, (void)out" + ", (void)record" * self.two_passes + ";")
        s.homes[STEP] = Home("s->step", "int64_t", is_array=False)
        for member, (_, value) in self.inputs.items():
            s.homes[value] = Home(f"in->{member}", self.real)
            if not sweep.backward:
                test = f"{self.library.routine('any_infinite')}(in->{member}, {value.size})"
                s.do(f"if ({test}) return {self.macro}_INFINITE_INPUT;")
        tape = {f"record->{member}": value for member, (_, value) in self.tape.items()}
        if sweep.backward:
            s.homes.update((value, Home(text, self.real)) for text, value in tape.items())
        statements.steps(sweep.body, sweep.outputs)
        results = {f"out->{member}": value for member, (_, value) in self.outputs.items() if value in sweep.outputs}
        s.do("")
        s.do(comment("outputs, then states"))
        for text, value in (results if sweep.backward else results | tape).items():
            s.put(Home(text, self.real), value)
        statements.commit(sweep.body.writes)
        s.do("--s->step;" if sweep.backward else "++s->step;")
        for text, value in results.items():
            if text not in self.unbounded:
                test = f"{self.library.routine('all_finite')}({text}, {value.size})"
                s.do(f"if (!{test}) return {self.macro}_NOT_FINITE;")
        s.do(f"return {self.macro}_OK;")
        return s

    def run(self) -> list[str]:
        p, m, s = self.prefix, self.macro, Storage(self.library, {})
        row = f"s, {'in + k' if self.inputs else 'in'}, out + k" + ", records + k" * self.two_passes
        s.do(f"int result = {m}_OK;")
        if self.two_passes:
            s.do(f"{p}_init(s);")
        with s.block("for (size_t k = 0; k < count; ++k)"):
            s.do(f"const int status = {p}_{'forward' if self.two_passes else 'step'}({row});")
            s.do(f"if (status == {m}_NOT_FINITE) result = status;")
            s.do(f"else if (status != {m}_OK) return status;")
        if self.two_passes:
            s.do("--s->step;")
            s.do("for (size_t k = count; k-- > 0;)")
            s.do(f"    if ({p}_backward({row}) != {m}_OK) result = {m}_NOT_FINITE;")
            s.do("s->step = (int64_t)count;")
        s.do("return result;")
        records = f"{p}_record *records, " * self.two_passes
        signature = f"int {p}_run({p}_state *s, const {p}_inputs *in, {p}_outputs *out, {records}size_t count)"
        start = "step zero" if self.two_passes else "the present state"
        note = f"Take count steps from {start}, over arrays of that length. It stops at a step that cannot be taken."
        return function(note, signature, s.lines)
