"""Writing LLVM IR as text, which is several times quicker than building it from objects."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_PREDICATES = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "log": "log", "exp": "exp", "sin": "sin", "cos": "cos", "floor": "floor"}

ZERO = "zeroinitializer"


def vec(width: int) -> str:
    return f"<{width} x double>"


def number(value: float) -> str:
    return f"0x{struct.unpack('<Q', struct.pack('<d', value))[0]:016X}"


def literal(values: Sequence[float]) -> str:
    return f"<{', '.join(f'double {number(value)}' for value in values)}>"


@dataclass(frozen=True)
class View:
    """A matrix in memory. Offset and strides count doubles."""

    base: str
    offset: int
    row_stride: int
    column_stride: int = 1

    @property
    def T(self) -> "View":
        return replace(self, row_stride=self.column_stride, column_stride=self.row_stride)

    def at(self, row: int, column: int) -> "View":
        return replace(self, offset=self.offset + row * self.row_stride + column * self.column_stride)

    def is_dense(self, shape: tuple[int, int]) -> bool:
        return (shape[0] == 1 or self.row_stride == shape[1]) and (shape[1] == 1 or self.column_stride == 1)


class Module:
    def __init__(self) -> None:
        self.declarations: dict[str, None] = {}
        self.functions: list[Function] = []
        self.routines: dict[object, str] = {}

    def text(self) -> str:
        return "\n".join([*self.declarations, *(function.text() for function in self.functions)])


class Function:
    """One function under construction. Methods append instructions and return the name of the result."""

    def __init__(self, module: Module, header: str) -> None:
        self.module, self.header = module, header
        self.entry: list[str] = []
        self.lines: list[str] = []
        self.count = 0
        module.functions.append(self)

    def text(self) -> str:
        return "\n".join([f"{self.header} {{", *self.entry, *self.lines, "}"])

    def name(self, prefix: str = "%v") -> str:
        self.count += 1
        return f"{prefix}{self.count}"

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def let(self, instruction: str) -> str:
        name = self.name()
        self.lines.append(f"{name} = {instruction}")
        return name

    def variable(self, kind: str, initial: str) -> str:
        """A mutable local, which LLVM keeps in a register."""
        name = self.name()
        self.entry.append(f"{name} = alloca {kind}")
        self.set(name, kind, initial)
        return name

    def get(self, variable: str, kind: str, alignment: int = 8) -> str:
        return self.let(f"load {kind}, ptr {variable}, align {alignment}")

    def set(self, variable: str, kind: str, value: str) -> None:
        self.do(f"store {kind} {value}, ptr {variable}, align 8")

    def call(self, result: str, name: str, *arguments: tuple[str, str]) -> str:
        """Call a function from outside the module."""
        self.module.declarations[f"declare {result} @{name}({', '.join(kind for kind, _ in arguments)})"] = None
        instruction = f"call {result} @{name}({', '.join(f'{kind} {value}' for kind, value in arguments)})"
        if result != "void":
            return self.let(instruction)
        self.do(instruction)
        return ""

    @contextmanager
    def when(self, condition: str, rare: bool = False) -> Iterator[None]:
        if rare:
            condition = self.call("i1", "llvm.expect.i1", ("i1", condition), ("i1", "false"))
        then, after = self.name("L"), self.name("L")
        self.do(f"br i1 {condition}, label %{then}, label %{after}\n{then}:")
        yield
        self.do(f"br label %{after}\n{after}:")

    def return_if(self, condition: str, status: int | str) -> None:
        with self.when(condition, rare=True):
            self.do(f"ret i64 {status}\n{self.name('L')}:")

    @contextmanager
    def loop(self, start: int | str, stop: int | str, stride: int = 1) -> Iterator[str]:
        """Yield the counter. Bounds given as numbers must allow at least one pass."""
        if isinstance(start, int) and isinstance(stop, int) and stop - start <= stride:
            yield str(start)
            return
        counter, body, after = self.variable("i64", str(start)), self.name("L"), self.name("L")
        self.do(f"br i1 {self.let(f'icmp slt i64 {start}, {stop}')}, label %{body}, label %{after}\n{body}:")
        index = self.get(counter, "i64")
        yield index
        self.set(counter, "i64", following := self.let(f"add nsw i64 {index}, {stride}"))
        self.do(f"br i1 {self.let(f'icmp slt i64 {following}, {stop}')}, label %{body}, label %{after}\n{after}:")

    def address(self, view: View) -> str:
        return self.let(f"getelementptr double, ptr {view.base}, i64 {view.offset}") if view.offset else view.base

    def moved(self, view: View, rows: str = "0", columns: str = "0") -> View:
        """The view that starts some rows and columns further on, where those are known only at run time."""
        base = view.base
        for count, stride in ((rows, view.row_stride), (columns, view.column_stride)):
            if count != "0" and stride:
                base = self.let(f"getelementptr double, ptr {base}, i64 {self.let(f'mul nsw i64 {count}, {stride}')}")
        return replace(view, base=base)

    def entry_of(self, view: View) -> str:
        return self.get(self.address(view), "double")

    def load(self, view: View, width: int) -> str:
        """The start of a view's first row."""
        if view.column_stride == 1 or width == 1:
            return self.get(self.address(view), vec(width))
        if view.column_stride == 0:
            return self.splat(self.entry_of(view), width)
        return self.build([self.entry_of(view.at(0, j)) for j in range(width)])

    def store(self, view: View, width: int, vector: str) -> None:
        if view.column_stride == 1 or width == 1:
            self.set(self.address(view), vec(width), vector)
        else:
            for j in range(width):
                self.set(self.address(view.at(0, j)), "double", self.extract(vector, width, j))

    def extract(self, vector: str, width: int, lane: int) -> str:
        return self.let(f"extractelement {vec(width)} {vector}, i32 {lane}")

    def build(self, entries: Sequence[str]) -> str:
        vector = "poison"
        for lane, entry in enumerate(entries):
            vector = self.let(f"insertelement {vec(len(entries))} {vector}, double {entry}, i32 {lane}")
        return vector

    def shuffle(self, first: str, second: str, width: int, lanes: Sequence[int]) -> str:
        mask = ", ".join(f"i32 {lane}" for lane in lanes)
        return self.let(f"shufflevector {vec(width)} {first}, {vec(width)} {second}, <{len(lanes)} x i32> <{mask}>")

    def splat(self, entry: str, width: int) -> str:
        return self.shuffle(self.build([entry]), "poison", 1, [0] * width)

    def multiply_add(self, a: str, b: str, c: str | None, width: int) -> str:
        """``a * b + c``, fused where the processor can. This is the only liberty taken with IEEE arithmetic."""
        if c is None:
            return self.elementwise("mul", width, a, b)
        return self.call(vec(width), f"llvm.fmuladd.v{width}f64", *((vec(width), term) for term in (a, b, c)))

    def any_lane(self, flags: str, width: int) -> str:
        return self.let(f"icmp ne i{width} {self.let(f'bitcast <{width} x i1> {flags} to i{width}')}, 0")

    def elementwise(self, op: str, width: int, *args: str) -> str:
        kind, flags = vec(width), f"<{width} x i1>"
        if op in _ARITHMETIC:
            return self.let(f"{_ARITHMETIC[op]} {kind} {args[0]}, {args[1]}")
        if op in _INTRINSICS:
            return self.call(kind, f"llvm.{_INTRINSICS[op]}.v{width}f64", (kind, args[0]))
        if op in _PREDICATES:
            holds = self.let(f"fcmp {_PREDICATES[op]} {kind} {args[0]}, {args[1]}")
            return self.let(f"select {flags} {holds}, {kind} {literal([1.0] * width)}, {kind} {ZERO}")
        if op == "select":
            holds = self.let(f"fcmp une {kind} {args[0]}, {ZERO}")
            return self.let(f"select {flags} {holds}, {kind} {args[1]}, {kind} {args[2]}")
        if op == "larger":
            return self.call(kind, f"llvm.maxnum.v{width}f64", (kind, args[0]), (kind, args[1]))
        if op == "single":
            short = self.let(f"fptrunc {kind} {args[0]} to <{width} x float>")
            return self.let(f"fpext <{width} x float> {short} to {kind}")
        if op == "neg":
            return self.let(f"fneg {kind} {args[0]}")
        lanes = [[("double", self.extract(arg, width, lane)) for arg in args] for lane in range(width)]
        return self.build([self.call("double", op, *lane) for lane in lanes])
