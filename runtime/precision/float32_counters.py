"""What a ``float`` program keeps in another type, since a ``float`` cannot count past 2^24."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from lagflow.blocks.symbolic.operations import COMPARISONS, ELEMENTWISE
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import STEP, Value
from lagflow.runtime.planner import across_steps, downstream
from lagflow.runtime.program import Program, Write

from .float32_times import REARRANGING, affine_forms

SELECTORS = {"select": 0, "row": 1}
"""The operand that only chooses among entries, so that its own size does not show in the result."""
PERIODIC = frozenset({"sin", "cos"})
WHOLE_KINDS = ("int32_t", "int64_t")
MOST_STEPS, MOST_PASSES = 2**53, 2**31 - 1


def writes_of(program: Program) -> list[Write]:
    return [write for sweep in program.passes for body in sweep.body.walk() for write in body.writes]


def results_of(program: Program) -> list[Value]:
    return [*program.outputs.values(), *(guard.condition for guard in program.guards)]


def all_values(program: Program) -> list[Value]:
    return list(ancestry(results_of(program), across_steps(writes_of(program))))


def clock_values(program: Program) -> list[Value]:
    """The values that follow from the step number, loop counters and constants alone, operands first."""
    known: dict[Value, None] = {}
    for value in ancestry(all_values(program), lambda value: value.args):
        is_open = value.op in ("symbol", "read", "carry", "last", "stack", "uniform", "call")
        if not is_open and all(arg in known for arg in value.args):
            known[value] = None
    return list(known)


def _passed_on(value: Value) -> tuple[Value, ...]:
    """The operands whose size can show in the result, before it is rounded to a ``float``."""
    if value.op in (*COMPARISONS, "single"):
        return ()
    return tuple(arg for position, arg in enumerate(value.args) if position != SELECTORS.get(value.op))


def _division(value: Value, bounds: Mapping[Value, float]) -> tuple[Value, Value] | None:
    """The dividend and the divisor, if the value is the floor of a whole number over a positive whole constant."""
    if value.op != "floor" or value.args[0].op != "div":
        return None
    dividend, divisor = value.args[0].args
    is_whole = dividend in bounds and divisor in bounds
    return (dividend, divisor) if is_whole and divisor.data is not None and (divisor.data > 0).all() else None


def _modulus(value: Value, bounds: Mapping[Value, float]) -> Value | None:
    """``b``, if the value is ``a % b``, which is written as ``a - floor(a / b) * b``."""
    if value.op != "sub" or value.args[1].op != "mul":
        return None
    quotient, modulus = value.args[1].args
    return modulus if _division(quotient, bounds) == (value.args[0], modulus) else None


def _operation_bound(value: Value, bounds: Mapping[Value, float]) -> float:
    if division := _division(value, bounds):
        return bounds[division[0]] / float(np.min(np.asarray(division[1].data))) + 1
    if (modulus := _modulus(value, bounds)) is not None and value.args[1] in bounds:
        return bounds[modulus]
    sizes = [bounds.get(arg, np.inf) for arg in _passed_on(value)]
    if value.op in ("add", "sub"):
        return sum(sizes)
    if value.op == "mul":
        return sizes[0] * sizes[1]
    return max(sizes) if value.op in ("neg", "abs", "floor", *SELECTORS, *REARRANGING) else np.inf


def _bound(value: Value, bounds: Mapping[Value, float]) -> float:
    """The largest size of a whole number, or infinity if it may be any other."""
    if value.data is not None:
        return float(np.abs(value.data).max(initial=0)) if (value.data == np.floor(value.data)).all() else np.inf
    if value.op == "index":
        return value.attr.count if isinstance(value.attr.count, int) else MOST_PASSES
    if value is STEP:
        return MOST_STEPS
    return 1 if value.op in COMPARISONS else _operation_bound(value, bounds)


class Counters:
    """The values that follow from the step number, by what they need.

    ``bounds`` has the whole numbers, and ``forms`` the times that `float32_times` can do without ``double``. That
    leaves ``doubles``: a time that is rounded down, a phase that is not affine, and what follows from them.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.clock = program, clock_values(program)
        self.bounds: dict[Value, float] = {}
        for value in self.clock:
            if (bound := _bound(value, self.bounds)) < 2**62:
                self.bounds[value] = bound
        self.forms = affine_forms(self.clock, self._after([STEP]) & self.bounds.keys())
        self.doubles = self._doubles()
        self.bounds = {value: bound for value, bound in self.bounds.items() if value not in self.doubles}

    def _after(self, sources: Iterable[Value], unmoved: Collection[Value] = ()) -> set[Value]:
        return downstream(sources, [value for value in self.clock if value not in unmoved], _passed_on)

    def _doubles(self) -> set[Value]:
        constants = {value for value, form in self.forms.items() if not form.slope.any()}
        times = self._after([STEP], constants) - self.bounds.keys()
        delicate = [value for value in times if self._is_delicate(value)]
        delicate += [arg for value in self.clock if self._joins_counts(value) for arg in value.args if arg in times]
        # A time that meets a double must be one too, for the two may cancel.
        doubles: set[Value] = set()
        while not doubles.issuperset(delicate):
            doubles = self._after(delicate)
            delicate = [*doubles, *(arg for value in doubles for arg in _passed_on(value) if arg in times)]
        return doubles

    def _is_delicate(self, value: Value) -> bool:
        return value.op == "floor" or (value.op in PERIODIC and value.args[0] not in self.forms)

    def _joins_counts(self, value: Value) -> bool:
        """As ``time - floor(time)`` does, whose two large terms cancel."""
        counts = {self.forms[arg].steps for arg in value.args if arg in self.forms}
        return value.op in ("add", "sub", *COMPARISONS) and len(counts) > 1

    def is_quotient(self, value: Value) -> bool:
        return value in self.bounds and _division(value, self.bounds) is not None

    def _whole_kind(self, *values: Value) -> str:
        return WHOLE_KINDS[max(self.bounds[value] for value in values) >= 2**31]

    def kinds(self) -> dict[Value, str]:
        """The C type of each value that is no ``float``. A division in a whole type rounds down."""
        slots = [slot for value in all_values(self.program) if value.op == "read" for slot in value.args]
        large = [value for value, bound in self.bounds.items() if bound > 2**24 and value.data is None]
        places = [value for value in ancestry(slots, _passed_on) if value.args and value in self.bounds]
        counts = self._after([*large, *places]) & self.bounds.keys()
        kinds = {value: self._whole_kind(value) for value in counts}
        kinds |= {each.args[0]: self._whole_kind(*each.args[0].args) for each in counts if self.is_quotient(each)}
        return kinds | dict.fromkeys(self.doubles, "double")

    def working_kinds(self, kinds: Mapping[Value, str]) -> dict[Value, str]:
        """The C type in which each entrywise operation is worked out, where that is no ``float``."""
        working = {}
        for value in all_values(self.program):
            involved = [value, *value.args]
            if value.op not in ELEMENTWISE or value.op in ("select", "single") or kinds.keys().isdisjoint(involved):
                continue
            if self.doubles.intersection(involved):
                working[value] = "double"
            elif value in kinds or all(each in self.bounds for each in involved):
                is_wide = any(kinds.get(each) == "int64_t" or self.bounds.get(each, 0) >= 2**31 for each in involved)
                working[value] = WHOLE_KINDS[is_wide]
        return working
