from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import make_smoothing_spline

import lagflow as lf

T = np.cumsum(np.random.default_rng(0).uniform(0.2, 2, 30))


def test_velocity_is_the_cubic_smoothing_spline():
    z = np.sin(T / 3)[:, None] + np.random.default_rng(1).normal(0, 0.2, (30, 2))
    found = lf.smooth(lf.models.velocity(measurement_std=0.2, process_std=[0.1, 0.4]), z, t=T, backend="numpy")
    assert found.states == ("z0", "z0_velocity", "z1", "z1_velocity")
    for column, ratio in enumerate([2, 0.5]):
        spline = make_smoothing_spline(T, z[:, column], lam=ratio**2)
        np.testing.assert_allclose(found.mean[:, 2 * column], spline(T), atol=1e-9)
        np.testing.assert_allclose(found.mean[:, 2 * column + 1], spline(T, 1), atol=1e-9)


def test_acceleration_recovers_a_parabola():
    model = lf.models.acceleration("h", measurement_std=1, process_std=1)
    found = lf.smooth(model, 7 + 20 * T - 4.9 * T**2, t=T, backend="numpy")
    assert found.states == ("h", "h_velocity", "h_acceleration")
    np.testing.assert_allclose(found.mean[:, 1:], np.column_stack([20 - 9.8 * T, np.full(30, -9.8)]), atol=1e-8)


def test_seasonal_terms_separate_cycles_from_the_trend():
    model = lf.models.seasonal(period=[12, 6], measurement_std=1, process_std=0.1, seasonal_std=0.1)
    parts = {"z_trend": 3 + T / 2, "z_cycle1": 2 * np.sin(np.pi * T / 6), "z_cycle3": np.cos(np.pi * T * 2 / 3)}
    found = lf.smooth(model, sum(parts.values()), t=T, backend="numpy").to_frame()
    assert model.n == 8  # Both periods have a cycle of 6, which is there once.
    for name, part in parts.items():
        np.testing.assert_allclose(found[name], part, atol=1e-7)


def test_a_control_input_is_an_acceleration_and_rows_default_to_one_apart():
    model = lf.models.velocity(measurement_std=1, process_std=0, control=True).replace(x0=[0, 0], P0=0)
    live = lf.Smoother(model, 0, backend="numpy")
    np.testing.assert_allclose([live.step(None, u=2).mean[0] for _ in range(4)], [0, 1, 4, 9])
    np.testing.assert_allclose(lf.smooth(model, [None] * 4, u=[2] * 4, backend="numpy").mean[:, 0], [0, 1, 4, 9])


def test_it_saves_as_a_continuous_model(tmp_path):
    model = lf.models.level(["a", "b"], measurement_std=2, process_std=[1, 3])
    model.save(tmp_path / "model.yaml")
    loaded = lf.load_model(tmp_path / "model.yaml")
    assert (loaded.Q.tolist(), loaded.R.tolist(), loaded.states) == ([[1, 0], [0, 9]], [[4, 0], [0, 4]], ("a", "b"))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lf.models.level(0), "columns must be"),
        (lambda: lf.models.level(2, process_std=[1, 2, 3]), "one for each of 2"),
        (lambda: lf.models.level(measurement_std=-1), "not negative"),
        (lambda: lf.models.seasonal(period=0), "period must be"),
        (lambda: lf.models.seasonal(period=7, harmonics=0), "harmonics must"),
        (lambda: lf.models.seasonal(period=7, harmonics=10**9), "limit"),
        (lambda: lf.models.seasonal(period=7, trend="levle"), "Did you mean 'level'"),
        (lambda: lf.Smoother(lf.models.level(process_std=1), 3), "give measurement_std,"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(lf.LagflowError, match=message):
        make()


def test_it_fits_the_niles_published_variances_and_says_so():
    flows = np.loadtxt(Path(__file__).parents[2] / "examples" / "nile.csv", delimiter=",", skiprows=1)[:, 1]
    with pytest.warns(lf.LagflowWarning, match=r"fitted to the data: measurement_std=\[122.9\], process_std=\[38.3"):
        found = lf.smooth(lf.models.level(), flows)
    np.testing.assert_allclose([found.model.R[0, 0], found.model.Q[0, 0]], [15099, 1469.1], rtol=2e-3)


def test_a_leading_axis_holds_several_series():
    z = [[[1], [2], [3]], [[3], [2], [1]]]
    for given in (z, np.array(z)):
        found = lf.smooth(lf.models.level(measurement_std=1, process_std=1), given, backend="numpy")
        np.testing.assert_allclose(np.squeeze(found.mean), [[1.5, 2, 2.5], [2.5, 2, 1.5]])


def test_a_wild_first_value_does_not_spoil_a_gated_fit():
    z = 500 + np.random.default_rng(0).normal(0, 2, 300)
    z[0] = 0
    with pytest.warns(lf.LagflowWarning, match="fitted"):
        model = lf.smooth(lf.models.level(), z, gate=5).model
    assert model.R[0, 0] == pytest.approx(4, rel=0.2)
    assert model.Q[0, 0] < 0.1


def test_the_editor_the_help_and_the_errors_offer_the_same_models(lagflow, tmp_path):
    from lagflow.editor.workspace import Workspace

    names = [name for name in lf.models.__all__ if name != "seasonal"]  # That one needs a period too.
    workspace = Workspace(tmp_path / "new.yaml")
    assert sorted(workspace.model_names()) == names
    texts = [lagflow("lag", "--help")[1], lagflow("lag", "--model", "zzz")[2]]
    for name in names:
        assert workspace.model(name).states == getattr(lf.models, name)().states
        assert all(name in text for text in texts)
