"""Each operation of ``blocks/symbolic/operations.py`` in C."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from lagflow.blocks.symbolic.operations import COMPARISONS, ELEMENTWISE, Shape
from lagflow.blocks.symbolic.values import Value
from lagflow.runtime.precision.float32_counters import WHOLE_KINDS
from lagflow.runtime.program import Memory

from .storage import Home, Storage

FUNCTIONS = {"abs": "fabs", **{name: name for name in ("sqrt", "log", "exp", "sin", "cos", "floor", "atan2")}}
OPERATORS = {
    "neg": "-{}",
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "less": "{} < {}",
    "less_equal": "{} <= {}",
    "equal": "{} == {}",
    "single": "{}",
}
WHOLE_OPERATORS = {"floor": "{}", "abs": "{0} < 0 ? -{0} : {0}", "equal": "{} - {} == 0"}
"""A compiler would warn of a count that is compared with itself, which is how a diagram tests for NaN."""


def flat(shape: Shape, row: str, column: str, offset: int = 0) -> str:
    """The position of an entry in a matrix that is stored row by row."""
    terms = [row if shape[1] == 1 else f"{row} * {shape[1]}"] * (shape[0] > 1 and row != "0")
    terms += [column] * (shape[1] > 1 and column != "0") + [str(offset)] * bool(offset)
    return " + ".join(terms) or "0"


class Operations:
    def __init__(self, storage: Storage, members: Mapping[Memory, str], working: Mapping[Value, str]) -> None:
        """``working`` has the type of each operation that is not worked out in the header's own."""
        self.s, self.members, self.working = storage, members, working
        self.routine = storage.library.routine

    def emit(self, value: Value, own_copy: bool) -> None:
        """With ``own_copy``, the result must not change when a state or a loop's carried value does."""
        s, kind, args = self.s, self.s.kind(value), value.args
        match value.op:
            case "read":
                self.view(value, self.slot(value), own_copy)
            case "reshape":
                self.view(value, self.within(args[0], kind, "0"), own_copy)
            case "row":
                start = f"{self.index(args[1], args[0].shape[0] - 1)} * {value.size}"
                self.view(value, self.within(args[0], kind, start), own_copy)
            case "slice":
                self.slice(value, own_copy)
            case "matmul":
                a, b = (s.array(arg, kind) for arg in args)
                sizes = f"{value.shape[0]}, {args[0].shape[1]}, {value.shape[1]}"
                s.do(f"{self.routine('multiply', kind)}({s.house(value).text}, {a}, {b}, {sizes});")
                s.multiplications += value.size * args[0].shape[1]
            case "transpose":
                self.fill(value, lambda i, j: s.entry(args[0], flat(args[0].shape, j, i), kind))
            case "diagonal":
                self.fill(value, lambda i, _: s.entry(args[0], f"{i} * {args[0].shape[1] + 1}", kind))
            case "symmetric":
                size = value.shape[0]
                self.fill(value, lambda i, j: s.entry(args[0], f"j <= i ? i * {size} + j : j * {size} + i", kind))
            case "concat":
                self.concat(value)
            case "largest":
                s.number(value, f"{self.routine('largest', kind)}({s.array(args[0], kind)}, {args[0].size})")
            case "uniform":
                self.fill(value, lambda i, j: self.uniform(value, i, j))
            case op:
                assert op in ELEMENTWISE, op
                self.elementwise(value)

    def index(self, position: Value, last: int) -> str:
        if position.op == "index":
            counter = self.s.homes[position].text
            if isinstance(position.attr.count, int) and position.attr.count <= last + 1:
                return counter
        kind = self.s.kind(position)
        return f"{self.routine('index', kind)}({self.s.entry(position, '0', kind)}, {last})"

    def slot(self, read: Value) -> Home:
        start = f" + {self.index(read.args[0], read.attr.slots - 1)} * {read.size}" if read.args else ""
        return Home(f"s->{self.members[read.attr]}{start}", self.s.real)

    def within(self, source: Value, kind: str, start: str) -> Home:
        array, home = self.s.array(source, kind), self.s.homes.get(source)
        return Home(array + f" + {start}" * (start != "0"), kind, span=home.span if home else None)

    def view(self, value: Value, home: Home, own_copy: bool) -> None:
        """A value whose entries already lie end to end."""
        s = self.s
        if value.size == 1:
            array, _, start = home.text.partition(" + ")
            s.number(value, array[1:] if array[0] == "&" else f"{array}[{start.removesuffix(' * 1') or 0}]")
        elif own_copy:
            s.do(f"{self.routine('copy', home.kind)}({s.house(value).text}, {home.text}, {value.size});")
        else:
            s.do(f"const {home.kind} *const {(name := s.variable())} = {home.text};")
            s.share(value, replace(home, text=name))

    def slice(self, value: Value, own_copy: bool) -> None:
        (source,), kind = value.args, self.s.kind(value)
        start = value.attr[0] * source.shape[1] + value.attr[1]
        if value.shape[0] == 1 or value.shape[1] == source.shape[1]:
            self.view(value, self.within(source, kind, str(start)), own_copy)
        else:
            self.fill(value, lambda i, j: self.s.entry(source, flat(source.shape, i, j, start), kind))

    def each(self, shape: Shape, statement: Callable[[str, str], str]) -> None:
        counters = [(name, size) for name, size in zip("ij", shape, strict=True) if size > 1]
        heads = [f"for (long {name} = 0; {name} < {size}; ++{name})" for name, size in counters]
        text = statement("i" if shape[0] > 1 else "0", "j" if shape[1] > 1 else "0")
        if len(heads) == 2:
            self.s.do(heads[0])
            self.s.do(f"    {heads[1]} {text}")
        else:
            self.s.do(" ".join([*heads, text]))

    def fill(self, value: Value, entry: Callable[[str, str], str], shape: Shape | None = None) -> None:
        if value.size == 1:
            self.s.number(value, entry("0", "0"))
            return
        name, layout = self.s.house(value).text, shape or value.shape
        self.each(layout, lambda i, j: f"{name}[{flat(layout, i, j)}] = {entry(i, j)};")

    def concat(self, value: Value) -> None:
        home, start = self.s.house(value), 0

        def place(part: Value, start: int) -> None:
            def statement(i: str, j: str) -> str:
                entry = self.s.entry(part, flat(part.shape, i, j), home.kind)
                return f"{home.text}[{flat(value.shape, i, j, start)}] = {entry};"

            self.each(part.shape, statement)

        for part in value.args:
            if part.size:
                place(part, start)
            start += part.shape[1] if value.attr else part.size

    def uniform(self, value: Value, i: str, j: str) -> str:
        word, stir = "0", self.routine("hash")
        for key in value.args:
            word = f"{stir}({word}, {self.key(key, flat(key.shape, i, j))})"
        return f"{self.routine('uniform')}({stir}({word}, {flat(value.shape, i, j)}))"

    def key(self, value: Value, place: str) -> str:
        kind = self.s.kind(value)
        if value.is_constant or kind in WHOLE_KINDS:
            return self.s.entry(value, place, "int64_t")
        return f"{self.routine('key', kind)}({self.s.entry(value, place, kind)})"

    def elementwise(self, value: Value) -> None:
        # Unless an operand is stretched along one axis only, a single loop covers all the entries.
        is_flat = all(arg.shape in (value.shape, (1, 1)) for arg in value.args)

        def entry(i: str, j: str) -> str:
            return self.formula(value, [i if is_flat else flat(arg.shape, i, j) for arg in value.args])

        self.fill(value, entry, (value.size, 1) if is_flat else None)
        if value.op == "mul" and self.s.kind(value) not in WHOLE_KINDS:
            self.s.multiplications += value.size

    def formula(self, value: Value, places: list[str]) -> str:
        s, op, args, result = self.s, value.op, value.args, self.s.kind(value)
        if op == "select":
            condition = s.entry(args[0], places[0], s.kind(args[0]))
            return f"{condition} != 0 ? {s.entry(args[1], places[1], result)} : {s.entry(args[2], places[2], result)}"
        kind = self.working.get(value, s.real)
        terms = [s.entry(arg, place, kind) for arg, place in zip(args, places, strict=True)]
        text = self.expression(op, terms, kind)
        return text if kind == result and op not in COMPARISONS else f"({result})({text})"

    def expression(self, op: str, terms: list[str], kind: str) -> str:
        if kind in WHOLE_KINDS:
            if op == "div":
                return f"{self.routine('quotient', kind)}({', '.join(terms)})"
            if op in WHOLE_OPERATORS:
                return WHOLE_OPERATORS[op].format(*terms)
        elif op == "equal" and terms[0] == terms[1]:
            return f"!isnan({terms[0]})"
        elif op in FUNCTIONS:
            return f"{FUNCTIONS[op]}{'f' * (kind == 'float')}({', '.join(terms)})"
        return OPERATORS[op].format(*terms)
