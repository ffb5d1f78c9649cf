"""A program that is bound to new numbers must be the program that those numbers would have made."""

import gc
from typing import Literal

import numpy as np
import pytest

import lagflow as lf
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs import templates
from lagflow.runtime import diagram_programs, engine_cache
from lagflow.runtime.engine import Engine
from lagflow.support.interrupts import map_on_threads

FORMULAS = [
    "a * u + M @ u",
    "u if a > b else -u",
    "u * max(a, b) + min(a, 0)",
    "(a - b) * u + (a / b) * u",
    "(M - N) @ u + select(step > 1, M, N) @ u",
    "solve(M + 3 * eye(2), u)",
    "inverse(M + N + 5 * eye(2)) @ u",
    "cholesky(M @ M.T) @ u + precision(N @ N.T + eye(2)) @ u",
    "u * rank(M)",
    "abs(u)**a + a**2 * u",
    "u * u[floor(abs(a)) % 2]",
    "u * rows(ones(1 + floor(abs(b))))",
    "u if any(M) and not all(N) else 2 * u",
    "riccati(M / 8, eye(2), N @ N.T, eye(2)) @ u",
    "sampled_transition(M, N @ N.T, zeros(2, 0), abs(a)) @ u + sampled_noise(M, N @ N.T, zeros(2, 0), 0.5) @ u",
    "held + late + stages + looped",
]
BLOCKS = {
    "held": {"type": "delay", "in": "a * ones(2)", "initial": "b"},
    "late": {"type": "delay", "in": "u", "steps": "floor(abs(a))", "initial": "M[:, 0]"},
    "stages": {
        "type": "repeat",
        "count": 5,
        "index": "i",
        "chain": {"x": {"first": "u", "next": "x + weight @ u"}},
        "gains": {"weight": "M * (i - b)"},
    },
    "looped": {"type": "sum", "in": ["u", "N @ looped / 16"]},
}
U = np.array([[1.0, -2], [0.5, 3], [np.nan, 1], [2, 0.25], [4, 1]])


def numbers(rng):
    """Mostly general, but often enough zero, one, singular or equal to each other."""

    def draw(*shape):
        return np.where(rng.random(shape) < 0.15, rng.choice([0.0, 1, -1, 2], shape), rng.uniform(-2.5, 2.5, shape))

    a, M = draw().item(), draw(2, 2)
    N = [M, 0 * M, np.eye(2), np.outer(M[0], [1, 2]), *[draw(2, 2)] * 6][rng.integers(10)]
    return {"a": a, "b": a if rng.random() < 0.15 else draw().item(), "M": M, "N": N}


def outcome(run):
    try:
        return run()
    except lf.LagflowError as error:
        return str(error)


def plainly(keys, params, backend):
    """With every number a plain constant, as the analyses and the C export see it."""
    engine = Engine(diagram_programs.program_for(lf.Diagram(**keys, params=params)), backend)
    return engine.run(engine.workspace(), {"u": U[:, :, None]}, len(U))["y"][:, :, 0]


@pytest.fixture
def traces(monkeypatch):
    calls, schedule = [], diagram_programs.schedule
    monkeypatch.setattr(diagram_programs, "schedule", lambda *given: calls.append(1) or schedule(*given))
    return calls


def check_formula(formula, backend, count):
    rng = np.random.default_rng(len(formula))
    blocks = BLOCKS if "stages" in formula else {}
    keys = {"inputs": {"u": 2}, "blocks": blocks, "outputs": {"y": formula}, "algebraic_loops": "solve"}
    keys["requires"] = [{"that": "a < 2.2", "otherwise": "a is too large"}]
    first = lf.Diagram(**keys, params={"a": 0.5, "b": 0.7, "M": np.eye(2), "N": np.eye(2)})
    for _ in range(count):
        params = numbers(rng)
        # A small change often keeps every answer, so the program is used again.
        for each in (params, {name: value * (1 + 2**-20) for name, value in params.items()}):
            reused = outcome(lambda: lf.Simulation(first.with_params(**each), backend).run(u=U)["y"])  # noqa: B023
            fresh = outcome(lambda: lf.Simulation(lf.Diagram(**keys, params=each), backend).run(u=U)["y"])  # noqa: B023
            plain = outcome(lambda: plainly(keys, each, backend))  # noqa: B023
            np.testing.assert_array_equal(reused, fresh)
            if isinstance(plain, str):
                assert reused == plain
            else:
                np.testing.assert_allclose(reused, plain, rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_diagram_with_new_numbers_equals_a_fresh_one(formula):
    check_formula(formula, "numpy", 5)


@pytest.mark.slow
@pytest.mark.parametrize("formula", FORMULAS)
def test_so_does_its_machine_code(formula):
    check_formula(formula, "compiled", 20)


@pytest.mark.parametrize("stationary", [False, True])
def test_new_numbers_are_not_traced_again(stationary, traces):
    ladder = lf.load("innovation_ladder", lag=6, stationary=stationary)
    for q in np.linspace(0.1, 0.9, 5):
        lf.Simulation(ladder.with_params(Q=[[q]], R=[[q + 2]]), "numpy")
    assert len(traces) == 1


def test_a_block_that_reads_its_numbers_is_traced_for_each(traces):
    class Rounded(lf.blocks.Block):
        type: Literal["rounded"] = "rounded"
        gain: lf.blocks.Operand

        def output(self, signal, gain):
            return round(gain.data.item()) * signal

    blocks = {"y": Rounded(source="u", gain="2 * k")}
    diagram = lf.Diagram(params={"k": 1.1}, inputs={"u": 1}, blocks=blocks, outputs={"y": "y"})
    gains = [lf.Simulation(diagram.with_params(k=k), "numpy").step(u=1)["y"].item() for k in (1.1, 2.1, 1.1)]
    assert (gains, len(traces)) == ([2, 4, 2], 2)


def test_an_overflow_is_traced_with_the_new_numbers(backend):
    blocks = {"held": {"type": "delay", "in": "y", "initial": "start"}, "y": "k * held"}
    diagram = lf.Diagram(params={"k": 0.5, "start": 2}, blocks=blocks, outputs={"y": "y"})
    lf.Simulation(diagram, backend).run(20)
    with pytest.raises(lf.SimulationError, match="block 'y' overflowed at step 2"):
        lf.Simulation(diagram.with_params(k=1e100, start=1e50), backend).run(20)


def test_threads_share_a_program_but_not_its_numbers():
    diagram = lf.Diagram(params={"k": 2}, inputs={"u": 1}, outputs={"y": "k * u if k < 50 else -k * u"})
    gains = map_on_threads(lambda k: lf.Simulation(diagram.with_params(k=k)).step(u=1)["y"].item(), range(100), 4)
    assert gains == [k if k < 50 else -k for k in range(100)]


@pytest.mark.slow
def test_what_is_kept_does_not_grow_with_the_numbers_seen():
    diagram = lf.Diagram(params={"k": 2}, inputs={"u": 1}, outputs={"y": "u * rows(ones(k))"})

    def values_after(sizes):
        for k in sizes:
            lf.Simulation(diagram.with_params(k=k), "numpy")
        gc.collect()
        return sum(isinstance(item, Value) for item in gc.get_objects())

    templates._templates.clear()
    engine_cache._engines.clear()
    assert values_after(range(1000, 1020)) >= values_after(range(1020, 1100))
