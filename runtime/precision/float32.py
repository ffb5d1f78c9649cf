"""A program in ``float``, rounded at the same places as the exported C."""

from dataclasses import replace

from lagflow.blocks.symbolic.loops import everything, scan
from lagflow.blocks.symbolic.operations import COMPARISONS, ELEMENTWISE
from lagflow.blocks.symbolic.rewriting import rebuilt, rewritten
from lagflow.blocks.symbolic.values import Value, apply, constant, elementwise, zeros
from lagflow.runtime.planner import plan
from lagflow.runtime.program import Program, Write

from .float32_counters import TOLERANCES, counting, thresholds, writes_of

EXACT = frozenset({*COMPARISONS, "neg", "abs", "floor"})
"""Of a ``float``, these give a ``float``."""


def single(value: Value) -> Value:
    return elementwise("single", value)


def _product(a: Value, b: Value) -> Value:
    """Each term and each partial sum is rounded, in the order of the inner index."""

    def add_term(k: Value, total: Value) -> tuple[list[Value], list[Value]]:
        term = single(a[:, k] * b[k, :])
        return [term.stretch(total.shape) if total.is_zero else single(total + term)], []

    return scan(a.shape[1], add_term, zeros(a.shape[0], b.shape[1]), short=8)[0]


def in_float(program: Program) -> Program:
    wide, compared, writes = counting(program), thresholds(program), writes_of(program)
    memories = {
        old: replace(old, state=replace(old.state, initial=single(old.state.initial))) for old in program.memories
    }

    def narrow(old: Value, new: Value) -> Value:
        """Constants and counts are rounded only where a signal meets them."""
        return single(new) if old in wide or old.data is not None or old.op in ("carry", "last", "stack") else new

    def change(value: Value, args: list[Value]) -> Value | None:
        if value.op == "read":
            return apply("read", value.shape, *args, attr=memories[value.attr])
        if value.op == "symbol":
            return single(value)
        if value in wide or not args:
            return None
        if value.op == "uniform" or (
            value.op in ELEMENTWISE and value.op != "select" and wide.intersection(value.args)
        ):
            return single(rebuilt(value, args))
        steering = {"select": 0, "row": 1}.get(value.op)
        args = [new if i == steering else narrow(value.args[i], new) for i, new in enumerate(args)]
        if value in compared and (tolerance := value.args[0].data) is not None:
            args[0] = constant(TOLERANCES[tolerance.item()])
        if value.op == "matmul":
            return _product(*args)
        inexact = value.op == "call" or (value.op in ELEMENTWISE and value.op not in EXACT and value.op != "select")
        return single(rebuilt(value, args)) if inexact else rebuilt(value, args)

    results = [*program.outputs.values(), *(guard.condition for guard in program.guards)]
    new = rewritten([*results, *(value for write in writes for value in (write.read, write.value))], change)
    origins = {new[value]: node for value, node in program.origins.items() if value in new}
    for value in reversed(everything(origins)):
        if value in origins:
            origins.update((arg, origins[value]) for arg in value.args if arg not in origins)
    return plan(
        program.inputs,
        {name: narrow(value, new[value]) for name, value in program.outputs.items()},
        [Write(new[write.read], narrow(write.value, new[write.value])) for write in writes],
        [replace(guard, condition=new[guard.condition]) for guard in program.guards],
        program.feeds,
        origins,
    )
