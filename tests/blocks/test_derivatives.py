"""Derivatives of the operations, against central differences."""

import ast
import inspect
import itertools

import numpy as np
import pytest

import lagflow as lf
from lagflow.blocks.symbolic import functions, linear_algebra, operations
from lagflow.blocks.symbolic.derivatives import RULES, gain_positions, jacobian, linear_slopes
from lagflow.blocks.symbolic.loops import everything
from lagflow.blocks.symbolic.rewriting import rewritten
from lagflow.blocks.symbolic.values import apply, constant, elementwise, select, symbol
from lagflow.runtime.interpreter import evaluate

X = symbol((2, 3))
POINT = np.array([[0.31, 0.72, 0.55], [0.93, 0.14, 0.46]])
WIDE = np.random.default_rng(0).normal(size=(6, 6))


def entrywise(op):
    function = operations.ELEMENTWISE[op]
    count = getattr(function, "nin", None) or len(inspect.signature(function).parameters)
    return elementwise(op, *[X, X[:1] * X[1:] + 0.1, X[:, :1]][:count])


CASES = {op: entrywise(op) for op in operations.ELEMENTWISE} | {
    "abs": abs(X - 0.5),
    "select": select(X > 0.5, X * X, X[:1]),
    "matmul": X @ X.T,
    "transpose": X.T,
    "slice": X[1:, 1:],
    "row": X[X[0, 0] + 1],
    "concat": functions.hcat(X, np.ones((2, 1)), X),
    "reshape": X.reshape(3, 2),
    "diagonal": functions.diagonal(X.T @ X),
    "symmetric": functions.symmetric(X[:, :2]),
    "largest": functions.largest(X),
    "uniform": apply("uniform", (2, 1), X[0, 0]),
    "carry": linear_algebra.solve(X.reshape(6, 1) @ X.reshape(1, 6) + WIDE, constant(WIDE[:, :1])),
    "stack": linear_algebra.cholesky(X.reshape(6, 1) @ X.reshape(1, 6) + WIDE @ WIDE.T),
}


def test_every_operation_has_a_rule_and_a_case():
    patterns = ast.walk(ast.parse(inspect.getsource(operations.implementation)))
    known = {*operations.ELEMENTWISE, *(node.value.value for node in patterns if isinstance(node, ast.MatchValue))}
    assert set(RULES) == known
    assert known - set(CASES) == {"call"}


@pytest.mark.parametrize("op", CASES)
def test_a_rule_agrees_with_differences(op):
    result, step = CASES[op], 2.0**-6 if op == "single" else 1e-6
    assert op in {value.op for value in everything([result])}
    moves = [
        [evaluate([result], {X: POINT + sign * step * unit.reshape(2, 3)})[0] for sign in (1, -1)] for unit in np.eye(6)
    ]
    expected = np.array([(up - down).ravel() / (2 * step) for up, down in moves]).T
    np.testing.assert_allclose(evaluate([jacobian(result, X)], {X: POINT})[0], expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("op", sorted(RULES.keys() - {"call"}))
def test_an_operation_is_called_linear_just_where_superposition_holds(op):
    value = [each for each in everything([CASES[op]]) if each.op == op][-1]
    function, rng = operations.implementation(op, value.shape, value.attr), np.random.default_rng(0)
    for is_signal in filter(any, itertools.product([False, True], repeat=len(value.args))):
        gains = gain_positions(op, is_signal)
        # Each operand at 40 pairs of points. One that is no signal is the same at both, and zero half of the time.
        a, b = ([3 * rng.normal(size=(40, *arg.shape)) for arg in value.args] for _ in "ab")
        for i in range(len(a)):
            a[i] *= (rng.random(a[i].shape) < 0.5) | (op == "div")
            b[i] = b[i] if is_signal[i] else a[i]
        between = [x + 0.3 * (y - x) for x, y in zip(a, b, strict=True)]
        with np.errstate(all="ignore"):
            at_a, at_b, at_between = (np.array(list(map(function, *point))) for point in (a, b, between))
            assert (gains is not None) == np.allclose(at_between, 0.7 * at_a + 0.3 * at_b, rtol=1e-11, atol=1e-11)
        if gains is not None:
            given = [a[i] if i in gains else b[i] - a[i] for i in range(len(a))]
            np.testing.assert_allclose(linear_slopes(value, given), at_b - at_a, rtol=1e-11, atol=1e-11)


def test_a_python_function_is_refused():
    with pytest.raises(lf.DiagramError, match="formula"):
        jacobian(functions.call(np.sin, (2, 3), X), X)


def test_rewriting_leaves_the_old_loops_alone():
    result = CASES["carry"]
    before = evaluate([result], {X: POINT})[0]
    new = rewritten([result], lambda value, _: constant(2 * POINT) if value is X else None)[result]
    column = 2 * POINT.reshape(6, 1)
    np.testing.assert_allclose(evaluate([new])[0], np.linalg.solve(column @ column.T + WIDE, WIDE[:, :1]))
    np.testing.assert_array_equal(evaluate([result], {X: POINT})[0], before)
