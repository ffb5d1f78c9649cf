"""Exact solution of a constant linear algebraic loop."""

import numpy as np

from lagflow.blocks.discrete_design import rank
from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.functions import all_of, hcat, vcat
from lagflow.blocks.symbolic.loops import operands
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.shapes import check_size
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.tunables import derive, design_function
from lagflow.blocks.symbolic.values import Value, apply, constant, zeros

_REARRANGING = frozenset({"add", "sub", "neg", "transpose", "slice", "concat", "reshape", "diagonal", "symmetric"})
_REFUSAL = "only a loop that is linear, with constant gains, can be solved"


def _is_linear(value: Value, inside: set[Value]) -> bool:
    others = [arg for arg in value.args if arg not in inside]
    if value.op in ("matmul", "mul") or (value.op == "div" and value.args[1] not in inside):
        return len(others) == 1 and others[0].is_constant
    return value.op in _REARRANGING


@design_function
def _inverse(matrix: Array) -> Array:
    return np.asarray(np.linalg.inv(matrix), np.float64)


def solve_loop(unknowns: list[Value], results: list[Value]) -> list[Value]:
    """The values of the unknowns that equal their results: ``y = M y + b`` gives ``y = (I - M)^-1 b``."""
    inside, steps = set(unknowns), []
    whole = vcat(*(result.reshape(result.size, 1) for result in results))
    for value in ancestry(
        [whole], lambda part: part.args if part.op == "carry" and part.loops <= whole.loops else operands(part)
    ):
        if any(arg in inside for arg in value.args) or (value.op == "carry" and value.attr.initial[value] in inside):
            if not _is_linear(value, inside):
                raise EquationError(_REFUSAL)
            inside.add(value)
            steps.append(value)

    def replay(point: Value, offsets: bool) -> Value:
        """``M point + b``, or without the offsets just ``M point``."""
        known = dict(zip(unknowns, _parts(point, unknowns), strict=True))
        for value in steps:
            kept = offsets or value.op not in _REARRANGING
            args = [known.get(arg, arg if kept else zeros(*arg.shape)) for arg in value.args]
            known[value] = apply(value.op, value.shape, *args, attr=value.attr)
        return known.get(whole, whole if offsets else zeros(whole.size))

    identity = np.eye(*check_size((whole.size, whole.size)))
    system = identity - hcat(*(replay(constant(column), False) for column in identity))
    if all_of(abs(system) < np.inf).is_zero or rank(system) < whole.size:
        raise EquationError("it is ill-posed: its loop gain has the eigenvalue one, so there is no unique solution")
    return _parts(derive(_inverse, system) @ replay(zeros(whole.size), True), unknowns)


def _parts(column: Value, like: list[Value]) -> list[Value]:
    ends = np.cumsum([part.size for part in like]).tolist()
    return [column[end - part.size : end].reshape(*part.shape) for part, end in zip(like, ends, strict=True)]
