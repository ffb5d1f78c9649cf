"""Models of many states: independent parts that run apart, and many diffuse unknowns that the filter absorbs."""

import numpy as np
import pytest
from reference import assert_matches, condition, random_problem, stream
from scipy.linalg import block_diag

import lagflow as lf
from lagflow.estimation.passes import forward_pass, independent_parts
from lagflow.estimation.streaming import resumable_run


@pytest.fixture
def divided(monkeypatch):
    """Divide any model that can be, and count the parts."""
    counts, groups = [], independent_parts.Part
    monkeypatch.setattr(independent_parts, "FEWEST_STATES", 3)
    monkeypatch.setattr(independent_parts, "WORK", 1)
    monkeypatch.setattr(independent_parts, "Part", lambda *given: counts.append(1) or groups(*given))
    return counts


def three_parts():
    """With their states and sensors shuffled, one control input for all, and a state that no sensor sees."""
    problems = [random_problem(seed, n=2, m=2, steps=7, gaps=True, controls=1) for seed in range(3)]
    x, y = (np.random.default_rng(0).permutation(size) for size in (7, 6))
    model = {name: block_diag(*(each.model[name] for each in problems), 0.5)[x][:, x] for name in ("A", "Q", "P0")}
    model["H"] = block_diag(*(each.model["H"] for each in problems), np.zeros((0, 1)))[y][:, x]
    model["R"] = block_diag(*(each.model["R"] for each in problems))[y][:, y]
    model |= {"x0": np.arange(7.0), "B": np.arange(7.0)[:, None] + 0.5}
    return model, np.hstack([each.z for each in problems])[:, y], problems[0].u


@pytest.mark.parametrize("lag", [None, 1])
def test_parts_give_what_the_whole_would(lag, divided):
    model, z, u = three_parts()
    result, posterior = lf.smooth(lf.Model(**model), z, lag, u=u, backend="numpy"), condition(model, z, u)
    assert len(divided) == 3
    assert_matches(result, posterior.smooth(lag), 1e-9)
    assert result.loglik == pytest.approx(posterior.loglik, rel=1e-9)


@pytest.mark.parametrize("name", ["A", "H", "Q", "R", "P0"])
def test_any_matrix_can_join_two_parts(name, divided):
    model = {each: np.diag([0.5, 0.6, 0.7]) for each in ("A", "H", "Q", "R", "P0")} | {"x0": np.zeros(3)}
    model[name][0, 2] = 0.1
    model[name][2, 0] = 0.1 * (name not in "AH")
    z = np.random.default_rng(0).normal(size=(4, 3))
    assert_matches(lf.smooth(lf.Model(**model), z, backend="numpy"), condition(model, z).smooth(None), 1e-9)
    assert len(divided) == 2


@pytest.mark.parametrize("lag", ["all", pytest.param("2", marks=pytest.mark.slow)])
def test_the_command_writes_the_same_for_parts(lag, divided, lagflow, tmp_path, monkeypatch):
    rng, path = np.random.default_rng(0), tmp_path / "in.csv"
    table = np.column_stack([rng.uniform(0.5, 1, 30).cumsum(), rng.normal(size=(30, 2))])
    table[20, 2] = 99
    np.savetxt(path, table, delimiter=",", header="t,a,b", comments="")
    monkeypatch.setattr(resumable_run, "HEAD_ROWS", 10)
    flags = ["--model", "level", "--season", 7, "--harmonics", 1, "--time", "t", "--gate", 6, "--lag", lag]
    flags += ["--measurement-std", "1.5,2", "--process-std", 0.3, "--seasonal-std", 0.1, "--backend", "numpy"]
    apart = lagflow("smooth", path, *flags)
    assert (apart[0], len(divided)) == (0, 2), apart[2]
    monkeypatch.setattr(independent_parts, "FEWEST_STATES", 99)
    whole = lagflow("smooth", path, *flags)
    assert apart[2] == whole[2]
    assert "1 rejected" in whole[2]
    np.testing.assert_allclose(
        *(np.loadtxt(run[1].splitlines()[1:], delimiter=",") for run in (apart, whole)), atol=1e-8
    )


def test_a_filter_absorbs_many_diffuse_unknowns(monkeypatch):
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    n, z, absorbed, absorb = 8, np.random.default_rng(0).normal(size=(150, 1)), [], forward_pass.absorb_unknowns
    monkeypatch.setattr(forward_pass, "absorb_unknowns", lambda *given: absorbed.append(absorb(*given)) or absorbed[-1])
    A, H, Q = np.eye(n, k=-1), np.eye(1, n), np.diag([0.01, *[0] * (n - 1)])
    A[0], z[5:70] = -1, np.nan  # A dummy seasonal, which the rows before the gap do not determine.
    peer = KalmanFilter(1, n, transition=A, design=H, selection=np.eye(n), state_cov=Q, obs_cov=[[2]])
    peer.bind(z)
    peer.initialize_diffuse()
    expected, model = peer.filter(), lf.Model(A, H, Q, 2)
    result = lf.smooth(model, z, lag=0, backend="numpy")
    assert absorbed == [False, True]
    np.testing.assert_allclose(result.mean[100:], expected.filtered_state.T[100:], atol=1e-10)
    np.testing.assert_allclose(result.cov[100:], expected.filtered_state_cov.T[100:], atol=1e-10)
    assert result.loglik == pytest.approx(expected.llf, abs=1e-8)
    np.testing.assert_array_equal(stream(lf.Smoother(model, 0, backend="numpy"), 0, z).mean, result.mean)
