"""The shipped structures are found optimal, and no longer so with one gain wrong."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from reference.problems import ill_scaled_problem, random_problem

import lagflow as lf

LADDERS = ["innovation_ladder", "correction_ladder", "estimate_ladder", "predictor_ladder", "signal_ladder"]
OTHERS = ["sliding_window", "estimate_fir", "backward_window", "canonical_ladder", "rts", "bryson_frazier"]
STABLE = [*LADDERS, *OTHERS, "fixed_point", "kalman_filter"]
COPYING = ["delayed_innovations", "delayed_inputs"]
CONTINUOUS = ["switched_shared_delay", "switched_pair", "switched_min_delay", "kalman_bucy", "continuous_fixed_point"]
SHIPPED = Path(__file__).parents[3] / "diagrams"
VELOCITY = lf.Model(A=[[1, 1], [0, 1]], H=[[1, 0]], G=[[0.5], [1]], Q=0.01, R=1)


def designed(name, model, lag, **params):
    return lf.load(name, model=model, lag=0 if name.startswith("kalman") else lag, **params)


def random_model(name, seed, stable=True):
    is_canonical = name == "canonical_ladder"
    options = {"controls": seed % 2, "correlated": seed % 3 == 0 and not is_canonical, "stable": stable}
    return lf.Model(
        **random_problem(seed, 2 + seed % 3, 1 + seed % 2, noises=1 if is_canonical else 2, **options).model
    )


def random_continuous_model(name, seed, stable=True):
    rng = np.random.default_rng(seed)
    F = rng.normal(size=(2, 2))
    F -= np.eye(2) * (np.linalg.eigvals(F).real.max() + (0.3 if stable else -0.1))
    S = None if name == "switched_min_delay" else rng.uniform(-0.3, 0.3, (2, 1))
    return lf.ContinuousModel(F, rng.normal(size=(1, 2)), np.eye(2), R_density=1, B=rng.normal(size=(2, 1)), S=S)


@pytest.mark.sweep(11)
@pytest.mark.parametrize(("name", "seed"), [(name, seed) for seed in range(2) for name in STABLE + COPYING])
def test_an_exact_structure_is_optimal(name, seed):
    model = random_model(name, seed, stable=seed != 1 or name in COPYING)
    found = lf.verify(designed(name, model, lag=3 + 2 * seed))
    assert found.verdict == "optimal"
    assert 0 <= found.excess < 1e-20
    np.testing.assert_allclose(found.cov, found.claimed_cov, rtol=0, atol=1e-9 * found.cov.max())


@pytest.mark.sweep(10)
@pytest.mark.parametrize(("name", "seed"), [(name, seed) for seed in range(2) for name in CONTINUOUS])
def test_an_exact_continuous_structure_is_optimal(name, seed):
    model = random_continuous_model(name, seed, stable=not seed)
    found = lf.verify(designed(name, model, lag=20, dt=0.025))
    assert found.verdict == "optimal"
    assert found.excess < 1e-12
    np.testing.assert_allclose(found.cov, found.claimed_cov, rtol=0, atol=1e-6 * found.cov.max())


def seasonal(period):
    A, H, Q = np.eye(period, k=-1), np.zeros((1, period)), np.diag([0.5, 0.01] + [0] * (period - 2))
    A[:2], H[0, :2] = 0, 1
    A[0, 0], A[1, 1:] = 1, -1
    return lf.Model(A, H, Q, 0.7)


def turned_acceleration():
    """Rounding scatters its triple pole by 1e-5, to both sides of the unit circle."""
    T = np.random.default_rng(0).normal(size=(3, 3))
    A = T @ [[1, 0.1, 0.005], [0, 1, 0.1], [0, 0, 1]] @ np.linalg.inv(T)
    return lf.Model(A, np.linalg.inv(T)[:1], T @ np.diag([1e-6, 1e-6, 1]) @ T.T, 1)


HARD = {
    "slow random walk": lf.Model(1, 1, 1e-10, 1),
    "velocity": VELOCITY,
    "acceleration": turned_acceleration(),
    "seasons": seasonal(7),
    "doubling": lf.Model(np.diag([2, 0.95]), [[1, 1]], np.diag([1, 0.01]), 1),
    "exact sensor": lf.Model(VELOCITY.A, VELOCITY.H, np.diag([0.1, 1]), 0),
    "units": lf.Model(**ill_scaled_problem(3, controls=1, decades=6)[0].model),
    "sampled": lf.models.velocity(measurement_std=1, process_std=0.1),
}


@pytest.mark.sweep(10)
@pytest.mark.parametrize("name", ["innovation_ladder", "sliding_window", "bryson_frazier"])
@pytest.mark.parametrize("kind", HARD)
def test_hard_models(kind, name):
    found = lf.verify(lf.load(name, model=HARD[kind], lag=9))
    assert found.verdict == "optimal"
    assert found.excesses.max() < 1e-18


@pytest.mark.slow
@pytest.mark.parametrize(("name", "lag"), [("innovation_ladder", 300), ("sliding_window", 100)])
def test_a_long_lag(name, lag):
    """The plant grows by 1e23 over the ladder's lag."""
    model = lf.Model(np.diag([1.2 if lag == 300 else 1, 0.99]), [[1, 1]], np.diag([1, 0.01]), 1)
    assert lf.verify(lf.load(name, model=model, lag=lag)).verdict == "optimal"


@pytest.mark.slow
def test_rounding_in_the_gains_is_told_from_a_wrong_model():
    """One noise hardly reaches the last of seven fast modes, so the covariance that is inverted is nearly singular."""
    rng = np.random.default_rng(3)
    model = lf.Model(0.1 * rng.normal(size=(7, 7)), rng.normal(size=(2, 7)), 1e3, np.eye(2), G=rng.normal(size=(7, 1)))
    found = lf.verify(lf.load("correction_ladder", model=model))
    assert (found.verdict, 1e-20 < found.excess < 1e-9) == ("optimal", True)
    found = lf.verify(lf.load("innovation_ladder"), truth=lf.Model(0.9, 1, 0.19 + 1e-8, 1))
    assert (found.verdict, found.excess < 1e-14) == ("suboptimal", True)


@pytest.mark.slow
def test_what_rounding_hides_is_not_called_optimal():
    """Through the window's period, this plant grows by 1e15."""
    assert lf.verify(lf.load("sliding_window", model=lf.Model(2, 1, 1, 1), lag=50)).verdict == "unresolved"


@pytest.mark.sweep(4)
@pytest.mark.parametrize(
    ("name", "model", "lag", "verdict"),
    [
        ("delayed_inputs", VELOCITY, 4, "unstable"),
        ("meditch", None, 60, "unstable"),
        ("continuous_unstable", None, 200, "unstable"),
        ("delayed_innovations", lf.Model(1, 1, 1, 1), 4, "marginal"),
    ],
)
def test_a_hidden_mode_is_never_fine(name, model, lag, verdict):
    found = lf.verify(lf.load(name, model=model, lag=lag))
    assert (found.verdict, bool(found), np.isinf(found.excess)) == (verdict, False, verdict == "unstable")
    np.testing.assert_allclose(found.paper_cov, found.claimed_cov, rtol=1e-9, atol=1e-12)
    assert "On paper it is the optimal smoother" in str(found)


@pytest.mark.sweep(4)
@pytest.mark.parametrize(("order", "variance"), [(3, 0.07083), (1, 0.28713), (2, 0.07837), (4, 0.07041)])
@pytest.mark.filterwarnings("ignore::lagflow.LagflowWarning")
def test_pade_has_its_known_excess(order, variance):
    found = lf.verify(lf.load("pade", order=order))
    assert found.verdict == "suboptimal"
    assert (round(found.cov[0, 0], 5), round(found.optimal_cov[0, 0], 8)) == (variance, 0.07034444)
    np.testing.assert_allclose(found.cov, found.claimed_cov, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lagflow.LagflowWarning")
def test_an_error_that_swings_is_averaged_over_every_step():
    found = lf.verify(lf.load("switched_min_delay", order=3))
    np.testing.assert_allclose(found.cov.diagonal(), found.claimed_cov.diagonal(), rtol=1e-4)
    assert "400 instants" in str(found)


def gain_blocks(blocks):
    for block in blocks.values():
        if isinstance(block, dict):
            yield from [block] if block["type"] == "gain" else gain_blocks(block.get("blocks", {}))


def with_each_gain_wrong(name, folder):
    """Copies of a structure's file and of the parts on its signals' way, each with one gain block 0.1% too large."""
    text, parts = (SHIPPED / f"{name}.yaml").read_text(encoding="utf-8"), []
    text = text.replace("$filter_diagram", "linear_filter") if name in ("kalman_filter", "innovation_ladder") else text
    for part in ["linear_filter", "predictor", "accumulator", *["bucy_filter"] * (name in ("kalman_bucy", "pade"))]:
        if f"use: {part}" in text:
            text, parts = text.replace(f"use: {part}", f"use: {part}.yaml"), [*parts, part]
            shutil.copy(SHIPPED / "parts" / f"{part}.yaml", folder)
    (folder / f"{name}.yaml").write_text(text, encoding="utf-8")
    for file in [name, *parts]:
        path = folder / f"{file}.yaml"
        text = path.read_text(encoding="utf-8")
        for number in range(len(list(gain_blocks(yaml.safe_load(text)["blocks"])))):
            data = yaml.safe_load(text)
            block = list(gain_blocks(data["blocks"]))[number]
            block["gain"] = f"1.001 * ({block['gain']})"
            path.write_text(yaml.safe_dump(data, sort_keys=False), encoding="utf-8")
            yield folder / f"{name}.yaml"
        path.write_text(text, encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("name", [*STABLE, *COPYING, "meditch", *CONTINUOUS, "continuous_unstable", "pade"])
@pytest.mark.filterwarnings("ignore::lagflow.LagflowWarning")
def test_every_wrong_gain_that_changes_the_output_is_found(name, tmp_path):
    is_continuous = "dt" in lf.load(name).params and "R_density" in lf.load(name).params
    model = random_continuous_model("switched_min_delay", 0) if is_continuous else random_model(name, 1)
    model = model.replace(B=0 * model.B) if name == "pade" else model  # Its network delays u's effect only roughly.
    lag, steps = (5, {"dt": 0.1}) if is_continuous else (4, {})
    inputs = {port: np.random.default_rng(0).normal(size=(50, size)) for port, size in [("z", model.m), ("u", 1)]}

    def built(source):
        return lf.load(source, model=model, lag=0 if "kalman" in name else lag, stationary=True, **steps)

    def outputs(diagram):
        return lf.Simulation(diagram, backend="numpy").run(**inputs)["x"][25:]

    right, count = lf.verify(built(name)), 0
    for path in with_each_gain_wrong(name, tmp_path):
        found = lf.verify(built(path))
        # Where the right gains are not optimal either, a wrong one shows in the figures.
        if found.verdict != right.verdict or not np.allclose(found.paper_cov, right.paper_cov, rtol=1e-12, atol=0):
            assert not found.optimal
            count += 1
        else:
            np.testing.assert_allclose(outputs(built(path)), outputs(built(name)), rtol=0, atol=1e-10)
    assert count
