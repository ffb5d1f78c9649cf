"""A repeat, as one set of nodes that stands for every stage, or unrolled into a set for each."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.functions import vcat
from lagflow.blocks.symbolic.values import Value, constant, select, whole_number, zeros
from lagflow.support import limits
from lagflow.support.errors import suggest

from .expressions import Handle, Plain, UnknownName
from .netlist import Bound, Node, Stages, Wire, combine, unroll_outside
from .schema import Repeat
from .scopes import Context, Scope, reading


class Stage(Handle):
    """The names inside one stage."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    def bound(self) -> Bound:
        raise EquationError(f"name a block of the stage, as in {self.scope.context.prefix}NAME")

    def member(self, name: str) -> Handle:
        if name not in self.scope.makers:
            raise UnknownName(self.scope.context.prefix + name, suggest(name, self.scope.makers))
        return self.scope.find(name)


class Gathered(Handle):
    """A name followed in several stages at once, whose signals are then combined."""

    def __init__(self, handles: list[Handle], gather: Callable[..., Bound]) -> None:
        self.handles, self.gather = handles, gather

    def bound(self) -> Bound:
        return self.gather(*(handle.bound() for handle in self.handles))

    def member(self, name: str) -> Handle:
        if name == "T":
            return super().member(name)
        return Gathered([handle.member(name) for handle in self.handles], self.gather)

    def item(self, index: Bound) -> Handle:
        if all(isinstance(handle, Chain) for handle in self.handles):
            return Gathered([handle.item(index) for handle in self.handles], self.gather)
        return super().item(index)


class Chain(Handle):
    """A repeat seen from outside.

    ``repeat.link`` is what leaves the last stage, ``repeat.block`` is that block in every stage, stacked, and
    ``repeat[i].block`` is the block in stage ``i``.
    """

    def __init__(self, outer: Scope, path: str, element: Repeat, context: Context) -> None:
        self.outer, self.path, self.element, self.context = outer, path, element, context
        self.count = outer.count(element.count, "count")
        self.loop: Stages | None = None
        self.exits: dict[tuple[str, Wire | Bound], Bound] = {}
        self.stages: list[Stage] = []
        self.handed: dict[str, list[Bound]] = {name: [] for name in element.chain}
        if self.count > 1 and not outer.work.unrolled(path):
            self.loop = Stages(path, self.count, element.start, context.stages)
            outer.work.netlist.repeats.append(self.loop)
            self.open_loop(self.loop)
        elif self.count * max(len(element.blocks) + len(element.gains), 1) > limits.BLOCKS:
            raise EquationError(f"written out, it has more than {limits.BLOCKS:,} blocks")
        else:
            for position in range(self.count):
                self.open_stage(position)

    def add_stage(self, context: Context, number: Bound, link: Callable[[str], Handle]) -> Scope:
        scope = Scope(self.outer.work, replace(context, numbers=(*context.numbers, number)), self.outer)
        if self.element.index:
            scope.declare(self.element.index, lambda: Plain(number))
        for name in self.element.chain:
            scope.declare(name, partial(link, name), self.element.place)
            scope.work.later.append(partial(scope.find, name))
        scope.declare_blocks(self.element)
        self.stages.append(Stage(scope))
        return scope

    def open_stage(self, position: int) -> None:
        number = self.element.start + position
        context = replace(self.context, prefix=f"{self.path}[{number}].")
        self.outer.work.claim(context.prefix, self.element.place)
        self.add_stage(context, Bound(constant(number)), lambda name: Plain(self.entering(name, position)))

    def entering(self, name: str, position: int) -> Bound:
        """What a link holds before a stage of an unrolled repeat."""
        handed, link = self.handed[name], self.element.chain[name]
        with reading(self.element.place, f"block {self.path!r}"):
            while (done := len(handed)) <= position:
                bound = self.stages[done - 1].scope.bind(link.next) if done else self.first(name)
                if done and self.element.active:
                    bound = self.if_active(done - 1, bound, handed[done - 1])
                handed[done:] = [bound, *handed[done + 1 :]]
        return handed[position]

    def if_active(self, position: int, value: Bound, otherwise: Bound) -> Bound:
        """What a stage of an unrolled repeat gives, if it runs."""
        assert self.element.active
        active = self.outer.bind(self.element.active)
        return combine(lambda count, a, b: select(count >= position + 1, a, b), active, value, otherwise)

    def first(self, name: str) -> Bound:
        """What the first stage of an unrolled repeat receives. As in a loop, a number fills the shape handed on."""
        link, work = self.element.chain[name], self.outer.work
        bound = self.outer.bind(link.first)
        if not self.count or bound.constant is None or not bound.constant.is_number:
            return bound
        if work.widths is not None:
            return Bound(bound.constant.stretch(work.widths.get(f"{self.path}.{name}", (1, 1))))
        work.sought.append(node := self.plumbing(name, "carry", self.context))
        work.later.append(lambda: node.ports.update(first=bound, next=self.entering(name, 1)))
        return Bound(wire=Wire(node))

    def open_loop(self, loop: Stages) -> None:
        context = replace(self.context, prefix=f"{self.path}.", stages=(*self.context.stages, loop))
        index = Bound(wire=Wire(self.plumbing("(stage)", "index", context)))

        def link(name: str) -> Handle:
            node = self.plumbing(name, "carry", context)

            def wire_up() -> None:
                with reading(node.place, f"block {self.path!r}"):
                    node.ports["first"] = self.outer.bind(self.element.chain[name].first)
                    node.ports["next"] = scope.bind(self.element.chain[name].next)

            scope.work.later.append(wire_up)
            return Plain(Bound(wire=Wire(node)))

        scope = self.add_stage(context, combine(lambda position: position + loop.start, index), link)

    def plumbing(self, name: str, kind: Literal["index", "carry", "last", "stack"], context: Context) -> Node:
        place = self.element.place
        node = Node(f"{self.path}.{name}", kind, place, context.stages, context.in_gains, context.solvable)
        node.repeat = self.loop
        return self.outer.add_node(node)

    def exit(self, kind: Literal["last", "stack"], value: Bound) -> Bound:
        key = (kind, value.wire or value)
        if key not in self.exits:
            node = self.plumbing(f"({kind} {len(self.exits)})", kind, self.context)
            node.ports["value"] = value
            if self.element.active:
                node.ports["active"] = self.outer.bind(self.element.active)
            self.exits[key] = Bound(wire=Wire(node))
        return self.exits[key]

    def stacked(self, *values: Bound) -> Bound:
        if self.loop:
            return self.exit("stack", values[0])
        if self.element.active:
            values = tuple(self.if_active(i, value, Bound(constant(0))) for i, value in enumerate(values))
        return combine(vcat, *values) if values else Bound(zeros(0))

    def bound(self) -> Bound:
        if len(self.element.chain) != 1:
            raise EquationError(f"name a link or a block of the repeat, as in {self.path}.NAME")
        return self.member(next(iter(self.element.chain))).bound()

    def member(self, name: str) -> Handle:
        if name not in self.element.chain:
            known = [*self.element.chain, *self.element.blocks, *self.element.gains]
            if not self.count and name not in (*known, self.element.index, "T"):
                raise UnknownName(f"{self.path}.{name}", suggest(name, known))
            return Gathered(list(self.stages), self.stacked).member(name)
        if self.loop:
            return Plain(self.exit("last", self.stages[0].scope.bind(self.element.chain[name].next)))
        return Plain(self.entering(name, self.count))

    def item(self, index: Bound) -> Handle:
        start, count = self.element.start, self.count
        if index.constant is not None:
            position = whole_number(index.constant, "a stage number") - start
            if not 0 <= position < count:
                raise EquationError(f"{self.path!r} has no stage {position + start}: it has {count}, from {start}")
            if not self.loop and not self.element.active:
                return self.stages[position]
            if position == count - 1 and not self.element.active:
                return Gathered(list(self.stages), partial(self.exit, "last"))

        unroll_outside(index, range(start, start + count))

        def pick(stack: Value, number: Value) -> Value:
            if not count:
                raise EquationError(f"{self.path!r} has no stages")
            rows, columns = stack.shape[0] // count, stack.shape[1]
            return stack.reshape(count, rows * columns)[number - start].reshape(rows, columns)

        return Gathered(list(self.stages), lambda *values: combine(pick, self.stacked(*values), index))
