"""The functions of a nonlinear model see the user's rows, and no others."""

import numpy as np
import pytest
from reference import Moments, assert_matches, condition, stack

import lagflow as lf

Z, U = np.array([1.0, 0.4, np.nan, 0.9, 0.2, 0.5]), np.array([2.0, 3, 1.5, 4, 2.5, 5])
LINEAR = {
    "A": (1 / U).reshape(-1, 1, 1),
    "H": (2 / U).reshape(-1, 1, 1),
    "Q": [[1]],
    "R": [[2]],
    "x0": [1],
    "P0": [[3]],
}
EXPECTED = condition(LINEAR, Z[:, None])
seen = {"f": [], "h": []}


def divided(name, factor):
    def function(x, u):
        seen[name].append(u.item())
        return [factor * x.item() / u.item()]

    return function


MODEL = lf.NonlinearModel(divided("f", 1), divided("h", 2), 1, 2, [1], 3, controls=1)


@pytest.fixture(autouse=True)
def forget():
    for inputs in seen.values():
        inputs.clear()


def assert_saw_each_row_in_turn(times=1):
    """The last input leads out of the data, so f has no use for it."""
    assert seen["f"] == np.repeat(U[:-1], 3).tolist() * times
    assert seen["h"] == np.repeat(U, 3).tolist() * times


@pytest.mark.parametrize("method", ["extended", "unscented"])
@pytest.mark.parametrize(
    ("lag", "structure"),
    [(2, None), (5, None), pytest.param(3, "backward_window", marks=pytest.mark.slow), (None, None)],
)
def test_smooth(method, lag, structure):
    result = lf.smooth(MODEL.replace(method=method), Z, lag, u=U, structure=structure, backend="numpy")
    assert_matches(result, EXPECTED.smooth(lag), 1e-8)
    assert_saw_each_row_in_turn()


def test_a_flush_and_the_steps_after_it(backend):
    live = lf.Smoother(MODEL, 2, backend=backend)
    early = [*filter(None, map(live.step, Z[:3], U[:3])), *live.flush()]
    late = [*filter(None, map(live.step, Z[3:], U[3:])), *live.flush()]
    assert_matches(stack(early), Moments(EXPECTED.means[2, :3], EXPECTED.covs[2, :3]), 1e-8)
    assert_matches(stack(late), Moments(*(part[3:] for part in EXPECTED.smooth(2))), 1e-8)
    assert_saw_each_row_in_turn()


@pytest.mark.slow
def test_robust_weights_with_a_lag():
    lf.smooth(MODEL, Z, 2, u=U, robust=True)
    live = lf.Smoother(MODEL, 2, robust=True)
    assert len([*filter(None, map(live.step, Z, U)), *live.flush()]) == len(Z)
    assert (set(seen["f"]), set(seen["h"])) == (set(U[:-1]), set(U))


def test_many_series():
    panel = lf.smooth(MODEL, np.tile(Z[:, None], (3, 1, 1)), 2, u=U)
    assert not panel.failures
    assert_matches(panel[2], EXPECTED.smooth(2), 1e-8)
    assert sorted(seen["h"]) == sorted(np.repeat(U, 9))


def test_the_state_is_not_moved_out_of_its_domain_before_or_after_the_data():
    def drain(level):
        assert level[0] > 0
        return level - np.sqrt(level)

    tank = lf.NonlinearModel(drain, lambda x: x, 0.01, 0.01, [0], 100)
    assert lf.smooth(tank, [4.0, 2.0, 0.6], 4, backend="numpy").mean[:, 0] == pytest.approx([4, 2, 0.6], abs=0.02)


def test_a_forecast_without_its_last_input():
    options = {"u": U[:4], "backend": "numpy"}
    with pytest.warns(lf.LagflowWarning, match="h depends on u"):
        ahead = lf.forecast(MODEL, Z[:4], 2, future_u=U[4:5], **options)
    assert ahead.mean[-1] == pytest.approx(EXPECTED.means[3, 5])
    assert ahead.z_mean[-1] == pytest.approx(2 * EXPECTED.means[3, 5] / U[4])
    assert lf.forecast(MODEL, Z[:4], 2, future_u=U[4:], **options).z_mean[-1] == pytest.approx(
        2 * ahead.mean[-1] / U[5]
    )
    plain = lf.forecast(MODEL.replace(h=lambda x, u: x), Z[:4], 1, **options)
    assert plain.z_mean == pytest.approx(plain.mean)
    assert set(seen["f"] + seen["h"]) <= set(U)


def test_a_table_of_very_many_short_series(tmp_path):
    lines = [f"{key},{z},{u}" for key in range(70) for z, u in zip(Z, U, strict=True)]
    (tmp_path / "log.csv").write_text("\n".join(["key,z,u", *lines]))
    panel = lf.smooth(MODEL, lf.read_table(tmp_path / "log.csv", by="key", control="u"), 2)
    assert_matches(panel[69], EXPECTED.smooth(2), 1e-8)
    assert_saw_each_row_in_turn(70)
