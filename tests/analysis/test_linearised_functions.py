"""Every function that a formula may name is linearised to its central differences."""

import numpy as np
import pytest

import lagflow as lf
from lagflow.blocks.design import continuous_functions, pade
from lagflow.graphs.expression_functions import FUNCTIONS

POINT = np.array([0.31, -0.72, 0.55])
DEFINITIONS = {"M": "u @ u.T + diag(1 + u * u)", "H": "vcat(u.T, 1 + u.T * u.T)"}
SEQUENTIAL = "(M, H, [1, 2], [1, 1])"
FORMULAS = {
    **{name: f"{name}(u)" for name in "abs acos asin cos exp sin tan tanh diag largest lengths present total".split()},  # noqa: SIM905
    **{name: f"{name}(M)" for name in "cholesky deviations diagonal inverse precision prune row_sums".split()},  # noqa: SIM905
    **{name: f"{name}(M)" for name in ("symmetric", "triangular", "whiten")},
    **{name: f"{name}(u, u * u - 0.2)" for name in ("atan2", "hypot", "max", "min", "hcat", "vcat")},
    **{name: f"u * {name}(u)" for name in ("sign", "observed", "any", "all", "rows", "columns", "constant")},
    **{name: name + SEQUENTIAL for name in ("sequential_gain", "sequential_whitening", "sequential_covariance")},
    "definite": "u * definite(M)",
    "is_diagonal": "u * (1 + is_diagonal(M))",
    "log": "log(1 + u)",
    "sqrt": "sqrt(1 + u)",
    "clip": "clip(u, -0.5, 0.5 * u[0] + 0.2)",
    "wrap": "wrap(9 * u, 2 + u[0])",
    "select": "select(u > 0, u * u, sin(u))",
    "reshape": "reshape(H, 3, 2)",
    "solve": "solve(M + u @ [[1, 2, 3]], u)",
    "absorb": "absorb(cholesky(M).T, H)",
    "back_substitute": "back_substitute(cholesky(M).T)",
    "settle": "settle(M, 2 * M)",
    "powers": "u**3 + u**-2 + (1 + u)**1.7 + 2**u + (1 + u)**u",
    "remainder": "9 * u % (2 + u[0])",
    "quotient": "u / (2 + u[1])",
}
OF_CONSTANTS = {"eye", "ones", "zeros", "rank", "riccati", "krylov", "nonlinear", *continuous_functions.FUNCTIONS}
OF_CONSTANTS |= {"controllability_indices", "companion_basis", "companion_shift"}
OF_CONSTANTS |= {"sampled_transition", "sampled_noise", "sampled_control", *pade.FUNCTIONS}


def test_no_function_is_left_out():
    assert set(FUNCTIONS) - set(FORMULAS) == OF_CONSTANTS | {"floor", "round", "ranking"}


def assert_slopes(diagram):
    moves = POINT + 1e-6 * np.vstack([np.eye(3), -np.eye(3)])
    up, down = lf.Simulation(diagram, "numpy").run(u=moves)["y"].reshape(2, 3, -1)
    np.testing.assert_allclose(lf.state_space(diagram, at={"u": POINT}).D, (up - down).T / 2e-6, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("name", FORMULAS)
def test_a_function(name):
    assert_slopes(lf.Diagram(inputs={"u": 3}, blocks=DEFINITIONS | {"y": FORMULAS[name]}, outputs={"y": "y"}))


def test_functions_that_differ_from_stage_to_stage():
    stage = {"part": "sqrt(i + 1 + u) + asin(u / (i + 1)) + hypot(u, i) * lengths(u + i)"}
    blocks = {"line": {"type": "repeat", "count": 6, "index": "i", "blocks": stage}, "y": "line.part"}
    assert_slopes(lf.Diagram(inputs={"u": 3}, blocks=blocks, outputs={"y": "y"}))


def test_a_length_of_zero_in_a_smooth_drag():
    blocks = {"y": {"type": "integrator", "in": "-y - y * lengths(y)", "initial": [1, 2]}}
    (loop,) = lf.stability(lf.Diagram(time_step=0.1, blocks=blocks, outputs={"y": "y"})).loops
    assert loop.poles == pytest.approx([-1, -1])
