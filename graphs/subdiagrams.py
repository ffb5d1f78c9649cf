"""One use of a diagram, at the top or inside another: its params, inputs, requirements and outputs."""

import math
import re
from dataclasses import replace
from functools import partial

from lagflow.blocks.base import OUT
from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.functions import all_of
from lagflow.blocks.symbolic.shapes import check_size, describe
from lagflow.blocks.symbolic.values import Value, whole_number, zeros
from lagflow.support import limits
from lagflow.support.errors import DiagramError, suggest
from lagflow.support.yaml_documents import located

from .diagram_files import is_shipped, shipped
from .expressions import Handle, Plain, UnknownName, truth
from .netlist import Bound, Check, Node, Wire, combine, unroll_for
from .schema import ParamValue, Spec, Subdiagram, dump
from .scopes import Context, Flattening, Scope, Setting, reading


def _brought_up_to_date(shared: Spec) -> Spec:
    """A copy of a shipped model's file gets the params added since, so that the shipped parts still share it."""
    for standard in map(shipped, ("model", "continuous_model")):
        if shared.title == standard.title:
            own, now = dump(shared.params), dump(standard.params)
            if all(name in now and value == now[name] for name, value in own.items()):
                return shared.model_copy(update={"params": standard.params})
    return shared


def shared_file(spec: Spec) -> Spec | None:
    if not isinstance(spec.shares, str):
        return None if spec.shares is None else _brought_up_to_date(spec.shares)
    try:
        return shipped(spec.shares)
    except DiagramError as error:
        raise DiagramError(located(spec.place("shares"), str(error))) from None


def defaults(spec: Spec) -> dict[str, ParamValue]:
    """Every param of a diagram, shared or its own, as written."""
    shared = shared_file(spec)
    return {**(shared.params if shared else {}), **spec.params}


def _hidden(spec: Spec, shared: Spec) -> set[str]:
    """The shared params whose names a diagram uses for its own inputs or blocks, as one older than they may.

    Sub-diagrams still inherit them. One that the shared file itself reads cannot be hidden.
    """
    if not (names := shared.params.keys() & {*spec.inputs, *spec.blocks, *spec.gains}):
        return names
    texts = [*(term for term in shared.params.values() if isinstance(term, str)), *(r.that for r in shared.requires)]
    return names - set(re.findall(r"\w+", " ".join(texts)))


class Instance(Handle):
    """A diagram in use. A member is one of its outputs or, failing that, any name inside it."""

    def __init__(self, work: Flattening, spec: Spec, context: Context, given: dict[str, Setting], outer: Scope | None):
        self.spec = spec
        self.scope = Scope(work, replace(context, solvable=context.solvable or spec.algebraic_loops == "solve"))
        self.outputs: dict[str, Handle | None] = {}
        self.declare_params(given, outer)
        self.scope.declare_blocks(spec)
        if spec.time_step is not None:
            self.set_time_step(spec.time_step)

    def set_time_step(self, written: float | str) -> None:
        netlist = self.scope.work.netlist
        with reading(self.spec.place("time_step"), "time_step"):
            value = self.scope.fixed(written, "it")
            length = value.data.item() if value.data is not None and value.size == 1 else math.nan
            if not 0 < length < math.inf:
                raise EquationError("it must be a positive number")
            if netlist.time_step not in (None, length):
                raise EquationError(f"it is {length:g} here, but {netlist.time_step:g} elsewhere in the diagram")
        netlist.time_step = length
        self.scope.context = replace(self.scope.context, time_step=length)

    def declare_params(self, given: dict[str, Setting], outer: Scope | None) -> None:
        scope, spec, shared = self.scope, self.spec, shared_file(self.spec)
        own = {name: Setting(scope, name, term, spec.place("params", name)) for name, term in spec.params.items()}
        scope.inherited = dict(outer.inherited) if outer else {}
        if shared:
            # A default that nobody set is worked out again here, so that it follows the params that were set.
            key = repr((shared.title, dump(shared.params)))  # By contents, since a loaded diagram keeps no paths.
            inherited = scope.inherited.get(key, {})
            chosen = {name: value for name, value in (own | inherited | given).items() if name in shared.params}
            fallback = {
                name: Setting(scope, name, term, shared.place("params", name)) for name, term in shared.params.items()
            }
            own = fallback | own | inherited
            if key not in scope.inherited:
                scope.work.later.append(partial(self.require, shared))
            scope.inherited[key] = chosen
        scope.params = own | given
        hidden = _hidden(spec, shared) if shared else set()
        for name, setting in scope.params.items():
            if name not in hidden:
                scope.declare(name, setting.handle)
        scope.work.later.append(partial(self.require, spec))

    def require(self, spec: Spec) -> None:
        for number, requirement in enumerate(spec.requires):
            place = spec.place("requires", number)
            with reading(place, "a requirement"):
                condition = combine(all_of, self.scope.bind(requirement.that))
            if (known := truth(condition)) is False:
                # A shipped diagram's message is about the caller's model or options, not about its own file.
                raise DiagramError(located("" if is_shipped(place) else place, requirement.otherwise))
            if known is None:
                if self.scope.context.stages:
                    unroll_for(condition)
                    raise DiagramError(located(place, "a requirement inside a repeat cannot depend on signals"))
                self.scope.work.netlist.checks.append(Check(condition, requirement.otherwise, place))

    def sizes(self, name: str) -> list[Bound]:
        """The declared rows and columns of an input, as far as they are given."""
        size = self.spec.inputs[name]
        with reading(self.spec.place("inputs", name), f"input {name!r}"):
            return (
                []
                if size is None
                else [self.scope.bind(part) for part in (size if isinstance(size, tuple) else [size])]
            )

    def output(self, name: str) -> Handle:
        if name not in self.outputs:
            self.outputs[name] = None
            with reading(self.spec.place("outputs", name), f"output {name!r}"):
                self.outputs[name] = Plain(self.scope.bind(self.spec.outputs[name]))
        if (handle := self.outputs[name]) is None:
            raise EquationError(f"{self.scope.context.prefix}{name} is wired to itself with no block in between")
        return handle

    def bound(self) -> Bound:
        names = [OUT] if OUT in self.spec.outputs else list(self.spec.outputs)
        if len(names) != 1:
            raise EquationError(f"name one of the outputs of {self.scope.context.prefix[:-1]!r}: {', '.join(names)}")
        return self.output(names[0]).bound()

    def member(self, name: str) -> Handle:
        # An output that only passes on the part of its own name leaves the wires inside that part within reach.
        is_own_part = self.spec.outputs.get(name) == name and isinstance(self.spec.blocks.get(name), Subdiagram)
        if name in self.spec.outputs and not (is_own_part and self.scope.has(name)):
            return self.output(name)
        if self.scope.has(name):
            return self.scope.find(name)
        if name == "T":
            return super().member(name)
        raise UnknownName(self.scope.context.prefix + name, suggest(name, [*self.spec.outputs, *self.scope.names()]))


def _any_signal(wire: Wire) -> Value:
    raise EquationError(f"it must be a constant, but it depends on {str(wire)!r}")


def open_top(work: Flattening, spec: Spec) -> Instance:
    """The outermost diagram, whose inputs come from the caller."""
    top = Instance(work, spec, Context(), {}, None)

    def inlet(name: str) -> Handle:
        place = spec.place("inputs", name)
        with reading(place, f"input {name!r}"):
            if not (sizes := top.sizes(name)):
                raise EquationError("give its width; only a sub-diagram's input can take any shape")
            rows, columns = (*(whole_number(size.evaluate(_any_signal), "its width") for size in sizes), 1)[:2]
            if not min(check_size((rows, columns))):
                return Plain(Bound(zeros(rows, columns)))
        work.netlist.inputs[name] = top.scope.add_node(Node(name, "input", place, shape=(rows, columns)))
        return Plain(Bound(wire=Wire(work.netlist.inputs[name])))

    for name in spec.inputs:
        top.scope.declare(name, partial(inlet, name), spec.place("inputs", name))
        work.later.append(partial(top.scope.find, name))
    return top


def open_subdiagram(outer: Scope, path: str, element: Subdiagram, context: Context) -> Instance:
    if context.depth >= limits.DIAGRAM_DEPTH:
        raise EquationError(f"diagrams are nested more than {limits.DIAGRAM_DEPTH} deep; does one use itself?")
    spec = Setting(outer, "use", element.use, element.place).diagram()
    wires = element.source
    if isinstance(wires, str):
        wires = {next(iter(spec.inputs), "in"): wires}
    for kind, names, known in (("param", element.params, defaults(spec)), ("input", wires, spec.inputs)):
        for name in names:
            if name not in known:
                raise EquationError(f"its diagram has no {kind} {name!r}.{suggest(name, known)}")
    own = path.removeprefix(outer.context.prefix)
    given = {name: Setting(outer, f"{own}.{name}", term, element.place) for name, term in element.params.items()}
    instance = Instance(outer.work, spec, replace(context, prefix=f"{path}.", depth=context.depth + 1), given, outer)

    def inlet(name: str) -> Handle:
        with reading(element.place, f"block {path!r}"):
            sizes = instance.sizes(name)
            if name in wires:
                bound = outer.bind(wires[name], f"{own}.{name}")
            elif element.connect:
                bound = outer.handle(element.connect).member(name).bound()
            elif sizes and truth(sizes[0]) is False:
                return Plain(Bound(zeros(0)))
            else:
                raise EquationError(f"its input {name!r} is not connected")
        check = Bound(function=partial(_fits, name, wires.get(name, element.connect)), args=(bound, *sizes))
        outer.work.netlist.assertions.append((element.place, f"block {path!r}", check))
        if bound.wire and sizes:
            outer.work.netlist.declared[bound.wire] = sizes
        return Plain(bound)

    for name in spec.inputs:
        instance.scope.declare(name, partial(inlet, name), spec.place("inputs", name))
        outer.work.later.append(partial(instance.scope.find, name))
    outer.work.later.extend(partial(instance.output, name) for name in spec.outputs)
    return instance


def _fits(name: str, source: object, value: Value, *sizes: Value) -> Value:
    """A width alone leaves the columns free, so that one diagram can carry several signals side by side."""
    wanted = tuple(whole_number(size, f"the width of {name!r}") for size in sizes)
    if value.shape[: len(wanted)] != wanted:
        shown = describe((wanted[0], wanted[1] if len(wanted) > 1 else 1))
        raise EquationError(f"its input {name!r} must be {shown}, but {source!r} is {describe(value.shape)}")
    return value
