"""Exact solution of a constant linear algebraic loop."""

from collections.abc import Sequence

import numpy as np

from lagflow.blocks.design.controllability import rank
from lagflow.blocks.symbolic.derivatives import gain_positions
from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.functions import all_of, hcat, vcat
from lagflow.blocks.symbolic.loops import operands
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.shapes import check_size
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.tunables import derive, design_function
from lagflow.blocks.symbolic.values import Value, apply, constant, zeros


@design_function
def _inverse(matrix: Array) -> Array:
    return np.asarray(np.linalg.inv(matrix), np.float64)


def _linear_steps(result: Value, unknowns: list[Value]) -> dict[Value, tuple[int, ...]]:
    """The operations from the unknowns to the result, in order, each with the positions of its gains."""

    def needs(value: Value) -> Sequence[Value]:
        # What a repeat around the whole loop carries comes from the stage before, so it is no part of the loop.
        return value.args if value.op == "carry" and value.loops <= result.loops else operands(value)

    inside, steps = set(unknowns), {}
    for value in ancestry([result], needs):
        if inside.isdisjoint([value.attr.initial[value]] if value.op == "carry" else value.args):
            continue
        gains = gain_positions(value.op, [not arg.is_constant for arg in value.args])
        if gains is None:
            raise EquationError("only a loop that is linear, with constant gains, can be solved")
        inside.add(value)
        steps[value] = gains
    return steps


def solve_loop(unknowns: list[Value], results: list[Value]) -> list[Value]:
    """The values of the unknowns that equal their results: ``y = M y + b`` gives ``y = (I - M)^-1 b``."""
    whole = vcat(*(result.reshape(result.size, 1) for result in results))
    steps = _linear_steps(whole, unknowns)

    def replay(point: Value, offsets: bool) -> Value:
        """``M point + b``, or without the offsets just ``M point``."""
        known = dict(zip(unknowns, _parts(point, unknowns), strict=True))
        for value, gains in steps.items():
            args = [
                known.get(arg, arg if offsets or position in gains else zeros(*arg.shape))
                for position, arg in enumerate(value.args)
            ]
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
