"""The checkpoints and model files that the second release saved open whole. They are never written again."""

import io
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import second_release as runs
from reference import assert_matches, condition, stack

import lagflow as lf

SAMPLES = Path(__file__).parent / "samples"
KINDS = SAMPLES / "kinds-2"
FURTHER = 4
"""The rows that a run takes after its checkpoint."""


def resumed(name, run):
    live = run.start()
    live.restore(KINDS / f"{name}.npz")
    assert live.steps_taken == run.saved
    return live


def unbroken(run):
    live = run.start()
    run.feed(live, 0, run.saved)
    return live


def finish(run, live):
    return [*run.feed(live, run.saved, run.saved + FURTHER), *live.flush()]


@pytest.mark.parametrize("name", runs.STREAMS)
@pytest.mark.sweep(8)
def test_a_stream_goes_on_as_if_unbroken(name):
    run = runs.STREAMS[name]
    lives = resumed(name, run), unbroken(run)
    found, expected = (finish(run, live) for live in lives)
    assert [(each.index, each.t, str(each.rejected)) for each in found] == [
        (each.index, each.t, str(each.rejected)) for each in expected
    ]
    if run.options.get("cov", True):
        assert_matches(stack(found), stack(expected), 1e-9)
    else:
        np.testing.assert_allclose(stack(found).mean, stack(expected).mean, rtol=1e-9)
    assert lives[0].loglik == pytest.approx(lives[1].loglik, rel=1e-9, nan_ok=True)


def is_wild(z):
    return np.abs(z) > 100


def told_smoother(z, t, Q, lag, x0=20, P0=1e4):
    """A random walk's exact estimates, with the wild values taken out. The wide prior stands for a diffuse one."""
    z = np.where(is_wild(z), np.nan, z).reshape(len(z), -1)
    intervals = np.diff(t, append=t[-1] + 1)
    model = {"A": 1, "H": np.ones((z.shape[1], 1)), "Q": Q * intervals[:, None, None], "R": 1, "x0": [x0], "P0": P0}
    mean, cov = condition(model, z).smooth(lag)
    return mean[:, 0], np.sqrt(cov[:, 0, 0])


def assert_near_told(mean, std, weights, z, told_mean, told_std):
    """What any sound robust method gives where the wild values are 500 standard deviations off."""
    np.testing.assert_array_equal(weights < 0.1, is_wild(z))
    np.testing.assert_array_less(np.abs(mean - told_mean), told_std / 2)
    np.testing.assert_allclose(std, told_std, rtol=0.1)


@pytest.mark.parametrize("name", runs.ROBUST)
@pytest.mark.sweep(6)
def test_a_robust_stream_goes_on_like_the_smoother_that_is_told_the_wild_values(name):
    run = runs.ROBUST[name]
    found, lag, stop = finish(run, resumed(name, run)), run.options["lag"], run.saved + FURTHER
    rows = list(range(max(run.saved - lag, 0), stop))
    assert [each.index for each in found] == rows
    if "t" in run.rows:
        assert [each.t for each in found] == list(run.rows["t"][rows])
    z, t = run.rows["z"][:stop].reshape(stop, -1), (runs.TIMES if "t" in run.rows else runs.ROW)[:stop]
    told_mean, told_std = told_smoother(z, t, run.model.Q.item(), lag, P0=min(run.model.P0.item(), 1e4))
    mean, cov = stack(found)
    weights = np.array([each.weights for each in found])
    assert_near_told(mean[:, 0], np.sqrt(cov[:, 0, 0]), weights, z[rows], told_mean[rows], told_std[rows])


def test_an_adaptive_stream_goes_on_from_the_noises_that_it_had_reached():
    """The next estimate follows from the saved state alone, so it is the one that the release itself gave."""
    run = runs.ADAPTIVE
    (estimate,) = run.feed(resumed("adaptive", run), run.saved, run.saved + 1)
    np.testing.assert_allclose(estimate.mean, [-0.028813306907204274, -0.15977587679797065], rtol=1e-9)
    np.testing.assert_allclose(estimate.cov.diagonal(), [0.5169658802271873, 0.21350846856759212], rtol=1e-9)


def test_a_controller_goes_on_from_the_integral_that_it_had_reached():
    """That release's integral left out any sample that would pass a limit. All other states are as if unbroken."""
    simulation, integral, lagged = runs.SIMULATIONS["controller"](), 0.0, 0.0
    for error in simulation.run(z=runs.WAVE[: runs.SIMULATED])["error"][:, 0]:
        slope = (error - lagged) / 2
        integral += 0.2 * error * (np.sign(error) * (0.7 * error + integral + 0.1 * slope) <= 3)
        lagged += slope
    reached = simulation.snapshot()
    simulation.restore(replace(reached, states={**reached.states, "pid:integral": np.full((1, 1, 1), integral)}))
    expected = simulation.run(z=runs.WAVE[runs.SIMULATED : 25])
    simulation.restore(KINDS / "controller-simulation.npz")
    for port, values in simulation.run(z=runs.WAVE[runs.SIMULATED : 25]).items():
        np.testing.assert_allclose(values, expected[port], rtol=1e-9, err_msg=port)


@pytest.mark.parametrize("name", [name for name in runs.SIMULATIONS if name != "controller"])
def test_a_simulation_goes_on_as_if_unbroken(name):
    simulation, z = runs.SIMULATIONS[name](), runs.WAVE[:25]
    expected = simulation.run(z=z)
    simulation.restore(KINDS / f"{name}-simulation.npz")
    # Integers are the same bit for bit. A library's sine may differ in its last bit, and a float with it.
    tolerance = 0 if "fixed" in name else 1e-6 if "float" in name else 1e-9
    for port, values in simulation.run(z=z[runs.SIMULATED :]).items():
        np.testing.assert_allclose(values, expected[port][runs.SIMULATED :], rtol=tolerance, err_msg=port)


def table(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True)


def resumed_output(lagflow, folder, name):
    """The output file, after the log has grown."""
    command, state, output = runs.COMMANDS[name], folder / "state.npz", folder / "out.csv"
    shutil.copy(KINDS / f"{name}-command.npz", state)
    shutil.copy(KINDS / f"{name}-command.csv", output)
    code, _, err = command.run(lagflow, folder, command.saved + FURTHER, "--checkpoint", state, "-o", output)
    assert code == 0, err
    return table(output.read_text("utf-8"))


@pytest.mark.sweep(2)
@pytest.mark.parametrize("name", ["gated_banned", "track"])
def test_the_command_goes_on_as_if_unbroken(name, lagflow, tmp_path):
    command, found = runs.COMMANDS[name], resumed_output(lagflow, tmp_path, name)
    expected = table(command.run(lagflow, tmp_path, command.saved + FURTHER)[1])
    assert (found.dtype.names, len(found)) == (expected.dtype.names, command.saved + FURTHER)
    np.testing.assert_allclose(found.tolist(), expected.tolist(), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", ["robust", "robust_timed"])
def test_the_robust_command_goes_on_like_the_smoother_that_is_told_the_wild_values(name, lagflow, tmp_path):
    command, found = runs.COMMANDS[name], resumed_output(lagflow, tmp_path, name)
    stop = command.saved + FURTHER
    z, t = command.columns["z"][:stop], command.columns.get("t", runs.ROW)[:stop]
    assert_near_told(found["z"], found["z_std"], found["z_weight"], z, *told_smoother(z, t, Q=0.01, lag=4))


@pytest.mark.sweep(3)
@pytest.mark.parametrize("name", runs.MODELS)
def test_a_model_file_gives_the_model_that_was_saved(name):
    models = lf.load_model(SAMPLES / "models-2" / name), runs.MODELS[name]
    given = {"u": runs.PUSH[:4]} if models[1].r else {}
    given |= {"dt": 0.05} if models[1].is_timed else {}
    found, expected = (lf.smooth(model, runs.WAVE[:4], 1, backend="numpy", **given) for model in models)
    assert_matches(found, expected, 1e-12)
    assert found.model.states == expected.model.states
    assert found.model.measurements == expected.model.measurements
    assert found.model.starts_stationary == expected.model.starts_stationary
