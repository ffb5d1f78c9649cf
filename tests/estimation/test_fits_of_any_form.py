"""Fits that do not depend on how the state is written, that know what they cannot tell, and that take many series."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import lagflow as lf


@pytest.mark.parametrize("seed", range(5))
def test_an_autoregression_from_a_diffuse_start_is_least_squares(seed):
    z = lfilter([1], [1, -0.6, 0.15], np.random.default_rng(seed).normal(size=120))
    model = lf.Model([[0.3, 0.1], [1, 0]], [1, 0], 1, 0, G=[1, 0])
    result = lf.fit(model, z, ["A[0,0]", "A[0,1]", "Q"])
    coefficients, (squares,), *_ = np.linalg.lstsq(np.c_[z[1:-1], z[:-2]], z[2:])
    np.testing.assert_allclose(list(result.values.values()), [*coefficients, squares / 118], atol=2e-3)
    assert result.converged
    assert result.loglik == pytest.approx(lf.smooth(result.model, z, 0).loglik)


@pytest.mark.parametrize("seed", range(3))
def test_two_variances_of_which_only_the_sum_shows(seed):
    rng = np.random.default_rng(seed)
    z = np.cumsum(rng.normal(0, 0.6, 200)) + rng.normal(size=200)
    pair, single = lf.fit(lf.Model(np.eye(2), [1, 1], 1, 1), z), lf.fit(lf.Model(1, 1, 1, 1), z)
    assert str(pair).count("not determined") == 2
    assert np.trace(pair.model.Q) == pytest.approx(single.model.Q.item(), rel=1e-2)
    assert pair.std_errors["R[0,0]"] == pytest.approx(single.std_errors["R[0,0]"], rel=0.05)


def test_one_fit_over_many_series_pools_their_scatter():
    rng = np.random.default_rng(0)
    series = [mean + rng.normal(size=count) for mean, count in ((0, 5), (100, 9), (-7, 3))]
    result = lf.fit(lf.Model(1, 1, 0, 1), series)
    pooled = sum(((z - z.mean()) ** 2).sum() for z in series) / (17 - 3)
    assert result.values["R[0,0]"] == pytest.approx(pooled, rel=1e-3)
    assert result.loglik == pytest.approx(lf.smooth(result.model, series).loglik.sum())
    with pytest.raises(lf.DataError, match="series 1: z is infinite"):
        lf.fit(lf.Model(1, 1, 0, 1), [series[0], np.array([1, np.inf])])


def test_each_series_gets_its_own_noise_levels(lagflow, tmp_path):
    rng, t = np.random.default_rng(0), np.arange(40)
    truth = {"moored": np.zeros(60), "sailing": 80 * np.sin(t / 8), "brief": np.zeros(4)}
    noise = {"moored": 0.01, "sailing": 1, "brief": 1}
    frames = [
        pd.DataFrame({"id": k, "t": range(len(x)), "x": x + rng.normal(0, noise[k], len(x))}) for k, x in truth.items()
    ]
    pd.concat(frames).to_csv(log := tmp_path / "ships.csv", index=False)
    code, out, err = lagflow("smooth", log, "--model", "velocity", "--time", "t", "--by", "id")
    table = pd.read_csv(io.StringIO(out)).set_index("id")
    assert code == 0
    for name in ("moored", "sailing"):
        assert (np.abs(table["x"][name] - truth[name]) < 4 * table["x_std"][name]).all()
        assert f"id '{name}': --measurement-std" in err
    assert "too short to fit alone" in err
    assert "id 'brief'" in err
