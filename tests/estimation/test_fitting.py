"""Maximum likelihood, against published values, closed forms and statsmodels."""

from pathlib import Path

import numpy as np
import pytest
from reference import condition, random_problem
from scipy.linalg import expm
from statsmodels.tsa.statespace.sarimax import SARIMAX

import lagflow as lf
from lagflow.estimation.fitting.likelihood import Likelihood
from lagflow.estimation.inputs.observations import parse_observations

NILE = np.loadtxt(Path(__file__).parents[2] / "examples" / "nile.csv", delimiter=",", skiprows=1)[:, 1]
LEVEL = lf.Model(1, 1, 1, 1)


def autoregression(rows=300):
    z = np.random.default_rng(2).normal(size=rows)
    for k in range(1, rows):
        z[k] += 0.7 * z[k - 1]
    return z


@pytest.mark.parametrize("unit", [1, 1e-12, 1e9])
def test_nile_gives_the_values_of_durbin_and_koopman(unit, tmp_path):
    found = lf.fit(LEVEL, NILE * unit)
    assert found.converged
    assert [value / unit**2 for value in found.values.values()] == pytest.approx([1469.1, 15099], rel=5e-4)
    found.model.save(tmp_path / "nile.yaml")
    assert lf.load_model(tmp_path / "nile.yaml") == lf.Model(1, 1, *found.values.values())


def test_a_ready_made_model_fits_each_column():
    found = lf.fit(lf.models.level(["a", "b"]), np.column_stack([NILE, NILE[::-1] / 1000]))
    assert list(found.values) == ["measurement_std[a]", "process_std[a]", "measurement_std[b]", "process_std[b]"]
    np.testing.assert_allclose(np.square(list(found.values.values())), [15099, 1469.1, 15099e-6, 1469.1e-6], rtol=5e-4)
    np.testing.assert_allclose(found.model.R.diagonal(), [15099, 15099e-6], rtol=5e-4)
    assert list(lf.fit(lf.models.level(measurement_std=100), NILE).values) == ["process_std[z]"]


def test_a_constant_has_the_sample_variance_and_its_standard_error():
    z = np.random.default_rng(0).normal(5, 2, 60)
    z[::7] = np.nan
    found, variance = lf.fit(LEVEL.replace(Q=0), z), np.nanvar(z, ddof=1)
    assert found.values == {"R[0,0]": pytest.approx(variance, rel=1e-4)}
    assert found.std_errors["R[0,0]"] == pytest.approx(variance * np.sqrt(2 / (np.isfinite(z).sum() - 1)), rel=1e-3)


def test_a_variance_goes_to_zero():
    z = np.resize([1.0, -1.0], 50)
    found = lf.fit(LEVEL, z)
    assert found.converged
    assert found.values == {"Q[0,0]": 0, "R[0,0]": pytest.approx(z.var(ddof=1), rel=1e-4)}
    assert np.isnan(found.std_errors["Q[0,0]"])
    assert "at its bound" in str(found)
    ramp = lf.fit(LEVEL, np.arange(50.0) ** 2)
    assert ramp.values == {"Q[0,0]": pytest.approx(np.mean(np.diff(np.arange(50.0) ** 2) ** 2), rel=1e-4), "R[0,0]": 0}


@pytest.mark.parametrize("bounds", [None, {"phi": (-1, 1), "q": (0, None)}])
def test_a_function_gives_what_statsmodels_does(bounds):
    z = autoregression()
    peer = SARIMAX(z, order=(1, 0, 0)).fit(disp=False, cov_type="approx", pgtol=1e-10, factr=10)
    found = lf.fit(
        lambda phi, q: lf.Model(phi, 1, q, 0, P0=q / (1 - phi**2)), z, start={"phi": 0, "q": 5}, bounds=bounds
    )
    np.testing.assert_allclose(list(found.values.values()), peer.params, rtol=1e-4)
    np.testing.assert_allclose(list(found.std_errors.values()), peer.bse, rtol=1e-2)
    assert found.loglik == pytest.approx(peer.llf, abs=1e-6)


def test_entries_give_least_squares_and_keep_their_bounds():
    rng = np.random.default_rng(1)
    u = rng.normal(size=300) * 1e-6
    z = autoregression() + np.append(0, 2e6 * u[:-1])
    model, free = lf.Model(0.1, 1, 1, 0, B=1), ["A[0,0]", "B[0, 0]", "Q"]
    slopes, (squares,), *_ = np.linalg.lstsq(np.column_stack([z[:-1], u[:-1]]), z[1:])
    np.testing.assert_allclose(list(lf.fit(model, z, free, u=u).values.values()), [*slopes, squares / 299], rtol=1e-3)
    assert lf.fit(model, z, free, u=u, bounds={"A[0,0]": (0, 0.2)}).values["A[0,0]"] == pytest.approx(0.2)


def test_a_whole_covariance_is_that_of_the_sample():
    z = np.random.default_rng(3).multivariate_normal([1, 2], [[1, 40], [40, 2500]], 80)
    found = lf.fit(lf.Model(np.eye(2), np.eye(2), 0, 1), z, ["diag(R)", "R[0,1]"])
    np.testing.assert_allclose(found.model.R, np.cov(z.T), rtol=1e-3)


def test_noises_that_are_correlated_keep_their_shape():
    Q = np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    found = lf.fit(lf.Model([[1, 1], [0, 1]], [1, 0], Q, 1), NILE)
    np.testing.assert_allclose(found.model.Q, Q * lf.fit(lf.models.velocity(), NILE).model.Q, rtol=1e-3)


@pytest.mark.parametrize("options", [{"varying": True, "noises": 2}, {"correlated": True}])
def test_the_likelihood_is_that_of_conditioning(options):
    first, z, u = random_problem(0, gaps=True, controls=1, **options)
    likelihood = Likelihood(parse_observations(lf.Model(**first), z, u), "numpy")
    for model in (first, random_problem(1, controls=1, **options).model):
        assert likelihood(lf.Model(**model)).loglik == pytest.approx(condition(model, z, u).loglik, rel=1e-10)


def test_the_likelihood_at_irregular_times():
    rng = np.random.default_rng(4)
    t, z, u = (
        np.cumsum(rng.exponential(1, 9) * [1, 1, 0, 1, 5, 1, 0.01, 1, 1]),
        rng.normal(size=9),
        rng.normal(size=(9, 1)),
    )
    F, B, Q = np.array([[0, 1], [-2, -0.3]]), np.array([[0], [1.0]]), np.diag([0.1, 1])
    blocks = np.block([[F, Q, B], [0 * F, -F.T, 0 * B], [np.zeros((1, 5))]])
    A, noise, held = np.split(np.array([expm(blocks * dt)[:2] for dt in np.diff(t, append=t[-1])]), [2, 4], axis=2)
    shared = {"H": np.array([[1.0, 0]]), "R": np.eye(1), "x0": np.ones(2), "P0": np.eye(2)}
    expected = condition({"A": A, "Q": noise @ A.mT, "B": held, **shared}, z[:, None], u).loglik
    model = lf.ContinuousModel(F, Q=Q, B=B, **shared)
    assert Likelihood(parse_observations(model, z, u, t), "numpy")(model).loglik == pytest.approx(expected, rel=1e-10)


def test_a_nonlinear_model():
    z = autoregression(40)
    linear = lf.fit(lf.Model(0.5, 1, 1, 0.1, 0, 1), z, ["A[0,0]", "Q[0,0]"])
    found = lf.fit(
        lambda a, q: lf.NonlinearModel(lambda x: a * x, lambda x: x, q, 0.1, [0], 1), z, start={"a": 0.5, "q": 1}
    )
    np.testing.assert_allclose(list(found.values.values()), list(linear.values.values()), rtol=1e-3)
    assert lf.fit(found.model, z, "Q").values["scale of Q"] == pytest.approx(1, rel=1e-3)


def test_wild_values_angles_and_copies_do_not_spoil_it():
    z = NILE.copy()
    z[60] = np.nan
    expected = lf.fit(lf.models.level(), z).values
    assert lf.fit(lf.models.level(), np.nan_to_num(z, nan=1e5), gate=5).values == pytest.approx(expected, rel=1e-3)
    assert lf.fit(lf.models.level(), (z + 1000) % 2000, angles=2000).values == pytest.approx(expected, rel=1e-3)
    twice = lf.fit(lf.models.level(), z.repeat(2), t=np.arange(100).repeat(2))
    assert twice.values == pytest.approx(expected, rel=1e-3)


def test_what_the_data_leave_open_has_no_finite_error():
    found = lf.fit(lf.Model(1, 1, np.eye(2), 1, G=[[1, 1]]), NILE)
    assert found.model.Q.sum() == pytest.approx(1469.1, rel=2e-3)
    assert not np.isfinite([found.std_errors["Q[0,0]"], found.std_errors["Q[1,1]"]]).all()
    assert found.std_errors["R[0,0]"] == pytest.approx(3146, rel=0.02)


@pytest.mark.parametrize(
    ("z", "options", "message"),
    [
        (np.full(30, 7.0), {}, "without limit"),
        (NILE, {"iterations": 1, "free": ["Q", "R", "A"]}, "limit of iterations"),
    ],
)
def test_failure_to_converge_is_reported(z, options, message):
    with pytest.warns(lf.LagflowWarning, match=message):
        found = lf.fit(LEVEL, z, **options)
    assert not found.converged
    assert "NOT CONVERGED" in str(found)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"free": "F"}, "the model has no F"),
        ({"free": "A[1,0]"}, "A is 1x1"),
        ({"free": "A+1"}, "name a matrix"),
        ({"free": ["Q", "Q[0,0]"]}, "the same entry"),
        ({"free": "P0[0,0]"}, "diffuse"),
        ({"free": []}, "nothing to fit"),
        ({"bounds": {"A": (0, 1)}}, "not fitted"),
        ({"bounds": {"Q[0,0]": (2, 3)}}, "strictly between"),
        ({"z": [1.0, None, 2.0]}, "too few measurements"),
        ({"z": []}, "too few measurements"),
        ({"z": [1.0, np.inf, 2.0]}, "infinite at row 1"),
        ({"model": lambda q: q, "start": {"q": 1}}, "must return a model"),
        ({"model": lambda q: LEVEL}, "first values"),
        ({"model": "nile.yaml"}, "must be a Model"),
        ({"model": lf.ContinuousModel(0, 1, 1, R_density=1), "dt": 1}, "sampled sensor"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(lf.LagflowError, match=message):
        lf.fit(**{"model": LEVEL, "z": NILE} | arguments)
