"""The statements of one C function, and where each value lives while it runs."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from lagflow.blocks.symbolic.values import Value

from .library import Library
from .text import literal


@dataclass(eq=False)
class Span:
    """A part of the work area, which is free again once no value lives in it."""

    start: int
    stop: int
    tenants: set[object] = field(default_factory=set)


@dataclass(frozen=True)
class Home:
    text: str
    """An expression for an array, row by row, or else for a single number."""
    kind: str
    is_array: bool = True
    span: Span | None = None


class Storage:
    """Matrices live in the state's work area, so that a step needs little stack. Single numbers are variables."""

    def __init__(self, library: Library, kinds: Mapping[Value, str]) -> None:
        self.library, self.real, self.kinds = library, library.real, kinds
        self.homes: dict[Value, Home] = {}
        self.lines: list[str] = []
        self.work_size = 0
        self.multiplications = 0
        self.has_open_loop = False
        """Whether the data decide how often some loop runs."""
        self.label = "value"
        """What the next variables are named after."""
        self._spans: list[Span] = []
        self._depth, self._serial = 1, 0

    def do(self, statement: str) -> None:
        self.lines.append("    " * self._depth + statement if statement else "")

    @contextmanager
    def block(self, head: str) -> Iterator[None]:
        self.do(head + " {")
        self._depth += 1
        yield
        self._depth -= 1
        self.do("}")

    @contextmanager
    def repeated(self, counter: str, count: int | str) -> Iterator[None]:
        """A loop. If its count is an expression, its multiplications are counted once."""
        before = self.multiplications
        with self.block(f"for (long {counter} = 0; {counter} < {count}; ++{counter})"):
            yield
        if isinstance(count, int):
            self.multiplications = before + count * (self.multiplications - before)
        else:
            self.has_open_loop = True

    def variable(self, label: str | None = None) -> str:
        """No other name in a header, and no standard macro in lower case, ends in an underscore and digits."""
        self._serial += 1
        return f"{label or self.label}_{self._serial}"

    def kind(self, value: Value) -> str:
        return self.kinds.get(value, self.real)

    def allocate(self, tenant: object, size: int, kind: str) -> Home:
        name = self.variable()
        if kind != self.real:
            self.do(f"{kind} {name}[{size}];")
            return Home(name, kind)
        self._spans = sorted((span for span in self._spans if span.tenants), key=lambda span: span.start)
        start = 0
        for span in self._spans:
            if span.start - start >= size:
                break
            start = span.stop
        self._spans.append(span := Span(start, start + size, {tenant}))
        self.work_size = max(self.work_size, span.stop)
        self.do(f"{kind} *const {name} = s->work{f' + {start}' * bool(start)};")
        return Home(name, kind, span=span)

    def house(self, value: Value) -> Home:
        self.homes[value] = self.allocate(value, value.size, self.kind(value))
        return self.homes[value]

    def share(self, value: Value, home: Home) -> None:
        self.homes[value] = home
        if home.span:
            home.span.tenants.add(value)

    def number(self, value: Value, expression: str) -> None:
        self.homes[value] = Home(self.variable(), self.kind(value), is_array=False)
        self.do(f"const {self.kind(value)} {self.homes[value].text} = {expression};")

    def release(self, tenants: Iterable[object]) -> None:
        gone = set(tenants)
        for span in self._spans:
            span.tenants -= gone

    def entry(self, value: Value, index: str, kind: str) -> str:
        """One entry, as an expression of this kind that can be an operand without brackets."""
        if (data := value.data) is not None:
            if data.tobytes() == data.ravel()[:1].tobytes() * data.size:
                text = literal(data.flat[0], kind)
                return f"({text})" if text.startswith("-") else text
            return f"{self.library.table(data, kind)}[{index}]"
        home = self.homes[value]
        text = f"{home.text}[{index if value.size > 1 else 0}]" if home.is_array else home.text
        if (home.kind, kind) == ("float", "int64_t"):  # It is small, and ARM's direct conversion goes through double.
            text = f"(int32_t){text}"
        return text if home.kind == kind else f"({kind}){text}"

    def array(self, value: Value, kind: str) -> str:
        """A pointer to the entries, in this kind."""
        if value.data is not None:
            return self.library.table(value.data, kind)
        home = self.homes[value]
        if home.kind == kind:
            return home.text if home.is_array else f"&{home.text}"
        self.do(f"{kind} {(name := self.variable())}[{value.size}];")
        self.put(Home(name, kind), value)
        return name

    def put(self, target: Home, value: Value) -> None:
        """Copy all of a value to an array."""
        home, array = self.homes.get(value), f"({target.text})" if " " in target.text else target.text
        if value.size == 1:
            self.do(f"{array}[0] = {self.entry(value, '0', target.kind)};")
        elif home and home.kind == target.kind:
            self.do(f"{self.library.routine('copy', home.kind)}({target.text}, {home.text}, {value.size});")
        elif value.size:
            self.do(f"for (long i = 0; i < {value.size}; ++i) {array}[i] = {self.entry(value, 'i', target.kind)};")
