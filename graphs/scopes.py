"""Names in a diagram: each diagram and each stage of a repeat is a scope, filled in as its names are asked for."""

from __future__ import annotations

import re
import unicodedata
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from lagflow.blocks import Block
from lagflow.blocks.base import OUT, Element, Written, as_term, methods, roles
from lagflow.blocks.continuous import Timed, whole_steps
from lagflow.blocks.sample_time import Paced, paced
from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.functions import vcat
from lagflow.blocks.symbolic.operations import Array, Shape
from lagflow.blocks.symbolic.values import Value, constant, whole_number
from lagflow.support import limits
from lagflow.support.errors import DiagramError, suggest
from lagflow.support.yaml_documents import located

from .block_equations import own_step
from .diagram_files import shipped
from .expression_functions import NAMES
from .expressions import Binder, Handle, Opaque, Plain, UnknownName, truth
from .formula_calls import DiagramParam
from .netlist import Bound, Netlist, Node, Stages, Wire, blaming, combine, unroll_for, unroll_outside
from .schema import ParamValue, Repeat, Spec, Subdiagram, members


@dataclass
class Flattening:
    """What all the scopes of one diagram share."""

    unrolled: Callable[[str], bool]
    composite: Callable[[Scope, str, Subdiagram | Repeat, Context], Handle]
    """Opens a sub-diagram or a repeat."""
    widths: dict[str, Shape] | None = field(default_factory=dict)
    """The shape of each link that starts as a number in an unrolled repeat, or None to find these shapes."""
    sought: list[Node] = field(default_factory=list)
    """The nodes that stand in for such links while their shapes are being found."""
    netlist: Netlist = field(default_factory=Netlist)
    later: deque[Callable[[], object]] = field(default_factory=deque)
    """Work put off so that a block exists before its inputs are looked up, which lets wires form loops."""
    paths: set[str] = field(default_factory=set)

    def finish(self) -> None:
        while self.later:
            self.later.popleft()()

    def claim(self, path: str, place: str) -> None:
        if path in self.paths:
            raise DiagramError(located(place, f"duplicate name {path!r}"))
        if len(self.paths) >= limits.BLOCKS:
            raise DiagramError(located(place, f"the diagram expands to more than {limits.BLOCKS:,} blocks"))
        self.paths.add(path)


@dataclass(frozen=True)
class Context:
    """Where in the whole diagram a scope stands."""

    prefix: str = ""
    stages: tuple[Stages, ...] = ()
    numbers: tuple[Bound, ...] = ()
    """The stage number in each repeat around it, unrolled or not."""
    in_gains: bool = False
    solvable: bool = False
    depth: int = 0
    time_step: float | None = None
    every: int = 0
    """Within a ``sample_time``, the steps that it spans."""


class Ports(Handle):
    """A block, read by port."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.bounds = {wire.port: Bound(wire=wire) for wire in node.wires}

    def bound(self) -> Bound:
        if OUT not in self.bounds and len(self.bounds) > 1:
            raise EquationError(f"{self.node.path!r} has several outputs, so name one: {', '.join(self.bounds)}")
        return self.bounds.get(OUT) or next(iter(self.bounds.values()))

    def member(self, name: str) -> Handle:
        if name in self.bounds:
            return Plain(self.bounds[name])
        if name == "T":
            return super().member(name)
        raise UnknownName(f"{self.node.path}.{name}", suggest(name, self.bounds))


class Table(Handle):
    """A param with three dimensions: one matrix for each step, or, when indexed, the matrix of that number."""

    def __init__(self, scope: Scope, path: str, data: Array) -> None:
        self.scope, self.path, self.data = scope, path, data

    def bound(self) -> Bound:
        inputs = self.scope.work.netlist.inputs
        if self.path not in inputs:
            _, rows, columns = self.data.shape
            inputs[self.path] = Node(self.path, "input", shape=(rows, columns), feed=self.data)
            self.scope.work.netlist.nodes.append(inputs[self.path])
        return Bound(wire=Wire(inputs[self.path]))

    def item(self, index: Bound) -> Handle:
        count, rows, columns = self.data.shape
        unroll_outside(index, range(count))
        table = constant(self.data.reshape(count, rows * columns))
        return Plain(combine(lambda number: table[number].reshape(rows, columns), index))


@contextmanager
def reading(place: str, what: str) -> Iterator[None]:
    """Name the reader in the errors of the expressions bound inside."""
    with blaming(place, what):
        try:
            yield
        except UnknownName as error:
            raise DiagramError(located(place, f"{what} {error}")) from None
        except RecursionError:
            raise EquationError("expressions refer to each other too deeply") from None


class Setting:
    """A param as it was written, with the scope in which to read it."""

    def __init__(self, scope: Scope, name: str, term: ParamValue | Value, place: str) -> None:
        self.scope, self.name, self.term, self.place = scope, name, term, place
        self.handle: Callable[[], Handle] = cache(self._handle)

    def _handle(self) -> Handle:
        with reading(self.place, f"param {self.name!r}"):
            return self.scope.handle(self.term, self.name)

    def diagram(self, hops: int = 0) -> Spec:
        """The diagram that it holds or names, perhaps by way of other params."""
        if isinstance(self.term, Spec):
            return self.term
        if not isinstance(self.term, str) or hops > limits.DIAGRAM_DEPTH:
            raise EquationError(f"param {self.name!r} must name or hold a diagram")
        if not self.term.startswith("$"):
            return shipped(self.term, self.place)
        if self.term[1:] not in self.scope.params:
            raise UnknownName(self.term[1:], suggest(self.term[1:], self.scope.params))
        return self.scope.params[self.term[1:]].diagram(hops + 1)


class Scope:
    def __init__(self, work: Flattening, context: Context, parent: Scope | None = None) -> None:
        self.work, self.context, self.parent = work, context, parent
        self.makers: dict[str, Callable[[], Handle]] = {}
        self.made: dict[str, Handle | None] = {}
        self.params: dict[str, Setting] = parent.params if parent else {}
        self.inherited: dict[str, dict[str, Setting]] = parent.inherited if parent else {}
        """For each shared file, those of its params that were set, as opposed to left at their defaults."""
        self.binder = Binder(self.has, self.find)

    def declare(self, name: str, maker: Callable[[], Handle], place: str = "") -> None:
        if name in self.makers:
            raise DiagramError(
                located(place, f"duplicate name {name!r}: params, inputs and blocks share one set of names")
            )
        self.makers[name] = maker

    def has(self, name: str) -> bool:
        return name in self.makers or (self.parent is not None and self.parent.has(name))

    def names(self) -> list[str]:
        return [*self.makers, *(self.parent.names() if self.parent else ())]

    def find(self, name: str) -> Handle:
        if not self.has(name):
            if name in NAMES:
                return Plain(Bound(own_step(self.context.every) if name == "step" else NAMES[name]))
            # Python's parser normalises the letters of a name.
            spelled = [own for own in self.names() if unicodedata.normalize("NFKC", own) == name]
            if not spelled:
                raise UnknownName(name, suggest(name, self.names()))
            name = spelled[0]
        if self.parent and name not in self.makers:
            return self.parent.find(name)
        if name not in self.made:
            self.made[name] = None
            self.made[name] = self.makers[name]()
        if (handle := self.made[name]) is None:
            raise EquationError(f"{name!r} is defined in terms of itself")
        return handle

    def handle(self, term: ParamValue | Value, name: str = "") -> Handle:
        """What a field or a param holds. ``name`` is for one that varies in time."""
        if isinstance(term, str):
            return self.binder.text(term)
        if isinstance(term, Value):
            return Plain(Bound(term))
        if isinstance(term, Spec) or callable(term):
            return Opaque(term) if callable(term) else DiagramParam(term)
        if isinstance(term, np.ndarray) and term.ndim == 3:
            return Table(self, self.context.prefix + name, term)
        return Plain(Bound(constant(term)))

    def bind(self, term: ParamValue | Value, name: str = "") -> Bound:
        return self.handle(term, name).bound()

    def fixed(self, term: ParamValue | Value, what: str) -> Value:
        """The value of an expression that must not depend on a signal."""
        bound = self.bind(term, what)
        if bound.constant is not None:
            return bound.constant
        unroll_for(bound)
        raise EquationError(f"{what} must be a constant, but {term!r} reads a signal; use params")

    def count(self, term: ParamValue | Value, what: str) -> int:
        number = whole_number(self.fixed(term, what), what)
        if not 0 <= number <= limits.LAG:
            raise EquationError(f"{what} must be from 0 to {limits.LAG:,}, but it is {number}")
        return number

    def add_node(self, node: Node) -> Node:
        self.work.netlist.nodes.append(node)
        return node

    def declare_blocks(self, holder: Spec | Repeat) -> None:
        for section, name, element in members(holder):
            self.declare(name, partial(self.open, name, element, section == "gains"), element.place)
            self.work.later.append(partial(self.find, name))

    def open(self, name: str, element: Element, in_gains: bool) -> Handle:
        context = replace(self.context, in_gains=self.context.in_gains or in_gains)
        path = context.prefix + name
        self.work.claim(path, element.place)
        with reading(element.place, f"block {path!r}"):
            if element.only_if is not True and not truth(Bound(self.fixed(element.only_if, "only_if"))):
                return Absent(path, str(element.only_if))
            if element.sample_time is not None:
                duration = self.fixed(element.sample_time, "sample_time").data
                assert duration is not None
                context = replace(context, every=whole_steps("sample_time", duration, context.time_step or 1.0))
            if isinstance(element, Subdiagram | Repeat):
                return self.work.composite(self, path, element, context)
            assert isinstance(element, Block)
            node = Node(path, "block", element.place, context.stages, context.in_gains, context.solvable)
            node.block, node.every = _timed(self.settled(element), context), context.every
        self.work.later.append(partial(self.wire_up, node, node.block))
        return Ports(self.add_node(node))

    def settled(self, block: Block) -> Block:
        """The block with its settings worked out."""
        changes: dict[str, Written] = {}
        for name, role in roles(type(block)).items():
            term = getattr(block, name)
            if role == "count" and term is not None:
                changes[name] = self.count(term, name)
            elif role == "setting" and isinstance(term, str):
                if isinstance(handle := self.handle(term), Table):
                    changes[name] = handle.data
                elif (value := self.fixed(term, name)).data is not None:
                    changes[name] = value.data.item() if value.is_number else value.data
            elif role == "setting" and isinstance(term, list | tuple):  # A default, which pydantic leaves as it is.
                changes[name] = as_term(term)
        return block.model_copy(update=changes) if changes else block

    def wire_up(self, node: Node, block: Block) -> None:
        fields = {
            name: getattr(block, name) for name, role in roles(type(block)).items() if role in ("operand", "signal")
        }
        own = node.path.removeprefix(self.context.prefix)
        with reading(node.place, f"block {node.path!r}"):
            for port, term in (block.sources | fields).items():
                if term is not None:
                    node.ports[port] = self.bind(term, f"{own}.{port}")
        if any("identity" in names for names in methods(type(block)).values()):
            # The same whether or not the repeats around the block are unrolled.
            code, numbers = zlib.crc32(re.sub(r"\[-?\d+\]", "", node.path).encode()), self.context.numbers
            # Beside stage numbers it is stored as a signal, so it comes in halves that single precision holds exactly.
            own_part = Bound(constant(divmod(code, 2**16) if numbers else code))
            node.ports["identity"] = combine(vcat, own_part, *numbers)


def _time_step(context: Context) -> float:
    if context.time_step is None:
        raise EquationError("it works in continuous time, so its diagram needs a step, such as 'time_step: 0.01'")
    return context.time_step


def _timed(block: Block, context: Context) -> Block:
    if isinstance(block, Paced):
        block = paced(block, context.time_step, context.every)
    if not block.is_continuous and not isinstance(block, Timed):
        return block
    time_step = _time_step(context) if block.is_continuous else context.time_step or 1.0
    if block.is_continuous and context.every:
        raise EquationError("it works in continuous time, so it cannot have a sample_time; put a sample_hold after it")
    return block.at_step(time_step * (context.every or 1)) if isinstance(block, Timed) else block


class Absent(Handle):
    """A block whose ``only_if`` is false."""

    def __init__(self, path: str, condition: str) -> None:
        self.cause = f"{path!r} is left out, because {condition!r} is false"

    def bound(self) -> Bound:
        raise EquationError(self.cause)

    def member(self, name: str) -> Handle:
        raise EquationError(self.cause)
