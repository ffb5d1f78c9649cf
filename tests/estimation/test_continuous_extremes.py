"""The continuous structures far from zero, with correlated noises, and at long lags."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from reference import Moments, assert_matches, stack
from reference.window import EXAMPLE, varying_window

import lagflow as lf

pytestmark = [
    pytest.mark.filterwarnings("error::lagflow.LagflowWarning", "ignore:a Padé network of order [34] "),
    pytest.mark.usefixtures("unchecked"),
]

RELEASED = Path(__file__).parents[1] / "samples" / "diagrams-2"
OSCILLATOR = EXAMPLE | {"x0": [0, 0], "P0": np.eye(2) / 4}
VELOCITY = OSCILLATOR | {"F": [[0, 1], [0, 0]]}
RINGING = OSCILLATOR | {"F": [[0, 1], [-25, -0.4]]}
EARTH = 6.4e6


@pytest.fixture
def unchecked(monkeypatch):
    """Without the stability check before a run, which costs more than a short run does."""
    monkeypatch.setattr("lagflow.estimation.passes.option_warnings._instabilities", lambda job: [])


def record(count, gap):
    z = 3 * np.random.default_rng(0).normal(size=count)
    z[gap] = np.nan
    return z


def smooth(model, z, lag, structure, dt=0.01, **options):
    return lf.smooth(lf.ContinuousModel(**model), z, lag, dt=dt, structure=structure, **options)


def deviations_off(found, expected):
    return np.abs((found.mean - expected.mean) / np.sqrt(np.diagonal(expected.cov, axis1=1, axis2=2))).max()


@pytest.mark.sweep(9)
@pytest.mark.parametrize("structure", ["switched_min_delay", "switched_pair", "switched_shared_delay", "pade"])
def test_an_offset_changes_nothing(structure):
    z = record(450, slice(200, 300))
    near, far = (smooth(VELOCITY | {"x0": [level, 0]}, z + level, 100, structure) for level in (0, EARTH))
    assert deviations_off(Moments(far.mean - [EARTH, 0], None), near) < 1e-6
    assert deviations_off(near, varying_window(VELOCITY, z, 0.01, 100)) < (0.1 if structure == "pade" else 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["switched_min_delay", "pade"])
def test_the_speed_of_a_satellite_does_no_harm(structure):
    model = VELOCITY | {"x0": [EARTH, 7800]}
    z = record(450, slice(200, 300)) + EARTH + 78 * (np.arange(450) + 0.5)
    found, expected = smooth(model, z, 100, structure), varying_window(model, z, 0.01, 100)
    assert deviations_off(found, expected) < (0.1 if structure == "pade" else 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["control", "diffuse start"])
def test_a_stable_model_may_lie_far_from_zero_too(cause):
    z = record(450, slice(200, 300))
    if cause == "control":
        model, u = OSCILLATOR | {"B": [[0], [1]]}, np.full(450, EARTH)
        near = smooth(model, z, 100, "switched_min_delay", u=0 * u)
        far = smooth(model | {"x0": [EARTH, 0]}, z + EARTH, 100, "switched_min_delay", u=u)
        assert deviations_off(Moments(far.mean - [EARTH, 0], None), near) < 1e-6
    else:
        model, z = (
            OSCILLATOR | {"P0": "diffuse"},
            z + 1e5 * np.exp(-np.arange(450) / 500) * np.cos(np.arange(450) / 102),
        )
        found, expected = (smooth(model, z, 100, name) for name in ("switched_min_delay", "switched_shared_delay"))
        assert deviations_off(found, expected) < 0.01


@pytest.mark.slow
def test_stationary_gains_need_no_origin():
    z = record(450, slice(200, 300))
    near, far = (
        smooth(VELOCITY | {"x0": [level, 0]}, z + level, 100, "switched_min_delay", stationary=True)
        for level in (0, EARTH)
    )
    assert deviations_off(Moments(far.mean - [EARTH, 0], None), near) < 1e-5


def test_a_network_warns_of_a_state_that_wanders():
    with pytest.warns(lf.LagflowWarning, match="in proportion to the state"):
        lf.load("switched_min_delay", lf.ContinuousModel(**VELOCITY), order=2, lag=20, dt=0.05)


def correlated(seed):
    rng = np.random.default_rng(seed)
    root = np.eye(4) + rng.normal(size=(4, 4)) / 3
    joint, z = root @ root.T, 5 * rng.normal(size=(70, 2))
    z[20:30], z[40:50, 0] = np.nan, np.nan
    matrices = {
        "F": rng.normal(size=(3, 3)) / 2 - np.eye(3),
        "G": rng.normal(size=(3, 2)) / 2,
        "H": rng.normal(size=(2, 3)),
    }
    noises = {"Q": joint[:2, :2], "S": joint[:2, 2:], "R_density": joint[2:, 2:]}
    return matrices | noises | {"x0": rng.normal(size=3), "P0": np.eye(3) / 4}, z


@pytest.mark.sweep(9)
@pytest.mark.parametrize("centred", [0, 1])
@pytest.mark.parametrize("seed", range(2))
def test_the_fewest_delays_with_correlated_noises(seed, centred):
    model, z = correlated(seed)
    found = smooth(model, z, 15, "switched_min_delay", backend="numpy", params={"centred": centred})
    assert_matches(found, varying_window(model, z, 0.01, 15), 1e-6)


@pytest.mark.slow
def test_the_window_integral_with_correlated_noises_is_the_limit_of_sampling():
    model, z = correlated(0)
    coarse, fine = (smooth(model, np.repeat(z, k, axis=0), 15 * k - 1, None, dt=0.01 / k) for k in (1, 2))
    limit = Moments((4 * fine.mean[::2] - coarse.mean) / 3, (4 * fine.cov[::2] - coarse.cov) / 3)
    assert_matches(limit, varying_window(model, z, 0.01, 15), 1e-6)


@pytest.mark.slow
def test_pade_with_correlated_noises_nears_the_window_integral():
    model, z = OSCILLATOR | {"S": [[0.2]]}, np.sin(np.arange(400) / 40)
    expected = varying_window(model, z, 0.01, 100)
    coarse, fine = (deviations_off(smooth(model, z, 100, "pade", params={"order": k}), expected) for k in (4, 12))
    assert fine < min(coarse / 3, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["pade", "switched_min_delay"])
def test_a_network_claims_its_true_error_with_correlated_noises(structure):
    """From the weights of the last estimate on each row, and the covariances of the rows and the state."""
    plant, dt, lag, count = lf.ContinuousModel(**OSCILLATOR, S=[[0.2]]), 0.04, 50, 241
    simulation, weights = lf.Simulation(lf.load(structure, plant, order=3, lag=lag, dt=dt, stationary=True)), []
    for z in np.eye(count):
        simulation.reset()
        outputs = simulation.run(z=z)
        weights.append(outputs["x"][-1])
    sampled, weights = plant.discretise(dt), np.array(weights)
    joint = np.block([[sampled.Q, sampled.S], [sampled.S.T, sampled.R]])
    # Going back, ``seen`` is the error's response to the state of the next row.
    seen, total = np.zeros((2, 2)), np.zeros((2, 2))
    for k in reversed(range(count)):
        response = np.c_[seen, weights[k]]
        total += response @ joint @ response.T
        seen = seen @ sampled.A + np.outer(weights[k], sampled.H) - np.eye(2) * (k == count - 1 - lag)
    assert total.trace() > 1.005 * lf.lag_performance(plant).cov(2.0).trace()
    np.testing.assert_allclose(outputs["P"][-1].diagonal(), total.diagonal(), rtol=2e-3)


@pytest.mark.sweep(9)
@pytest.mark.parametrize(("model", "lag"), [(RINGING, 304), (VELOCITY, 600), (OSCILLATOR, 900), (OSCILLATOR, 4)])
def test_pade_takes_an_order_that_suffices(model, lag):
    plant = lf.ContinuousModel(**model)
    diagram, theory = lf.load("pade", plant, lag=lag, dt=0.02, stationary=True), lf.lag_performance(plant)
    claimed = lf.Simulation(diagram, "numpy", outputs="P").step(z=0)["P"].diagonal()
    best, filtered = theory.cov(lag * 0.02).diagonal(), theory.cov(0).diagonal()
    assert (claimed - best <= 0.01 * (filtered - best) + 1e-3 * best).all()


@pytest.mark.slow
def test_the_order_suffices_for_a_model_that_varies():
    model = RINGING | {"Q": np.linspace(1, 2, 700)[:, None, None]}
    z = record(700, slice(0))
    found, expected = smooth(model, z, 150, "pade", dt=0.02), varying_window(model, z, 0.02, 150)
    assert deviations_off(found, expected) < 0.5
    np.testing.assert_allclose(found.cov[300:500, 0, 0], expected.cov[300:500, 0, 0], rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("lag", [5, 25, 100])
def test_pade_takes_no_order_that_the_step_cannot_follow(lag):
    model, z = OSCILLATOR | {"S": [[0.2]]}, record(400, slice(150, 180))
    with warnings.catch_warnings(action="ignore", category=lf.LagflowWarning):  # No order suffices for so rough a path.
        found = smooth(model, z, lag, "pade")
    expected = varying_window(model, z, 0.01, lag)
    np.testing.assert_allclose(found.cov.diagonal(0, 1, 2), expected.cov.diagonal(0, 1, 2), rtol=0.1)


@pytest.mark.parametrize(("S", "order"), [(None, 40), ([[0.2]], 20)])
def test_such_an_order_is_refused(S, order):
    with pytest.raises(lf.LagflowError, match="too long to integrate a Padé network"):
        lf.load("pade", lf.ContinuousModel(**OSCILLATOR, S=S), lag=100, order=order)


@pytest.mark.sweep(9)
@pytest.mark.parametrize(
    ("name", "model", "released"), [("pade", RINGING, {"order": 4}), ("switched_min_delay", VELOCITY, {"centred": 0})]
)
def test_a_checkpoint_goes_on_with_the_choices_of_its_release(name, model, released, tmp_path):
    plant, z, path = lf.ContinuousModel(**model), record(8, slice(0)), tmp_path / "state.npz"
    old, new = (
        lf.Simulation(lf.load(each, plant, lag=60, dt=0.05), "numpy", outputs="x")
        for each in (RELEASED / f"{name}.yaml", name)
    )
    assert lf.order(new.diagram) > lf.order(old.diagram)
    old.run(z=z[:4])
    old.save(path)
    new.restore(path)
    assert released.items() <= new.diagram.params.items()
    np.testing.assert_allclose(new.run(z=z[4:])["x"], old.run(z=z[4:])["x"], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "model"), [("pade", RINGING), ("switched_min_delay", VELOCITY)])
def test_a_stream_keeps_those_choices_through_its_next_checkpoint(name, model, tmp_path, monkeypatch):
    def start():
        return lf.Smoother(lf.ContinuousModel(**model), 60, dt=0.05, structure=name, backend="numpy")

    z, path = record(70, slice(0)), tmp_path / "state.npz"
    with monkeypatch.context() as patch:
        patch.setattr(
            "lagflow.estimation.passes.jobs.design_choices", lambda _: {"order": 4 * (name == "pade"), "centred": 0}
        )
        old = start()
        [*map(old.step, z[:62])]
        old.save(path)
        expected = stack([*map(old.step, z[62:])])
    for row in range(62, 70, 4):
        live = start()
        live.restore(path)
        found = stack([*map(live.step, z[row : row + 4])])
        assert_matches(found, Moments(*(part[row - 62 : row - 58] for part in expected)), 1e-9)
        live.save(path)
