"""A fixed-lag smoother of formulas as C."""

from pathlib import Path

import numpy as np
import pytest

import lagflow as lf

EXAMPLES = Path(__file__).parents[3] / "examples"
RADAR, VEHICLE = (lf.load_model(EXAMPLES / f"{name}.yaml") for name in ("radar", "vehicle"))
EACH_ROW = np.zeros((0, 1, 1))
slow = pytest.mark.slow


def rows(name, count):
    table = np.genfromtxt(EXAMPLES / f"{name}.csv", delimiter=",", skip_header=1, max_rows=count)
    inputs = {"z": table[:, -2:], "dt": np.diff(table[:, 0], prepend=table[0, 0])}
    return inputs | ({"u": table[:, 1:4]} if name == "vehicle" else {})


@pytest.mark.parametrize(
    ("model", "inputs"),
    [
        (RADAR, rows("radar", 60)),
        pytest.param(RADAR.replace(method="unscented"), rows("radar", 60), marks=slow),
        pytest.param(VEHICLE, rows("vehicle", 32), marks=slow),
    ],
)
def test_the_c_matches_the_interpreter(build, model, inputs):
    diagram, count = lf.load("sliding_window", model=model, lag=8, dt=EACH_ROW), len(inputs["z"])
    (exported,) = build(diagram, flags=[])
    outputs, expected = exported.run(count, **inputs), lf.Simulation(diagram, "numpy").run(**inputs)
    assert exported.status == 0
    for name in ("x", "P"):
        np.testing.assert_allclose(outputs[name], expected[name].reshape(count, -1), rtol=1e-8, atol=1e-11)


@slow
def test_rates_are_integrated_in_single_precision_too(build):
    diagram, inputs = lf.load("sliding_window", model=VEHICLE, lag=8, dt=EACH_ROW), rows("vehicle", 1200)
    (exported,) = build(diagram, flags=[], precision="float")
    outputs, expected = exported.run(1200, **inputs), lf.Simulation(diagram).run(**inputs)
    assert exported.status == 0
    deviations = np.sqrt(expected["P"].diagonal(0, 1, 2))
    assert (np.abs(outputs["x"] - expected["x"])[8:] < 0.01 * deviations[8:]).all()


@slow
def test_the_c_names_a_formula_that_fails(build):
    (exported,) = build(lf.load("kalman_filter", model=RADAR.replace(x0=np.zeros(4))))
    exported.run(1, z=[[1, 2]])
    assert "radar.yaml:16: h[1] = 'atan2(east, north) * 180 / pi'" in exported.message
