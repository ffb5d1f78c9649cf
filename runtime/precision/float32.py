"""A program in ``float``, rounded at the same places as the exported C."""

from collections.abc import Mapping
from dataclasses import replace

from lagflow.blocks.symbolic.loops import everything, scan
from lagflow.blocks.symbolic.operations import COMPARISONS, ELEMENTWISE
from lagflow.blocks.symbolic.rewriting import rebuilt, rewritten
from lagflow.blocks.symbolic.values import Value, apply, constant, elementwise, zeros
from lagflow.graphs.netlist import Node
from lagflow.runtime.planner import plan
from lagflow.runtime.program import Program, Write

from .float32_counters import SELECTORS, TOLERANCES, counters, results_of, thresholds, writes_of

ARITHMETIC = frozenset(ELEMENTWISE) - {"select"}
INEXACT = (ARITHMETIC - {*COMPARISONS, "neg", "abs", "floor"}) | {"call"}
"""Of a ``float``, these give a number that must be rounded."""


def single(value: Value) -> Value:
    return elementwise("single", value)


def _product(a: Value, b: Value) -> Value:
    """Each term and each partial sum is rounded, in the order of the inner index."""

    def add_term(k: Value, total: Value) -> tuple[list[Value], list[Value]]:
        term = single(a[:, k] * b[k, :])
        return [term.stretch(total.shape) if total.is_zero else single(total + term)], []

    return scan(a.shape[1], add_term, zeros(a.shape[0], b.shape[1]), short=8)[0]


class _Rounder:
    """Where a program's values are rounded. Counters stay ``double``."""

    def __init__(self, program: Program) -> None:
        self.counters, self.thresholds = counters(program), thresholds(program)
        self.memories = {
            old: replace(old, state=replace(old.state, initial=single(old.state.initial))) for old in program.memories
        }

    def as_float(self, old: Value, new: Value) -> Value:
        """Constants and counters are rounded only where a signal meets them."""
        may_be_double = old in self.counters or old.data is not None or old.op in ("carry", "last", "stack")
        return single(new) if may_be_double else new

    def change(self, value: Value, args: list[Value]) -> Value | None:
        if value.op == "read":
            return apply("read", value.shape, *args, attr=self.memories[value.attr])
        if value.op == "symbol":
            return single(value)
        if value in self.counters or not args:
            return None
        if value.op == "uniform" or (value.op in ARITHMETIC and self.counters.intersection(value.args)):
            return single(rebuilt(value, args))  # C works this out in double, and rounds only the result.
        args = self._float_operands(value, args)
        if value.op == "matmul":
            return _product(*args)
        return single(rebuilt(value, args)) if value.op in INEXACT else rebuilt(value, args)

    def _float_operands(self, value: Value, args: list[Value]) -> list[Value]:
        selector = SELECTORS.get(value.op)
        args = [new if i == selector else self.as_float(value.args[i], new) for i, new in enumerate(args)]
        if value in self.thresholds and (tolerance := value.args[0].data) is not None:
            args[0] = constant(TOLERANCES[tolerance.item()])
        return args


def _origins(program: Program, new: Mapping[Value, Value]) -> dict[Value, Node]:
    """The block of each new value. What rounding has added belongs to the block that uses it."""
    origins = {new[value]: node for value, node in program.origins.items() if value in new}
    for value in reversed(everything(origins)):
        if value in origins:
            origins.update((arg, origins[value]) for arg in value.args if arg not in origins)
    return origins


def in_float(program: Program) -> Program:
    rounder, writes = _Rounder(program), writes_of(program)
    stored = [value for write in writes for value in (write.read, write.value)]
    new = rewritten([*results_of(program), *stored], rounder.change)
    return plan(
        program.inputs,
        {name: rounder.as_float(value, new[value]) for name, value in program.outputs.items()},
        [Write(new[write.read], rounder.as_float(write.value, new[write.value])) for write in writes],
        [replace(guard, condition=new[guard.condition]) for guard in program.guards],
        program.feeds,
        _origins(program, new),
    )
