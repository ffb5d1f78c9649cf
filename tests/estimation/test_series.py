"""Many series in one call, against each series alone and against Gaussian conditioning."""

import pickle
import threading

import numpy as np
import pytest
from reference import assert_matches, condition, random_problem

import lagflow as lf
from lagflow.estimation.parallel.shared_gains import BUNDLE
from lagflow.support.interrupts import run_each

pytestmark = pytest.mark.sweep(3)

ARGUMENTS = random_problem(0, 3, 2, controls=1, correlated=True).model
MODEL = lf.Model(**ARGUMENTS)
PLANT = lf.ContinuousModel(F=[[0, 1], [0, 0]], H=[[1, 0]], Q=np.eye(2), R=1, x0=[0, 0], P0=np.eye(2))
MANY = 2 * BUNDLE + 5


def noise(*shape, gaps=0.0, seed=0):
    rng = np.random.default_rng([seed, *shape])
    return np.where(rng.random(shape) < gaps, np.nan, rng.normal(size=shape))


def assert_same(found, expected):
    np.testing.assert_allclose(found.mean, expected.mean, rtol=1e-12, atol=1e-12)
    if expected.cov is not None:
        np.testing.assert_allclose(found.cov, expected.cov, rtol=1e-12, atol=1e-13)
    np.testing.assert_allclose(found.loglik, expected.loglik, rtol=1e-12)
    np.testing.assert_array_equal(found.rejected, expected.rejected)


def check(model, z, lag=None, own=None, **options):
    many = lf.smooth(model, z, lag, **own or {}, **options)
    assert (len(many), many.failures) == (len(z), {})
    for i, found in enumerate(many):
        assert_same(found, lf.smooth(model, z[i], lag, **{k: each[i] for k, each in (own or {}).items()}, **options))
    return many


@pytest.mark.parametrize("lag", [0, 2, None])
def test_a_series_axis(lag, backend):
    z, u = noise(20, 9, 2, gaps=0.2), noise(20, 9, 1)
    many = lf.smooth(MODEL, z, lag, u=u, backend=backend)
    assert (many.mean.shape, many.cov.shape, many.std.shape) == ((20, 9, 3), (20, 9, 3, 3), (20, 9, 3))
    for i in range(20):
        exact = condition(ARGUMENTS, z[i], u[i])
        assert_matches(many[i], exact.smooth(lag), tolerance=1e-9)
        assert many.loglik[i] == pytest.approx(exact.loglik, rel=1e-11)


@pytest.mark.parametrize("P0", [ARGUMENTS["P0"], 1e12 * np.eye(3), "diffuse"], ids=["plain", "huge", "diffuse"])
@pytest.mark.parametrize("lag", [0, 2, 6, None])
def test_series_with_the_same_gaps_share_their_covariances(lag, P0):
    z = noise(MANY, 10, 2) + 0 * noise(10, 2, gaps=0.25)
    many = lf.smooth(model := MODEL.replace(P0=P0), z, lag, u=(u := noise(MANY, 10, 1)), backend="numpy")
    assert many.cov.strides[0] == 0
    assert not many.cov.flags.writeable
    for i in (0, BUNDLE - 1, BUNDLE, MANY - 1):
        assert_same(many[i], lf.smooth(model, z[i], lag, u=u[i], backend="numpy"))


def test_shared_and_own_gaps_in_one_call():
    z = noise(2 * MANY + 3, 30, 2)
    z[::2, 4], z[1, 7, 0] = np.nan, np.nan
    many = check(MODEL, z, u=noise(30))
    assert many.cov.flags.writeable
    assert_same(pickle.loads(pickle.dumps(many))[-1], many[len(z) - 1])


def test_gains_that_follow_the_data_are_not_shared():
    model = lf.NonlinearModel(f=np.sin, h=lambda x: x + x**3, Q=1, R=1, x0=[0.5], P0=1)
    many = check(model, noise(MANY, 3, 1), 0, backend="numpy")
    assert many.cov[0, -1] != many.cov[1, -1]


@pytest.mark.parametrize("cov", [True, False])
def test_adaptive_gains_are_not_shared(cov):
    model = lf.Model(A=0.9, H=1, Q=1, R=1, P0=1)
    check(model, noise(MANY, 4, 1), 1, structure="adaptive", cov=cov, backend="numpy")


def test_unequal_lengths():
    lengths = [7, 0, 1, 7, 30, 7]
    z, u = ([noise(n, width, gaps=gaps, seed=i) for i, n in enumerate(lengths)] for width, gaps in ((2, 0.2), (1, 0)))
    many = check(MODEL, z, 2, {"u": u})
    assert [each.shape for each in many.std] == [(n, 3) for n in lengths]


@pytest.mark.parametrize("count", [1, 3])
def test_flat_series_of_one_length(count):
    z, model = noise(count, 6), random_problem(0, 2, 1).model
    many = lf.smooth(lf.Model(**model), list(z), backend="numpy")
    assert len(many) == count
    for found, series in zip(many, z, strict=True):
        assert_matches(found, condition(model, series[:, None]).smooth(), tolerance=1e-9)


def test_arrays_that_can_be_the_rows_of_one_series_are_that():
    level = lf.models.level(measurement_std=1, process_std=1)
    for model, z in ((PLANT, noise(5, 1)), (level, noise(5, 1)), (level, noise(5, 3))):
        found = lf.smooth(model, list(z), dt=1, backend="numpy")
        np.testing.assert_array_equal(found.mean, lf.smooth(model, z, dt=1, backend="numpy").mean, strict=True)


@pytest.mark.parametrize("function", [lf.fixed_point, lf.all_lags, lf.forecast, lf.sample])
def test_what_takes_one_series_says_so(function, tmp_path):
    (path := tmp_path / "log.csv").write_text("id,z\na,1\nb,2\n")
    for z in (noise(3, 4, 1), list(noise(3, 4)), [noise(3), noise(4)], lf.read_table(path, by="id")):
        with pytest.raises(lf.DataError, match=f"{function.__name__} takes one series at a time"):
            function(PLANT, z, 1, dt=1)


def test_times_and_noise_shared_or_for_each_series():
    z, t = noise(5, 8, 1, gaps=0.2), np.cumsum(np.abs(noise(5, 8)), axis=1)
    t[1], t[2] = np.arange(8), 2 * np.arange(8)
    check(PLANT, z, own={"t": t}, backend="numpy")
    check(PLANT, z, 2, t=t[0], backend="numpy")
    check(PLANT, z, own={"R": t + 1}, dt=0.5, backend="numpy")
    check(PLANT, z, R=t[0], dt=0.5, backend="numpy")
    check(PLANT, [z[0, :5, 0], z[1, :, 0]], own={"t": [t[0, :5], t[1]]}, backend="numpy")
    with pytest.raises(lf.DataError, match="t is given for 4 series, but z has 5"):
        lf.smooth(PLANT, z, t=t[:4])


def test_a_gate_and_angles():
    z = (358 + noise(18, 12, 1)) % 360
    z[3, 6] = 180
    model = lf.Model(A=1, H=1, Q=1, R=1, x0=358, P0=1)
    many = check(model, z, 2, gate=6, angles=360, backend="numpy")
    assert np.argwhere(many.rejected).tolist() == [[3, 6, 0]]


def test_a_users_structure_is_compiled_once(monkeypatch):
    from lagflow.estimation.passes import jobs

    blocks = {"mean": {"type": "filter", "in": "z", "b": [0.5, 0.5], "a": [1]}}
    structure, made, engine = lf.Diagram(inputs={"z": 1}, blocks=blocks, outputs={"x": "mean"}), [], jobs.Engine
    monkeypatch.setattr(jobs, "Engine", lambda *given: made.append(given) or engine(*given))
    z = noise(MANY, 5, 1)
    many = lf.smooth(lf.Model(A=1, H=1, Q=1, R=1), z, 0, structure=structure, cov=False, backend="numpy")
    np.testing.assert_allclose(many.mean[:, 1:], (z[:, 1:] + z[:, :-1]) / 2)
    assert many.cov is None
    assert len(made) <= 2  # Two threads may both find that there is none yet.


def test_a_list_of_frames():
    pd = pytest.importorskip("pandas")
    frames = [pd.DataFrame({"when": np.arange(n) ** 1.5, "height": noise(n)}) for n in (6, 9)]
    many = check(lf.models.level(measurement_std=1, process_std=2), frames, t="when", backend="numpy")
    assert list(many[1].to_frame().columns) == ["when", "height", "height_std"]
    with pytest.raises(lf.DataError, match=r"estimates\[0\].to_frame"):
        many.to_frame()


@pytest.mark.parametrize("gaps", [0, 0.2], ids=["bundled", "apart"])
def test_a_bad_series_is_named_and_loses_no_other(gaps):
    z, u = noise(MANY + 3, 30, 2, gaps=gaps), noise(30)
    z[0, 1, 1], z[20, 3, 0], z[21] = -np.inf, np.inf, 1.7e308 * (-1) ** np.arange(30)[:, None]
    with pytest.warns(lf.LagflowWarning, match=r"3 of 40 series(.|\n)*series 20: z is infinite at row 3, column 0"):
        many = lf.smooth(MODEL, z, u=u)
    assert list(many.failures) == [0, 20, 21]
    for i in range(len(z)):
        if i in many.failures:
            assert all(np.isnan(each[i]).all() for each in (many.mean, many.cov, many.loglik))
        else:
            assert_same(many[i], lf.smooth(MODEL, z[i], u=u))


def test_malformed_series_in_a_list():
    good = noise(4, 1)
    with pytest.warns(lf.LagflowWarning, match="3 of 4"):
        many = lf.smooth(PLANT, [noise(4, 3), None, good, [["a"]] * 4], dt=1, backend="numpy")
    assert "shape" in many.failures[0]
    assert "text" in many.failures[3]
    assert_same(many[2], lf.smooth(PLANT, good, dt=1, backend="numpy"))


def test_an_error_is_raised_if_no_series_is_left():
    with pytest.raises(lf.DataError, match=r"^the model has a control matrix B, so u must be given"):
        lf.smooth(MODEL, noise(3, 5, 2))
    with pytest.raises(lf.DataError, match="no series"):
        lf.smooth(MODEL, noise(0, 5, 2))


def test_work_is_spread_over_threads_and_keeps_its_order():
    meeting = threading.Barrier(3)
    assert run_each(lambda item: (meeting.wait(30), item)[1], range(9), threads=3) == list(range(9))
