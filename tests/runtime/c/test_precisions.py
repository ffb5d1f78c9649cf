"""Exported C gives the numbers that a simulation in its precision does."""

import re
from pathlib import Path

import numpy as np
import pytest

import lagflow as lf

MODEL = lf.Model([[0.8, 0.2], [-0.1, 0.7]], np.eye(2), 1, 1, x0=[0.5, -0.25], P0=1, G=[0, 1], B=[1, 0], S=[[0.3, 0]])
FILTER = {"type": "filter", "in": "late + 0.1", "b": [0.3, -0.2, 0.1], "a": [1, -1.2, 0.8], "initial": 0.2}
BLOCKS = {"late": {"type": "delay", "in": "present(z) / 3", "steps": 3, "initial": -1}, "y": FILTER}
DIAGRAMS = [
    *(lf.load(name, MODEL, lag=6, stationary=True) for name in ("innovation_ladder", "delayed_inputs")),
    lf.Diagram(inputs={"z": 2, "u": 1}, blocks=BLOCKS, outputs={"x": "u - y"}),
]
RANGES = {"z": [4, 3], "u": 0.5}


def inputs():
    rng = np.random.default_rng(0)
    z = np.where(rng.random((400, 2)) < 0.1, np.nan, rng.uniform(-3, 3, (400, 2)))
    return {"z": z, "u": rng.uniform(-0.5, 0.5, (400, 1))}


@pytest.mark.parametrize("bits", [pytest.param(16, marks=pytest.mark.slow), 32])
def test_fixed_point_is_the_same_bit_for_bit(bits, build):
    options = {"precision": f"fixed{bits}", "ranges": RANGES}
    for diagram, exported in zip(DIAGRAMS, build(*DIAGRAMS, **options), strict=True):
        assert not re.search(r"\b(float|double|math)\b", re.sub(r"/\*.*?\*/", "", exported.text, flags=re.DOTALL))
        z, u, x = (np.array(text.split(", "), int) for text in re.findall(r"\{(-?\d[-\d, ]*)\}", exported.text))
        given = inputs()
        words = {
            "z": np.nan_to_num(np.round(given["z"] / 2.0**z), nan=-(2 ** (bits - 1))),
            "u": np.round(given["u"] / 2.0**u),
        }
        results = exported.run(400, **words)["x"] * 2.0**x
        assert exported.status == 0
        for backend in ("compiled", "numpy"):
            np.testing.assert_array_equal(lf.Simulation(diagram, backend, **options).run(**given)["x"], results)
        exact = lf.Simulation(diagram, "numpy", outputs="x").run(**given)["x"]
        np.testing.assert_allclose(results, exact, atol=2.0 ** (12 - bits))
        exported.run(400, z=words["z"], u=np.full(400, -(2 ** (bits - 1))))
        assert (exported.step, "missing" in exported.message) == (0, True)


@pytest.mark.slow
def test_float_is_the_same_and_fails_alike(build):
    narrow = lf.load(Path(__file__).parents[2] / "analysis" / "diagrams" / "butterworth.yaml")
    varying = lf.load("sliding_window", MODEL, lag=7)
    first, second = build(varying, narrow, precision="float")
    results = first.run(400, **inputs())
    for backend in ("compiled", "numpy"):
        simulated = lf.Simulation(varying, backend, precision="float").run(**{k: v[:100] for k, v in inputs().items()})
        for name in ("x", "P"):
            np.testing.assert_array_equal(simulated[name].reshape(100, -1), results[name][:100])
    u = np.random.default_rng(0).normal(size=5000)
    y = second.run(5000, u=u)["y"]
    np.testing.assert_array_equal(lf.Simulation(narrow, precision="float").run(u=u)["y"], y)
    assert np.abs(y).max() > 1e3
