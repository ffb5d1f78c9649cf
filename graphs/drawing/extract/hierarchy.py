"""The sub-diagrams and repeats around each block, which the netlist has expanded away, and their hints."""

from __future__ import annotations

import keyword
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from lagflow.blocks.base import Block, Cell, Element
from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.values import Value, constant
from lagflow.graphs.drawing.math_notation import namesakes
from lagflow.graphs.drawing.sketch import Hint, Part
from lagflow.graphs.expressions import Handle
from lagflow.graphs.netlist import Bound, Netlist, Wire
from lagflow.graphs.repeats import Chain
from lagflow.graphs.schema import Repeat, Spec, Subdiagram
from lagflow.graphs.scopes import Context, Flattening, Scope
from lagflow.graphs.subdiagrams import open_subdiagram, open_top
from lagflow.support.errors import DiagramError
from lagflow.support.locks import cached_property

Positions = tuple[int, ...]
"""A stage, counted from zero, of each repeat around something that stays a loop."""

_NUMBER = re.compile(r"\$(?:\(([^()]*)\)|([^\W\d_][^\W_]*(?:_[^\W_]+)*))")
_OFFSET = re.compile(rf"(?<=[^\W\d_])[−+-](?:{_NUMBER.pattern})(?=[|,)\]}}]|$)")
"""A number that shifts an index, as in ``k−$i``."""


def _texts(written: object) -> Iterator[str]:
    """The expressions in the value of a block's key."""
    if isinstance(written, str):
        yield written
    elif isinstance(written, list | tuple):
        for each in written:
            yield from _texts(each)


@dataclass(eq=False)
class Section:
    """The whole diagram, a sub-diagram, a repeat that stays a loop, or one stage of a repeat that does not."""

    scope: Scope
    holder: Spec | Repeat
    path: str = ""
    element: Element | None = None
    parent: Section | None = None
    title: str = ""
    in_gains: bool = False
    rolled: bool = False
    position: int = 0

    def lineage(self) -> list[Section]:
        """From the outermost part down to this one."""
        return [*self.parent.lineage(), self] if self.parent else []

    def staged(self, positions: Positions) -> list[tuple[Section, int]]:
        rest = iter(positions)
        return [(frame, next(rest) if frame.rolled else frame.position) for frame in self.lineage()]

    def name(self, path: str, positions: Positions) -> str:
        """The path of something in this frame, as it would be with every repeat written out."""
        for frame, position in reversed(self.staged(positions)):
            if frame.rolled and isinstance(frame.element, Repeat):
                path = f"{frame.path}[{frame.element.start + position}]{path[len(frame.path) :]}"
        return path

    def probe(self, path: str, positions: Positions) -> str:
        """What a probe calls a wire in this frame, or nothing if an output of that name hides it or it has none."""
        for frame in self.lineage():
            inner = re.split(r"[.\[]", path.removeprefix(frame.scope.context.prefix))[0]
            shown = frame.holder.outputs.get(inner, inner) if isinstance(frame.holder, Spec) else inner
            if shown not in (inner, f"present({inner})"):  # Both are drawn as the wire itself.
                return ""
        words = re.sub(r"\[-?\d+\]", "", path).split(".")
        if self.parent and not all(word.isidentifier() and not keyword.iskeyword(word) for word in words):
            return ""
        return self.name(path, positions)

    def parts(self, positions: Positions) -> tuple[Part, ...]:
        """The sub-diagrams around what is in this frame."""
        parts: list[Part] = []
        placed = False
        for frame in self.lineage():
            assert frame.element is not None
            assert frame.parent is not None
            placed |= frame.element.at is not None
            if not isinstance(frame.element, Repeat):
                name, label = frame.parent.name(frame.path, positions), frame.element.label
                own = name.removeprefix(f"{parts[-1].name}.") if parts else name
                title = f"{own}: {frame.title}" if frame.title else own
                parts.append(Part(name, title if label is None else frame.parent.fill(label, positions), placed))
                placed = False
        return tuple(parts)

    def hint(self, at: Cell | None, positions: Positions) -> Hint | None:
        """A cell of this frame in the whole drawing. A repeat takes one column of its parent and divides it."""
        if at is None:
            return None
        column, row = [0.0], at[1]
        for frame, position in self.staged(positions):
            right, down = frame.element.at if frame.element and frame.element.at else (0, 0)
            column[-1] += right
            row += down
            if isinstance(frame.element, Repeat):
                column += [position, 0]
        return (*column[:-1], column[-1] + at[0]), row

    def stage(self, positions: Positions) -> int | None:
        """Its number, if this frame is a stage of a repeat."""
        return self.holder.start + self.staged(positions)[-1][1] if isinstance(self.holder, Repeat) else None

    def written(self, name: str) -> Element:
        """One of its blocks, with its expressions still in it."""
        return self.holder.blocks.get(name) or self.holder.gains[name]

    @cached_property
    def namesakes(self) -> set[str]:
        """The names that its blocks' expressions use for more than one thing."""
        elements = (*self.holder.blocks.values(), *self.holder.gains.values())
        keys = [value for each in elements if isinstance(each, Block) for key, value in each if key != "label"]
        return namesakes(_texts(keys), self.scope.makers)

    def number(self, text: str, positions: Positions) -> str | None:
        """The value of an expression of params and stage numbers, if it is a single number."""

        def read(wire: Wire) -> Value:
            if wire.node.kind != "index":
                raise EquationError("not a constant")
            return constant(positions[len(wire.node.stages) - 1])

        try:
            data = self.scope.bind(text).evaluate(read).data
        except DiagramError:
            return None
        return None if data is None or data.size != 1 else f"{data.item():.8g}"

    def fill(self, label: str, positions: Positions) -> str:
        """Put the numbers in place of ``$name`` and ``$(expression)``. Whatever is not a number stays as written."""

        def number(match: re.Match[str]) -> str:
            return self.number(match[1] or match[2] or "", positions) or match[0]

        return _NUMBER.sub(number, _OFFSET.sub(lambda match: "" if number(match) == "0" else match[0], label))

    def wire_label(self, path: str, positions: Positions) -> str | None:
        """What the key ``wires`` calls a wire of this frame. The outermost file that names it decides."""
        frame: Section | None = self
        label = None
        while frame:
            if isinstance(frame.holder, Spec):
                own = path.removeprefix(frame.scope.context.prefix)
                label = frame.holder.wires.get(re.sub(r"\[-?\d+\]", "", own), label)
            frame = frame.parent
        return label and self.fill(label, positions)


class Hierarchy:
    def __init__(self, spec: Spec, netlist: Netlist) -> None:
        self.frames: dict[str, Section] = {}
        self.parts: set[str] = set()
        rolled = {repeat.path for repeat in netlist.repeats}
        work = Flattening(lambda path: path not in rolled, self._open)
        self.top = self.frames[""] = Section(open_top(work, spec).scope, spec)
        work.finish()
        self._nodes = {node.path: node for node in netlist.nodes}

    def twin(self, bound: Bound) -> Bound:
        """An expression of the hierarchy's own scopes, as one of the netlist's wires."""
        if bound.wire:
            if bound.wire.node.path not in self._nodes:
                raise EquationError("the diagram makes no use of it")
            return Bound(wire=Wire(self._nodes[bound.wire.node.path], bound.wire.port))
        return replace(bound, args=tuple(map(self.twin, bound.args)))

    def _open(self, outer: Scope, path: str, element: Subdiagram | Repeat, context: Context) -> Handle:
        parent = self.frames[context.prefix]
        self.parts.add(path)
        if not isinstance(element, Repeat):
            inner = open_subdiagram(outer, path, element, context)
            self.frames[f"{path}."] = Section(
                inner.scope, inner.spec, path, element, parent, inner.spec.title, context.in_gains
            )
            return inner
        chain = Chain(outer, path, element, context)
        for position, stage in enumerate(chain.stages):
            frame = Section(
                stage.scope, element, path, element, parent, "", context.in_gains, bool(chain.loop), position
            )
            self.frames[stage.scope.context.prefix] = frame
        return chain

    def frame(self, path: str) -> Section:
        """The frame that holds a block. A name may have dots of its own, so the frame must know the rest."""
        for end in range(len(path) - 1, 0, -1):
            if path[end - 1] == "." and (frame := self.frames.get(path[:end])) and path[end:] in frame.scope.makers:
                return frame
        return self.top
