"""A program in ``float``, rounded at the same places as the exported C."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from lagflow.blocks.symbolic.loops import everything, scan
from lagflow.blocks.symbolic.operations import COMPARISONS, ELEMENTWISE
from lagflow.blocks.symbolic.rewriting import Change, rebuilt, rewritten
from lagflow.blocks.symbolic.values import Value, apply, constant, zeros
from lagflow.graphs.netlist import Node
from lagflow.runtime.planner import plan
from lagflow.runtime.program import Program, Write

from .float32_counters import PERIODIC, SELECTORS, Counters, results_of, writes_of
from .float32_times import as_count_test, as_phase, as_signal, single
from .float32_tolerances import thresholds

INEXACT = (ELEMENTWISE.keys() - {*COMPARISONS, "select", "single", "neg", "abs", "floor"}) | {"call"}
"""Of a ``float``, these give a number that must be rounded."""


class _Adapter:
    """What must be done differently in ``float``, before anything is rounded."""

    def __init__(self, program: Program) -> None:
        self.counters, self.thresholds = Counters(program), thresholds(program)
        self.forms = {old: form for old, form in self.counters.forms.items() if old not in self.counters.doubles}
        self.new: dict[Value, Value] = {}

    def change(self, value: Value, args: list[Value]) -> Value | None:
        self.new.update(zip(value.args, args, strict=True))
        if value in self.thresholds:
            return rebuilt(value, [constant(self.thresholds[value]), args[1]])
        if value in self.counters.doubles:
            return None
        if self.counters.is_quotient(value):
            dividend, divisor = value.args[0].args
            return self.new[dividend] // divisor
        if value.op in COMPARISONS and not all(arg in self.counters.bounds for arg in value.args):
            return as_count_test(value, self.forms, self.new)
        return None if value in self.counters.bounds else self._time(value, args)

    def _time(self, value: Value, args: list[Value]) -> Value | None:
        if (form := self.forms.get(value)) and form.steps is not None:
            return as_signal(form, self.new[form.steps]).stretch(value.shape)
        if value.op in PERIODIC and (form := self.forms.get(value.args[0])) and form.steps is not None:
            return rebuilt(value, [as_phase(form, self.new[form.steps]).stretch(value.shape)])
        if value.op == "div" and value.args[0] in self.counters.bounds:
            return single(args[0]) / args[1]  # That keeps it apart from the same division in whole numbers.
        return None


def _product(a: Value, b: Value) -> Value:
    """Each term and each partial sum is rounded, in the order of the inner index."""

    def add_term(k: Value, total: Value) -> tuple[list[Value], list[Value]]:
        term = single(a[:, k] * b[k, :])
        return [term.stretch(total.shape) if total.is_zero else single(total + term)], []

    return scan(a.shape[1], add_term, zeros(a.shape[0], b.shape[1]), short=8)[0]


class _Rounder:
    """Where a program's values are rounded. Counters are not."""

    def __init__(self, program: Program) -> None:
        counters = Counters(program)
        self.counters = counters.kinds()
        self.worked_wide = counters.working_kinds(self.counters)
        self.memories = {
            old: replace(old, state=replace(old.state, initial=single(old.state.initial))) for old in program.memories
        }

    def as_float(self, old: Value, new: Value) -> Value:
        """Constants and counters are rounded only where a signal meets them."""
        may_be_wide = old in self.counters or old.data is not None or old.op in ("carry", "last", "stack")
        return single(new) if may_be_wide else new

    def change(self, value: Value, args: list[Value]) -> Value | None:
        if value.op == "read":
            return apply("read", value.shape, *args, attr=self.memories[value.attr])
        if value.op == "symbol":
            return single(value)
        if value in self.counters or not args:
            return None
        if value.op == "uniform" or value in self.worked_wide:
            return single(rebuilt(value, args))  # C works this out in a wider type, and rounds only the result.
        args = self._float_operands(value, args)
        if value.op == "matmul":
            return _product(*args)
        return single(rebuilt(value, args)) if value.op in INEXACT else rebuilt(value, args)

    def _float_operands(self, value: Value, args: list[Value]) -> list[Value]:
        selector = SELECTORS.get(value.op)
        return [new if i == selector else self.as_float(value.args[i], new) for i, new in enumerate(args)]


def _origins(program: Program, new: Mapping[Value, Value]) -> dict[Value, Node]:
    """The block of each new value. What rounding has added belongs to the block that uses it."""
    origins = {new[value]: node for value, node in program.origins.items() if value in new}
    for value in reversed(everything(origins)):
        if value in origins:
            origins.update((arg, origins[value]) for arg in value.args if arg not in origins)
    return origins


def _replanned(program: Program, change: Change, leaving: Callable[[Value, Value], Value]) -> Program:
    """``leaving`` gives what is output or stored, from the old value and the new."""
    writes = writes_of(program)
    stored = [value for write in writes for value in (write.read, write.value)]
    new = rewritten([*results_of(program), *stored], change)
    return plan(
        program.inputs,
        {name: leaving(value, new[value]) for name, value in program.outputs.items()},
        [Write(new[write.read], leaving(write.value, new[write.value])) for write in writes],
        [replace(guard, condition=new[guard.condition]) for guard in program.guards],
        program.feeds,
        _origins(program, new),
    )


def for_float(program: Program) -> Program:
    """What is exported: the program with tolerances that suit a ``float``, and times that need no ``double``."""
    return _replanned(program, _Adapter(program).change, lambda _, new: new)


def in_float(program: Program) -> Program:
    """What is simulated: the same, with each rounding written out."""
    rounder = _Rounder(adapted := for_float(program))
    return _replanned(adapted, rounder.change, rounder.as_float)
