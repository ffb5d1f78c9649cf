"""Work that the compiler saves by knowing zeros, and long programs that it cuts into pieces."""

import numpy as np
import pytest

import lagflow as lf
from lagflow.runtime.llvm import generator, sparse

N = 37


def sparse_matrix(rng):
    """With an empty row, an empty column and a full row."""
    matrix = rng.normal(size=(N, N)) * (rng.random((N, N)) < 0.04)
    matrix[1] = rng.normal(size=N)
    matrix[3] = matrix[:, 5] = 0
    return matrix


def mirrored(matrix):
    return np.where(np.tri(N), matrix, matrix.T)


def test_products_with_a_sparse_constant(monkeypatch):
    rng, emitted, multiply = np.random.default_rng(0), [], sparse.multiply
    monkeypatch.setattr(sparse, "multiply", lambda *given: emitted.append(1) or multiply(*given))
    formulas = {
        "A @ X": lambda A, X, Y: A @ X,
        "Y - A.T @ X[:, :9] @ ones(9, 37)": lambda A, X, Y: Y - A.T @ X[:, :9] @ np.ones((9, N)),
        "Y - X[:, :] @ A": lambda A, X, Y: Y - X @ A,
        "Y[:11] @ A.T": lambda A, X, Y: Y[:11] @ A.T,
        "symmetric(X @ A.T + Y)": lambda A, X, Y: mirrored(X @ A.T + Y),
        "symmetric(A @ Y.T + X)": lambda A, X, Y: mirrored(A @ Y.T + X),
    }
    A, outputs = sparse_matrix(rng), {f"y{i}": text for i, text in enumerate(formulas)}
    diagram = lf.Diagram(params={"A": A}, inputs={"X": [N, N], "Y": [N, N]}, outputs=outputs)
    X, Y = rng.normal(size=(2, 2, N, N))
    X[1, 5, 5] = np.nan  # Only zeros multiply it, and it must spread all the same.
    for matrix, patterns in ((A, 1), (2 * A, 1), (sparse_matrix(rng), 2)):
        results = lf.Simulation(diagram.with_params(A=matrix)).run(X=X, Y=Y)
        assert len(emitted) == patterns * len(formulas)
        for name, formula in zip(outputs, formulas.values(), strict=True):
            np.testing.assert_allclose(
                results[name], [formula(matrix, *pair) for pair in zip(X, Y, strict=True)], atol=1e-12
            )


@pytest.mark.parametrize("structure", ["innovation_ladder", pytest.param("rts", marks=pytest.mark.slow)])
def test_a_program_in_pieces_gives_the_same(structure, monkeypatch):
    rng = np.random.default_rng(1)
    model = lf.Model(A=np.eye(7) * 0.5 + rng.normal(size=(7, 7)) / 9, H=rng.normal(size=(2, 7)), Q=1, R=1, P0=1)
    z = np.where(rng.random((40, 2)) < 0.1, np.nan, rng.normal(size=(40, 2)))
    monkeypatch.setattr(generator, "LONGEST", 2)
    monkeypatch.setattr(generator, "PIECE", 5)
    cut, expected = (lf.Simulation(lf.load(structure, model), each).run(z=z) for each in ("compiled", "numpy"))
    for name in expected:
        np.testing.assert_allclose(cut[name], expected[name], atol=1e-10)


def test_the_pieces_of_nested_loops_read_values_from_every_level(monkeypatch):
    def summed(term, index, **blocks):
        chain = {f"sum_{index}": {"first": "0 * u", "next": f"sum_{index} + sin({term})"}}
        return {"type": "repeat", "count": 3, "index": index, "chain": chain, "blocks": blocks}

    inner = summed("top * k + cos(j) + upper", "k")
    outer = summed("middle.sum_j", "i", upper="u * i", middle=summed("inner.sum_k", "j", inner=inner))
    diagram = lf.Diagram(inputs={"u": 1}, blocks={"top": "exp(u)", "outer": outer}, outputs={"y": "outer.sum_i"})
    monkeypatch.setattr(generator, "LONGEST", 2)
    monkeypatch.setattr(generator, "PIECE", 2)
    u, i, j, k = np.ix_([0.3, -1.2], range(3), range(3), range(3))
    expected = np.sin(np.sin(np.sin(np.exp(u) * k + np.cos(j) + u * i).sum(axis=3)).sum(axis=2)).sum(axis=1)
    np.testing.assert_allclose(lf.Simulation(diagram, "compiled").run(u=u.ravel())["y"][:, 0], expected, atol=1e-12)
