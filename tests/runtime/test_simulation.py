import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import lagflow as lf
from lagflow.runtime.diagram_programs import program_for
from lagflow.runtime.engine import Engine, Stepper

OBSERVER = Path(__file__).parents[1] / "samples" / "diagram-format-1.yaml"
Z = np.random.default_rng(0).normal(size=30)


def test_the_observer_sample(backend):
    found = lf.Simulation(lf.load(OBSERVER), backend, probes=["innovation"]).run(z=Z)
    x = lfilter([0.4], [1, -0.54], Z)
    np.testing.assert_allclose(found["x"][:, 0], x)
    np.testing.assert_allclose(found["x_averaged"][:, 0], lfilter([0.5, 0.5], 1, x))
    np.testing.assert_allclose(found["innovation"][:, 0], Z - 0.9 * np.r_[0, x[:-1]])


def test_probes_reach_into_sub_diagrams_and_stages(backend):
    probes = ["filter.estimate", "ladder[2].improved", "ladder.improved", "ladder[2].stage.K"]
    found = lf.Simulation(lf.load("innovation_ladder", lag=4), backend, probes=probes).run(z=Z)
    shorter = [lf.Simulation(lf.load("sliding_window", lag=lag), "numpy").run(z=Z)["x"] for lag in (0, 2)]
    np.testing.assert_allclose(found["filter.estimate"], shorter[0])
    np.testing.assert_allclose(found["ladder[2].improved"], shorter[1])
    np.testing.assert_array_equal(found["ladder.improved"][:, 1:2], found["ladder[2].improved"])


def test_a_time_varying_param_is_fed_in_until_it_runs_out(backend):
    gains = np.arange(3.0).reshape(3, 1, 1)
    simulation = lf.Simulation(lf.Diagram(params={"K": gains}, inputs={"u": 1}, outputs={"y": "K @ u"}), backend)
    assert simulation.step(u=5)["y"] == 0
    np.testing.assert_array_equal(simulation.run(u=[5, 5])["y"], [[5], [10]])
    with pytest.raises(lf.DataError, match="K varies in time and is given for 3 steps"):
        simulation.step(u=5)


@pytest.mark.parametrize(
    "layout",
    [
        np.asfortranarray,
        lambda a: a.astype(">f4"),
        lambda a: np.repeat(a, 2, 1)[:, ::2],
        lambda a: a.astype(int).tolist(),
    ],
)
def test_any_layout_of_the_input_gives_the_same_result(layout):
    u = np.arange(12.0).reshape(4, 3)
    simulation = lf.Simulation(lf.Diagram(inputs={"u": 3}, outputs={"y": "2 * u"}))
    np.testing.assert_array_equal(simulation.run(u=layout(u))["y"], 2 * u)


@pytest.mark.parametrize(
    "array", [np.zeros((4, 2, 1)), np.zeros((4, 3, 1), np.float32), np.zeros((4, 6, 1))[:, ::2], np.zeros((3, 3, 1))]
)
def test_machine_code_is_never_handed_a_wrong_array(array):
    engine = Engine(program_for(lf.Diagram(inputs={"u": 3}, outputs={"y": "2 * u"})), "compiled")
    with pytest.raises(ValueError, match=r"expected float64|contiguous"):
        engine.run(engine.workspace(), {"u": array}, 4)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"z": [[1, 2]]}, r"z must have the shape \(steps, 1\)"),
        ({"zz": [1]}, "no input 'zz'. Did you mean 'z'"),
        ({}, "input 'z' was not given"),
        ({"z": ["a"]}, "holds text"),
        ({"z": [1j]}, "complex"),
        ({"z": [1, np.inf]}, "z is infinite at step 2"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(inputs, message, backend):
    simulation = lf.Simulation(lf.load(OBSERVER), backend)
    simulation.step(z=1)
    with pytest.raises(lf.DataError, match=message):
        simulation.run(**inputs)
    assert simulation.step(z=0)["x"] == pytest.approx(0.4 * 0.54)


def test_a_snapshot_of_another_diagram_is_refused():
    with pytest.raises(lf.DataError, match="different diagram"):
        lf.Simulation(lf.load(OBSERVER), "numpy").restore(lf.Simulation(lf.load("kalman_filter"), "numpy").snapshot())


DOUBLING = {
    "y": {"type": "sum", "in": ["u", "doubled"]},
    "held": {"type": "delay", "in": "y"},
    "doubled": {"type": "gain", "in": "held", "gain": 2**100},
}


def test_overflow_names_the_first_block_and_step(backend):
    simulation = lf.Simulation(lf.Diagram(inputs={"u": 1}, blocks=DOUBLING, outputs={"y": "y - held"}), backend)
    with pytest.raises(lf.SimulationError, match="block 'doubled' overflowed at step 11"):
        simulation.run(u=np.ones(50))
    simulation.run(u=np.ones(11))
    with pytest.raises(lf.SimulationError, match="block 'doubled' overflowed at step 11"):
        simulation.step(u=1)


def test_overflow_inside_a_repeat_is_found(backend):
    stages = {"type": "repeat", "count": 3, "chain": {"link": {"first": 0, "next": "y"}}, "blocks": DOUBLING}
    diagram = lf.Diagram(inputs={"u": 1}, blocks={"stages": stages}, outputs={"y": "stages.link"})
    with pytest.raises(lf.SimulationError, match=r"block 'stages.(doubled|held)' overflowed at step 11"):
        lf.Simulation(diagram, backend).run(u=np.ones(50))


def test_a_missing_input_spreads_without_an_error_and_hides_no_overflow(backend):
    diagram = lf.Diagram(inputs={"u": 1, "v": 2}, blocks=DOUBLING, outputs={"y": "y", "w": "[[1, 0]] @ v"})
    simulation = lf.Simulation(diagram, backend)
    np.testing.assert_array_equal(simulation.run(u=[1, 1], v=[[1, None], [2, 3]])["w"], [[np.nan], [2]])
    with pytest.raises(lf.SimulationError, match="overflowed at step 11"):
        simulation.run(u=np.ones(20), v=np.full((20, 2), np.nan))


def test_a_requirement_stops_the_run_before_the_step(backend):
    requires = [{"that": "u < 10", "otherwise": "u is too large"}]
    diagram = lf.Diagram(
        inputs={"u": 1}, blocks={"y": {"type": "delay", "in": "u"}}, outputs={"y": "y"}, requires=requires
    )
    simulation = lf.Simulation(diagram, backend)
    simulation.step(u=3)
    with pytest.raises(lf.SimulationError, match="at step 1: u is too large"):
        simulation.step(u=30)
    assert simulation.step(u=4)["y"] == 3


def test_a_backward_pass_cannot_be_stepped():
    with pytest.raises(lf.DataError, match="use run"):
        lf.Simulation(lf.load("rts"), "numpy").step(z=1)


@pytest.mark.parametrize("lag", [0, None, 9])
def test_resting_gains_thaw_at_a_gap(lag):
    """Over a long run with few gaps the compiled gains stop and start, which must not show in the results."""
    from reference import assert_matches, random_problem
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    model, z, _ = random_problem(1, n=9, m=3, steps=400)
    z[200], z[300, 1] = np.nan, np.nan
    peer = KalmanSmoother(
        3,
        9,
        design=model["H"],
        transition=model["A"],
        selection=np.eye(9),
        state_cov=model["Q"],
        obs_cov=model["R"],
        tolerance=0,
    )
    peer.initialize_known(model["x0"], model["P0"])
    peer.bind(z.copy())
    result, expected = lf.smooth(lf.Model(**model), z, lag), peer.smooth()
    if lag == 9:
        assert_matches(result, lf.smooth(lf.Model(**model), z, lag, backend="numpy"), 1e-12)
        return
    kind = "filtered" if lag == 0 else "smoothed"
    np.testing.assert_allclose(result.mean, getattr(expected, f"{kind}_state").T, atol=1e-12)
    np.testing.assert_allclose(result.cov, getattr(expected, f"{kind}_state_cov").T, atol=1e-12)
    np.testing.assert_array_equal(result.cov[120], result.cov[121])


def reciprocals(source, backend):
    """The input plus twice the reciprocal of a delayed signal, with the delay inside a repeat."""
    chain, blocks = {"x": {"first": "u", "next": "x + 1 / d"}}, {"d": {"type": "delay", "in": source, "initial": 1}}
    line = {"type": "repeat", "count": 2, "chain": chain, "blocks": blocks}
    return lf.Simulation(lf.Diagram(inputs={"u": 1}, blocks={"line": line}, outputs={"y": "line"}), backend)


def test_an_overflow_is_traced_from_the_states_that_a_repeat_had_before_the_step(backend):
    simulation = reciprocals("u", backend)
    with pytest.raises(lf.SimulationError, match="divided by zero or overflowed at step 2"):
        simulation.run(u=[1, 0, 1, 1])
    simulation.run(u=[1, 0])
    with pytest.raises(lf.SimulationError, match="at step 2"):
        simulation.step(u=5)
    assert not simulation.snapshot().states["line.d:line"].any()
    np.testing.assert_array_equal(reciprocals("step - 1", backend).run(u=[1, np.nan])["y"], [[3], [np.nan]])


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_goes_on_by_itself(duplicate, backend):
    simulation = reciprocals("u", backend)
    simulation.step(u=4)
    assert duplicate(simulation).step(u=1)["y"] == simulation.step(u=1)["y"] == 1.5


def test_the_quick_path_of_a_stream_traces_an_overflow_from_the_states_before_the_step(backend):
    simulation = reciprocals("u", backend)
    stepper = Stepper(simulation._engine, simulation._space)
    for u, stops in ((1, False), (0, False), (5, True)):
        stepper.inputs["u"][:] = u
        status = stepper.call()
        assert bool(status) == stops
    with pytest.raises(lf.SimulationError, match="divided by zero or overflowed at step 2"):
        stepper.stopped(status)
    assert not simulation.snapshot().states["line.d:line"].any()


def test_an_overflow_in_a_backward_repeat_is_traced_from_the_states_before_the_step(backend):
    chain, blocks = {"x": {"first": "u", "next": "x + 1 / d"}}, {"d": {"type": "advance", "in": "u", "final": 1}}
    line = {"type": "repeat", "count": 2, "chain": chain, "blocks": blocks}
    diagram = lf.Diagram(inputs={"u": 1}, blocks={"line": line}, outputs={"y": "line"})
    with pytest.raises(lf.SimulationError, match="divided by zero or overflowed at step 1"):
        lf.Simulation(diagram, backend).run(u=[1, 1, 0, 1, 1])
