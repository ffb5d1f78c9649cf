"""The end of a long gap, where later rows shrink a variance by more digits than float64 has."""

import numpy as np
import pytest
from reference import stack
from reference.integrators import integrator_smoother

import lagflow as lf

pytestmark = [pytest.mark.filterwarnings("error::lagflow.LagflowWarning"), pytest.mark.sweep(3)]
MODELS = [None, lf.models.level, lf.models.velocity, lf.models.acceleration]
ACCELERATION = lf.models.acceleration(measurement_std=0.1, process_std=1)
HOUR = np.where((np.arange(3650) < 20) | (np.arange(3650) >= 3620), np.sin(np.arange(3650) / 5), np.nan)


def streamed(live, z, t=None):
    rows = [live.step(value, t=None if t is None else float(t[k])) for k, value in enumerate(z)]
    return stack([row for row in rows if row is not None] + live.flush())


def check(estimates, rows, expected):
    mean, std = expected
    given = np.sqrt(np.diagonal(estimates.cov, axis1=1, axis2=2))[rows]
    np.testing.assert_allclose(given, std, rtol=1e-5)
    known = np.isfinite(std)
    assert (np.abs(estimates.mean[rows] - mean)[known] <= 1e-5 * (std + np.abs(mean))[known]).all()


@pytest.mark.slow
def test_an_hour_at_one_hertz():
    expected = [26.6187, 17.8342, 11.0575, 6.1046, 2.7780, 0.8523]
    np.testing.assert_allclose(lf.smooth(ACCELERATION, HOUR, 10).std[3614:3620, 0], expected, atol=5e-5)
    live = streamed(lf.Smoother(ACCELERATION, 10), HOUR)
    np.testing.assert_allclose(live.cov[3614:3620, 0, 0] ** 0.5, expected, atol=5e-5)


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 60))])
def test_random_gaps(seed):
    rng = np.random.default_rng(seed)
    order, lag, stamped = int(rng.choice([1, 2, 3, 3])), [0, 3, 10, 10, None][rng.integers(5)], bool(seed % 2)
    noises = {"process_std": 10 ** rng.uniform(-2, 1), "measurement_std": 10 ** rng.uniform(-1.5, 1)}
    runs, gaps = rng.integers(1, 15, 3), (10 ** rng.uniform(1, 5 if stamped else 4.3, 2)).astype(int)
    times = np.concatenate(
        [start + np.arange(run) for run, start in zip(runs, np.cumsum([0, *gaps + 15]), strict=True)]
    )
    t = np.union1d(times, times[runs[0]] - np.arange(4)) if stamped else np.arange(times[-1] + 1)
    z = np.where(np.isin(t, times), np.sin(t / 5) + rng.normal(0, noises["measurement_std"], len(t)), np.nan)
    rows = np.flatnonzero(np.isin(t, times[:, None] - [0, 1, 3, 8])).tolist()
    expected = integrator_smoother(order, **noises, t=t, z=z, lag=lag, rows=rows)
    model, t = MODELS[order](**noises), t if stamped else None
    check(lf.smooth(model, z, lag, t=t), rows, expected)
    if lag is not None:
        check(streamed(lf.Smoother(model, lag), z, t), rows, expected)


@pytest.mark.slow
def test_every_entry_point_is_mended(lagflow, tmp_path):
    rows = list(range(3614, 3624))
    mean, std = integrator_smoother(3, 1, 0.1, np.arange(3650), HOUR, 10, rows)
    check(lf.all_lags(ACCELERATION, HOUR, 10)[10], rows, (mean, std))
    check(lf.smooth(ACCELERATION, np.tile(HOUR[:, None], (32, 1, 1)), 10)[31], rows, (mean, std))
    check(lf.fixed_point(ACCELERATION, HOUR, 3616), [10], (mean[2:3], std[2:3]))
    np.testing.assert_allclose(lf.smooth(ACCELERATION, HOUR, 10, cov=False).mean[rows], mean, atol=1e-6)
    (log := tmp_path / "log.csv").write_text("z\n" + "\n".join(map(str, HOUR)) + "\n")
    noises = ("--model", "acceleration", "--measurement-std", 0.1, "--process-std", 1, "--lag", 10)
    code, out, err = lagflow("smooth", log, *noises, "--checkpoint", tmp_path / "state.npz")
    assert (code, "warning" in err) == (0, False)
    np.testing.assert_allclose(np.loadtxt(out.splitlines()[1:], delimiter=",")[rows, 1::2], std, rtol=1e-5)


@pytest.mark.parametrize("saved", [3000, 3621, 3623])
def test_a_checkpoint_holds_the_mending(saved, tmp_path):
    first, second = lf.Smoother(ACCELERATION, 10), lf.Smoother(ACCELERATION, 10)
    for value in HOUR[:saved]:
        first.step(value)
    first.save(tmp_path / "state.npz")
    second.restore(tmp_path / "state.npz")
    np.testing.assert_array_equal(streamed(second, HOUR[saved:]).cov, streamed(first, HOUR[saved:]).cov)


def test_rows_with_their_own_noise():
    live, rows = lf.Smoother(ACCELERATION, 10), list(range(3614, 3624))
    estimates = stack([live.step(value, R=0.01) for value in HOUR][10:])
    check(estimates, rows, integrator_smoother(3, 1, 0.1, np.arange(3650), HOUR, 10, rows))


@pytest.mark.parametrize(
    ("structure", "lag"), [("sliding_window", 10), ("innovation_ladder", 10), ("bryson_frazier", None)]
)
def test_a_structure_that_subtracts_says_so(structure, lag):
    with pytest.warns(lf.LagflowWarning, match=f"{structure} has lost its digits near row"):
        lf.smooth(ACCELERATION, HOUR, lag, structure=structure)
    lf.smooth(ACCELERATION, np.delete(HOUR, range(30, 3620)), lag, structure=structure)
    if lag:
        with pytest.warns(lf.LagflowWarning, match="lost its digits") as caught:
            streamed(lf.Smoother(ACCELERATION, lag, structure=structure), HOUR)
        assert len(caught) == 1


def test_the_warning_names_the_first_row_that_has_lost_its_digits():
    with pytest.warns(lf.LagflowWarning, match="lost its digits") as caught:
        est = lf.smooth(ACCELERATION, HOUR, 10, structure="innovation_ladder")
    rows = list(range(3608, 3616))
    _, std = integrator_smoother(3, 1, 0.1, np.arange(3650), HOUR, 10, rows)
    is_right = np.isclose(np.diagonal(est.cov[rows], axis1=1, axis2=2), std**2, rtol=1e-5, atol=0).all(axis=1)
    assert f"near row {rows[is_right.argmin()]}," in str(caught[0].message)
