"""Functions of the step in float: the C against the simulation, and both against float64, however late the step."""

import re

import numpy as np
import pytest

import lagflow as lf

STEPS = 12


def formulas(rng, start):
    """Some that must be exact, and some that are rounded. What happens, happens within the run."""
    dt, whole, other = rng.choice([0.1, 0.001, 1 / 3, 0.25, rng.random()]), *rng.integers(2, 9, 2)
    soon, time = start + int(rng.integers(2, STEPS - 2)), f"(step * {dt})"
    exact = [
        f"{time} {rng.choice(['<', '<=', '==', '>', '>='])} {soon * dt}",
        f"{soon + 0.5} - step < [0, 1, -1.5]",
        f"(step - {soon}) // {whole} + (step - {soon}) % [{whole}, {other}]",
        f"abs({soon} - step) * {other} - min(step, {whole}) + (step % {other} < 1.5)",
        f"select(step // {whole} % 2, -(step % {other}), step > {soon}) * u",
    ]
    rounded = [
        f"sin({time} * {rng.uniform(-9, 9)} + {rng.normal()})",
        "cos(2 * pi * [0.05, 0.25 + 1e-9, 1e-9, 0] * step)",
        f"u * max({time} - {soon * dt}, 0)",
        f"exp((step - {soon}) / {whole}) + (step - {soon}) // {whole}",
        f"vcat(1, {time}, step)[1] / {max(start, 1) * dt}",
    ]
    return exact, rounded


def run_from(start, diagram, precision, u):
    simulation = lf.Simulation(diagram, "numpy", precision=precision)
    simulation.restore(lf.Snapshot(start, simulation.snapshot().states))
    return simulation.run(u=u)


@pytest.mark.sweep(8)
@pytest.mark.parametrize("seed", range(8))
def test_times_need_no_double(build, seed):
    rng, start = np.random.default_rng(seed), [2**24 + 3, 0, 2**31 - 6, 10**9][seed % 4]
    exact, rounded = formulas(rng, start)
    diagram = lf.Diagram(inputs={"u": 1}, outputs={f"y{i}": text for i, text in enumerate(exact + rounded)})
    u = rng.integers(1, 4, STEPS).astype(float)
    (exported,) = build(diagram, precision="float", flags=["-fsanitize=undefined", "-fno-sanitize-recover=all"])
    assert not re.search(r"\bdouble\b", exported.text)
    found, (single, double) = (
        exported.run(STEPS, start, u=u),
        (run_from(start, diagram, each, u) for each in ("float", "double")),
    )
    for name, text in diagram.spec.outputs.items():
        # So late a phase is itself rounded in float64, by about a millionth of a turn.
        np.testing.assert_allclose(found[name], double[name], *(0, 0) if text in exact else (1e-6, 1e-5), err_msg=text)
        last_bit = 2e-7 if re.search("sin|cos|exp", text) else 0
        np.testing.assert_allclose(found[name], single[name], last_bit, last_bit, err_msg=text)


@pytest.mark.slow
def test_a_time_that_is_rounded_down_keeps_its_double(build):
    outputs = {"square": "step / 100 % 1 < 0.5", "saw": "(step * 0.3) % 2 + u", "chirp": "sin((step / 1e5)**2)"}
    outputs["cancelled"] = "step * 0.9 - 3 * floor(step * 0.3)"
    diagram, u, start = lf.Diagram(inputs={"u": 1}, outputs=outputs), np.ones(STEPS), 10**9 + 44
    found = build(diagram, precision="float")[0].run(STEPS, start, u=u)
    for name, expected in run_from(start, diagram, "double", u).items():
        np.testing.assert_allclose(found[name], expected, rtol=0, atol=1e-6, err_msg=name)
