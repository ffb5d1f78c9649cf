"""Choosing what to draw: from a netlist to the symbols and links of a sketch."""

from __future__ import annotations

import itertools
import re
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass

from lagflow.blocks import Formula, Integrator
from lagflow.blocks.base import OUT
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs.drawing import math_notation
from lagflow.graphs.drawing.sketch import Form, Link, Sketch, Symbol
from lagflow.graphs.drawing.typesetting import plain, typeset
from lagflow.graphs.netlist import Bound, Netlist, Node
from lagflow.graphs.schema import Spec, Terminal
from lagflow.support.errors import DataError, DiagramError, suggest
from lagflow.support.yaml_documents import located

from .block_symbols import SOME_FUNCTION, block_symbol, describe
from .folded_ports import ports
from .hierarchy import Hierarchy, Positions, Section
from .repeat_stages import PortInput, Source, SourceFinder, is_computation
from .simplification import simplify

MOST_SYMBOLS = 600


@dataclass(frozen=True)
class View:
    """Which parts of a diagram to show."""

    gains: bool = False
    fold: Collection[str] | bool = ()
    unfold: Collection[str] | bool = ()
    stages: int = 5
    keep: Collection[str] = ()
    """Blocks to draw even if they lead nowhere."""
    wires: Collection[str] | bool = ()
    """Those to label with their names."""

    def folds(self, frame: Section) -> bool:
        assert frame.element is not None
        for choice, paths in ((True, self.fold), (False, self.unfold)):
            if not isinstance(paths, bool) and frame.path in paths:
                return choice
        if not isinstance(self.unfold, bool) and any(path.startswith(f"{frame.path}.") for path in self.unfold):
            return False
        if self.unfold is True:
            return False
        by_default = self.fold is True or (frame.in_gains and self.gains)
        return frame.element.boxed or (frame.element.type == "diagram" and by_default)


def to_sketch(spec: Spec, netlist: Netlist, view: View) -> Sketch:
    return _Sketcher(spec, netlist, view).run()


class _Sketcher:
    """Works back from the outputs and the file's own blocks, so that what leads nowhere in a part is never met."""

    def __init__(self, spec: Spec, netlist: Netlist, view: View) -> None:
        self.spec, self.netlist, self.view = spec, netlist, view
        self.hierarchy, self.finder = Hierarchy(spec, netlist), SourceFinder(netlist, view.stages)
        self.sketch = Sketch(title=spec.title)
        self.symbols: dict[object, Symbol] = {}
        self.seen: dict[tuple[Node, Positions], Symbol] = {}
        self.waiting: deque[tuple[Node, Positions]] = deque()
        self.linked: set[tuple[Symbol, str, Symbol]] = set()
        self.carried: dict[Link, Source] = {}

    def run(self) -> Sketch:
        self.check_names()
        for name, node in self.netlist.inputs.items():
            if name in self.spec.inputs:
                self.visit(node, ())
        self.add_outputs()
        for node in self.netlist.nodes:
            own = self.hierarchy.frame(node.path) is self.hierarchy.top or node.path in self.view.keep
            if node.block and (own or not self.netlist.outputs) and not self.is_folded_away(node):
                self.add_root(node)
        while self.waiting:
            self.add_inputs(*self.waiting.popleft())
        readers = (node for node in self.netlist.nodes if not is_computation(node))
        read = {wire.node for node in readers for bound in node.ports.values() for wire in bound.wires}
        kept = {symbol for (node, _), symbol in self.seen.items() if node not in read or node.path in self.view.keep}
        simplify(self.sketch, {symbol for symbol in self.seen.values() if symbol.form != "input"} - kept)
        return self.sketch

    def check_names(self) -> None:
        for paths in (self.view.fold, self.view.unfold):
            for path in () if isinstance(paths, bool) else paths:
                if path not in self.hierarchy.parts:
                    hint = suggest(path, self.hierarchy.parts)
                    raise DataError(f"the diagram has no sub-diagram or repeat {path!r} to fold or unfold.{hint}")
        wires = {_unnumbered(str(wire)) for node in self.netlist.nodes if node.block for wire in node.wires}
        for name in () if isinstance(self.view.wires, bool) else self.view.wires:
            if name not in wires:
                raise DataError(f"the diagram has no block {name!r} whose wire to label.{suggest(name, wires)}")
        for name in self.spec.wires:
            if name not in wires and name.partition(".")[0] not in {*self.spec.blocks, *self.spec.gains}:
                cause = f"wires: there is no block {name!r}.{suggest(name, wires)}"
                raise DiagramError(located(self.spec.place("wires", name), cause))
        known = {*self.spec.inputs, *self.spec.outputs}
        for name in self.spec.terminals:
            if name not in known:
                cause = f"terminals: {name!r} is neither an input nor an output.{suggest(name, known)}"
                raise DiagramError(located(self.spec.place("terminals", name), cause))

    def is_folded_away(self, node: Node) -> bool:
        return not self.view.gains and is_computation(node)

    def add_root(self, node: Node) -> None:
        for positions in itertools.product(*map(self.finder.shown, node.stages)):
            values = [self.finder.value(wire, positions) for wire in node.wires]
            if any((source := self.finder.sources.get(value)) and source.wire.node is node for value in values):
                self.visit(node, positions)

    def add(self, key: object, symbol: Symbol) -> Symbol:
        if key not in self.symbols:
            if len(self.symbols) >= MOST_SYMBOLS:
                raise DataError(
                    f"the drawing would have more than {MOST_SYMBOLS} blocks. Fold some parts, or show fewer stages"
                )
            self.symbols[key] = symbol
            self.sketch.symbols.append(symbol)
        return self.symbols[key]

    def terminal(self, name: str, form: Form) -> Symbol:
        hints, top = self.spec.terminals.get(name, Terminal()), self.hierarchy.top
        label = math_notation.name(name) if hints.label is None else typeset(top.fill(hints.label, ()))
        return self.add((form, name), Symbol(name, form, label, top.hint(hints.at, ()), hints.direction))

    def add_outputs(self) -> None:
        readings = {
            name: self.finder.read(bound, ())
            for name, bound in self.netlist.outputs.items()
            if not self.spec.terminals.get(name, Terminal()).hidden
        }
        computed = {name for name, reading in readings.items() if self.is_computed(name, reading)}
        for name, reading in readings.items():
            if self.view.gains or name not in computed or len(computed) == len(readings):
                target = self.terminal(name, "output")
                target.in_gains = name in computed
                self.connect(reading, target, "", self.spec.outputs[name], self.hierarchy.top.namesakes)

    def is_computed(self, output: str, reading: PortInput) -> bool:
        """Whether an output comes from the gain computation alone."""
        wires = [source.wire for source in reading.sources] or self.netlist.outputs[output].wires
        return bool(wires) and all(is_computation(wire.node) for wire in wires)

    def folded(self, frame: Section, positions: Positions, hinted: bool = False) -> Symbol | None:
        """The box of the outermost folded part around a frame. It stands where the hints inside it start from."""
        for part in frame.lineage():
            if self.view.folds(part) and part.parent and part.element:
                outer, element = part.parent, part.element
                name = outer.name(part.path, positions)
                own = part.title or part.path.removeprefix(outer.scope.context.prefix)
                label = plain(own) if element.label is None else typeset(outer.fill(element.label, positions))
                hint = outer.hint(element.at or ((0, 0) if hinted else None), positions)
                box = Symbol(name, "part", label, hint, element.direction, part.in_gains, parts=outer.parts(positions))
                if (stage := outer.stage(positions)) is not None:
                    box.caption = plain(f"stage {stage}")
                return self.add(name, box)
        return None

    def visit(self, node: Node, positions: Positions) -> Symbol:
        if (node, positions) not in self.seen:
            frame = self.hierarchy.frame(node.path)
            name = frame.name(node.path, positions)
            if not node.block:
                symbol = self.terminal(node.path, "input")
                symbol.in_gains = node.feed is not None
            else:
                part = self.folded(frame, positions, node.block.at is not None and not node.in_gains)
                symbol = part or self.add(name, self.block(node, name, frame, positions))
                symbol.in_gains &= self.view.gains
                symbol.paths |= {name, node.path}
                self.waiting.append((node, positions))
            self.seen[node, positions] = symbol
        return self.seen[node, positions]

    def block(self, node: Node, name: str, frame: Section, positions: Positions) -> Symbol:
        symbol, wires = block_symbol(node, name, frame, positions, self.netlist.time_step), self.view.wires
        for wire in node.wires:
            own = math_notation.name(str(wire).removeprefix(frame.scope.context.prefix))
            if (label := frame.wire_label(str(wire), positions)) is not None:
                symbol.signals[wire.port] = typeset(label)
            elif own != symbol.label if wires is True else _unnumbered(str(wire)) in (wires or ()):
                symbol.signals.setdefault(wire.port, own)
        return symbol

    def ellipsis(self, source: Source) -> Symbol:
        node, positions = source.wire.node, source.positions
        assert node.repeat is not None
        frame, before = self.hierarchy.frames[f"{node.repeat.path}."], self.finder.shown(node.repeat)[-2]
        outer = positions[: len(node.repeat.outer)]
        if source in self.symbols:
            return self.symbols[source]
        name = frame.name(node.path, (*outer, before + 1))
        dots = self.folded(frame, outer) or Symbol(name, "ellipsis", plain("· · ·"), in_gains=is_computation(node))
        if dots.form == "part":
            return dots
        self.add(source, dots).parts = frame.parts((*outer, before + 1))
        if node.kind == "carry":
            reading = self.finder.read(node.ports["next"], (*outer, before))
            self.connect(reading, dots, "")
            feeder = next((link.source for link in self.sketch.links if link.target is dots), dots)
            if feeder.hint and (hint := frame.hint((0, 0), (*outer, before + 1))):
                dots.hint = hint[0], feeder.hint[1]
        return dots

    def add_inputs(self, node: Node, positions: Positions) -> None:
        assert node.block is not None
        target, drawn, frame = self.seen[node, positions], len(self.sketch.links), self.hierarchy.frame(node.path)
        for port, bound in node.ports.items():
            reading = self.finder.read(bound, positions)
            text = node.block.sources.get(port) or dict(node.block).get(port, "")
            if port == "initial" and target.form != "part" and self.is_sampled(node, positions, reading):
                self.add_sampler(node, positions, reading)
            elif node.role(port) == "operand" or isinstance(node.block, Formula):
                for source in self.visible(reading, node.role(port) == "signal"):
                    self.link(source, target, port, operand=node.role(port) == "operand")
            elif not reading.value.is_zero or (reading.value.size and node.block.type not in ("sum", "switch")):
                self.connect(reading, target, port, text if isinstance(text, str) else "", frame.namesakes)
        if target.form == "part":
            self.name_entries(node, positions, self.sketch.links[drawn:])
        elif (note := frame.wire_label(f"{node.path}.in", positions)) is not None:
            for link in self.sketch.links[drawn:]:
                link.note = note if link.target is target and link.port == "in" else link.note

    def is_sampled(self, node: Node, positions: Positions, initial: PortInput) -> bool:
        """Whether an integrator takes a signal's value at each reset."""
        resets = (
            isinstance(node.block, Integrator) and not self.finder.read(node.ports["reset"], positions).value.is_zero
        )
        return resets and initial.direct and bool(self.visible(initial, False)) and not node.in_gains

    def add_sampler(self, node: Node, positions: Positions, initial: PortInput) -> None:
        target, frame = self.seen[node, positions], self.hierarchy.frame(node.path)
        sampler = self.add(object(), Symbol(f"{target.name} (initial)", "box", plain("S/H"), parts=target.parts))
        sampler.caption = plain("at reset")
        if label := frame.wire_label(f"{node.path}.initial", positions):
            sampler.signals[OUT] = typeset(label)
        self.connect(initial, sampler, "in")
        self.sketch.links.append(Link(sampler, OUT, target, "initial", width=_width(initial.value.shape)))

    def part_around(self, node: Node) -> Section:
        return next(part for part in self.hierarchy.frame(node.path).lineage() if self.view.folds(part))

    def name_entries(self, node: Node, positions: Positions, links: list[Link]) -> None:
        for link in links:
            if not (link.source.form == "part" and link.source.in_gains):
                inputs = ports(self.hierarchy, self.finder, self.part_around(node), positions, True)
                link.entry = next((name for name, reading in inputs if self.carried[link] in reading.sources), "")

    def output_name(self, source: Source, value: Value) -> str:
        """Of the output of a folded part that gives a value, if there is one."""
        outputs = ports(self.hierarchy, self.finder, self.part_around(source.wire.node), source.positions, False)
        return next((name for name, reading in outputs if reading.value is value), "")

    def visible(self, reading: PortInput, signal: bool) -> list[Source]:
        """A block of the gain computation stays if the signal itself passes through it."""
        return [s for s in reading.sources if not self.is_folded_away(s.wire.node) or (signal and self.conveys(s))]

    def conveys(self, source: Source) -> bool:
        node = source.wire.node
        bounds: list[Bound] = [bound for port, bound in node.ports.items() if node.role(port) == "signal"]
        return bool(node.block) and any(
            not self.is_folded_away(feeder.wire.node)
            for bound in bounds
            for feeder in self.finder.read(bound, source.positions, tests=False).sources
        )

    def connect(
        self, reading: PortInput, target: Symbol, port: str, text: str = "", namesakes: Collection[str] = ()
    ) -> None:
        """Wire up a signal port. An expression of one wire is noted by the arrow, and any other gets a box."""
        sources = self.visible(reading, True)
        if target.form == "part" or (target.form == "output" and self.is_bundle(sources)):
            for source in sources:
                self.link(source, target, port)
        elif len(sources) == 1:
            link = self.link(sources[0], target, port)
            assert link is not None
            link.negative, link.note = (
                reading.negative,
                "" if reading.direct else describe(reading.value, text, namesakes),
            )
            if link.source.form == "part" and link.note == SOME_FUNCTION:  # The part's own output is that function.
                link.note = ""
            if link.exit and not reading.direct and (name := self.output_name(sources[0], reading.value)):
                link.output, link.exit, link.note, link.width = name, name, "", _width(reading.value.shape)
                link.probe = f"{link.source.name}.{name}"
        else:
            label = plain(
                math_notation.brief(text.lstrip("+- ") if reading.negative else text, namesakes) or SOME_FUNCTION
            )
            label = plain("0") if reading.value.is_zero else label
            form: Form = "box" if sources else "input"
            box = self.add(object(), Symbol(f"{target.name} ({port or 'value'})", form, label, None, None))
            box.in_gains, box.paths, box.parts = target.in_gains, set(target.paths), target.parts
            for source in sources:
                self.link(source, box, "value")
            width = _width(reading.value.shape)
            self.sketch.links.append(Link(box, OUT, target, port, reading.negative, target.in_gains, width))

    def is_bundle(self, sources: list[Source]) -> bool:
        """Whether they all come out of one folded part of the gain computation."""
        parts = {self.folded(self.hierarchy.frame(each.wire.node.path), each.positions) for each in sources}
        return len(parts) == 1 and (part := parts.pop()) is not None and part.in_gains

    def link(self, source: Source, target: Symbol, port: str, operand: bool = False) -> Link | None:
        node = source.wire.node
        origin = self.ellipsis(source) if source.elided else self.visit(node, source.positions)
        output = source.wire.port
        if origin.form == "part":
            # The many matrices that come out of a part of the gain computation travel as one bundle.
            own = self.hierarchy.frame(node.path).name(str(source.wire), source.positions)
            output = OUT if origin.in_gains else own.removeprefix(origin.name).lstrip(".")
        if target.form == "part" or origin.in_gains:
            if (origin is target and target.form == "part") or (
                (origin, output, target) in self.linked and (operand or port in ("", "value") or target.form == "part")
            ):
                return None
            self.linked.add((origin, output, target))
        bundle = origin.form == "part" and origin.in_gains
        width = "" if bundle else _width(self.netlist.values[source.wire].shape)
        link = Link(origin, output, target, port, False, operand, width)
        if origin.form == "part" and not bundle:
            link.exit = self.output_name(source, self.finder.values[source]) or output
        if not bundle and not source.elided:
            frame = self.hierarchy.frame(node.path)
            link.probe = frame.probe(str(source.wire), source.positions)
        self.carried[link] = source
        self.sketch.links.append(link)
        return link


def _unnumbered(path: str) -> str:
    return re.sub(r"\[-?\d+\]", "", path)


def _width(shape: tuple[int, int]) -> str:
    return str(shape[0]) if shape[1] == 1 else f"{shape[0]}×{shape[1]}"
