"""Each operation against NumPy, at sizes that take the register path, the looping routines and BLAS."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular

import lagflow as lf


def lower(a):
    return np.tril(a) + np.tril(a, -1).T


FORMULAS = {
    "X @ Y.T": lambda X, Y, v: X @ Y.T,
    "X.T @ Y": lambda X, Y, v: X.T @ Y,
    "X - (X @ Y.T) @ Y": lambda X, Y, v: X - X @ Y.T @ Y,
    "X @ v": lambda X, Y, v: X @ v,
    "v - X.T @ (Y @ v)": lambda X, Y, v: v - X.T @ Y @ v,
    "v.T @ X.T": lambda X, Y, v: v.T @ X.T,
    "symmetric(X @ (2 * Y).T)": lambda X, Y, v: lower(2 * X @ Y.T),
    "symmetric((Y.T @ X).T * 3)": lambda X, Y, v: lower(3 * X.T @ Y),
    "diagonal(X @ Y.T) + 1": lambda X, Y, v: np.diag(X @ Y.T)[:, None] + 1,
    "select(X < Y, abs(X) * v.T, -Y / X[:, 0])": lambda X, Y, v: np.where(X < Y, abs(X) * v.T, -Y / X[:, :1]),
    "vcat(X, v.T, Y[-1])": lambda X, Y, v: np.vstack([X, v.T, Y[-1:]]),
    "hcat(X.T, v)[:, 1:]": lambda X, Y, v: np.hstack([X.T, v])[:, 1:],
    "reshape(X.T, rows(X), columns(X))": lambda X, Y, v: X.T.reshape(X.shape),
    "largest(X.T) - total(Y)": lambda X, Y, v: X.max() - Y.sum(),
    "X[v[0] * 0 + (v[0] > -99) * 1000]": lambda X, Y, v: X[-1:],
    "atan2(sin(v), cos(v)) + floor(v) + log(exp(v)) + sqrt(v**2)": lambda X, Y, v: (
        np.arctan2(np.sin(v), np.cos(v)) + np.floor(v) + v + abs(v)
    ),
}


def check(formulas, inputs, backend, rtol=1e-11):
    outputs = {f"f{i}": text for i, text in enumerate(formulas)}
    diagram = lf.Diagram(inputs={name: list(value.shape) for name, value in inputs.items()}, outputs=outputs)
    found = lf.Simulation(diagram, backend).step(**inputs)
    for name, text in outputs.items():
        expected = formulas[text](**inputs)
        np.testing.assert_allclose(found[name].ravel(), np.ravel(expected), rtol=rtol, atol=rtol, err_msg=text)


@pytest.mark.sweep(3)
@pytest.mark.parametrize("shape", [(1, 1), (4, 4), (3, 5), (12, 1), (2, 13), (7, 9), (13, 26), (33, 8), (200, 210)])
def test_operations(shape, backend):
    rng = np.random.default_rng(0)
    check(
        FORMULAS,
        {"X": rng.normal(size=shape), "Y": rng.normal(size=shape), "v": rng.normal(size=(shape[1], 1))},
        backend,
    )


@pytest.mark.parametrize("size", [1, 3, 5, 11])
def test_factorisations(size, backend):
    rng = np.random.default_rng(size)
    X = rng.normal(size=(size + 2, size))
    formulas = {
        "cholesky(C)": lambda X, C, M: np.linalg.cholesky(C),
        "whiten(C)": lambda X, C, M: solve_triangular(np.linalg.cholesky(C), np.eye(size), lower=True),
        "solve(M, X.T)": lambda X, C, M: np.linalg.solve(M, X.T),
        "triangular(X)": lambda X, C, M: np.linalg.cholesky(C).T,
        "back_substitute(cholesky(C).T)": lambda X, C, M: np.linalg.inv(np.linalg.cholesky(C).T),
    }
    # Zeros on the diagonal make the solver exchange rows.
    M = rng.normal(size=(size, size)) * (1 - np.eye(size) * (size > 1))
    check(formulas, {"X": X, "C": X.T @ X, "M": M}, backend, 1e-9)


def test_a_singular_covariance_has_a_generalised_inverse_in_any_units(backend):
    root = np.array([[1.0, 2], [2, 4], [0, 0], [3, 1]]) * np.array([[1e-30], [1], [1], [1e30]])
    C = root @ root.T
    diagram = lf.Diagram(inputs={"C": [4, 4]}, outputs={"back": "C @ precision(C) @ C", "definite": "definite(C)"})
    found = lf.Simulation(diagram, backend).step(C=C)
    np.testing.assert_allclose(found["back"], C, rtol=1e-13)
    assert found["definite"] == 0
