"""Extended and unscented smoothing, against Gaussian conditioning and filterpy."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from reference import Moments, assert_matches, condition, random_problem, stream
from reference.radar import dragged, radar_jacobian, residual, tracking, unscented_by_filterpy

import lagflow as lf

pytestmark = pytest.mark.sweep(3)

LINEAR = random_problem(5, n=3, m=2, steps=10, gaps=True, controls=1, noises=2)
METHODS = ["extended", "unscented"]


def disguised(problem, **options):
    given = dict(problem.model)
    A, B, H = (given.pop(name) for name in "ABH")
    return lf.NonlinearModel(lambda x, u: A @ x + B @ u, lambda x, u: H @ x, **given, controls=1, **options)


def scalar(f=lambda x: x, h=lambda x: x, **options):
    return lf.NonlinearModel(f, h, **{"Q": 1, "R": 1, "x0": [1], "P0": 1} | options)


@pytest.mark.sweep(2)
@pytest.mark.parametrize("method", METHODS)
def test_a_linear_model_gives_the_linear_answers(method, backend):
    model, expected, (_, z, u) = disguised(LINEAR, method=method), condition(*LINEAR), LINEAR
    for lag in (3, None):
        result = lf.smooth(model, z, lag, u=u, backend=backend)
        assert_matches(result, expected.smooth(lag), 1e-9)
        assert result.loglik == pytest.approx(expected.loglik, rel=1e-9)
    assert_matches(stream(lf.Smoother(model, 3, backend=backend), 3, z, u), expected.smooth(3), 1e-9)
    point = lf.fixed_point(model, z, 2, u=u, backend="numpy")
    assert_matches(point, Moments(expected.means[2:, 2], expected.covs[2:, 2]), 1e-9)


@pytest.mark.parametrize(
    "structure",
    [
        "correction_ladder", "estimate_ladder", "estimate_fir", "delayed_innovations", "delayed_inputs",
        "backward_window", "sliding_window", "rts",
    ],
)  # fmt: skip
def test_the_structures_agree_on_a_nonlinear_model(structure):
    model = scalar(lambda x: 0.8 * x + np.sin(x) / 3, lambda x: x + x**3 / 10, method="unscented")
    z, lag = [1.2, 0.3, None, -1.0, 2.5, 0.7, 0.1], None if structure == "rts" else 2
    expected = lf.smooth(model, z, lag, backend="numpy")
    assert_matches(lf.smooth(model, z, lag, structure=structure, backend="numpy"), expected, 1e-9)


def test_a_huge_prior_and_a_state_without_noise():
    given = LINEAR.model | {"P0": np.diag([1e6, 1, 0]), "G": np.eye(3, 2), "A": np.triu(LINEAR.model["A"])}
    problem = LINEAR._replace(model=given, z=LINEAR.z[:6], u=LINEAR.u[:6])
    expected = condition(*problem, exact=True).smooth(1)
    for method in METHODS:
        assert_matches(
            lf.smooth(disguised(problem, method=method), problem.z, 1, u=problem.u, backend="numpy"), expected, 1e-6
        )


@pytest.mark.parametrize(("move", "scaling"), [(tracking.move, {}), (dragged, {"alpha": 0.5, "kappa": 1})])
def test_unscented_tracking_agrees_with_filterpy(move, scaling):
    _, z = tracking.voyage(100)
    assert np.abs(np.diff(z[:, 1])).max() > 6, "the bearing must wrap"
    model = tracking.model.replace(f=move, **scaling)
    assert_matches(lf.smooth(model, z), unscented_by_filterpy(model, z, move), 1e-8)


@pytest.mark.parametrize(("exact", "tolerance"), [(True, 1e-10), (False, 1e-6)])
def test_extended_tracking_agrees_with_filterpy(exact, tolerance):
    _, z = tracking.voyage(100)
    jacobians = {"f_jacobian": lambda _: tracking.MOTION, "h_jacobian": radar_jacobian} if exact else {}
    model, peer = tracking.model.replace(method="extended", **jacobians), ExtendedKalmanFilter(4, 2)
    peer.x, peer.P, peer.Q, peer.R, peer.F = model.x0.copy(), model.P0, model.Q, model.R, tracking.MOTION
    means, covs = [], []
    for row in z:
        peer.update(row, radar_jacobian, tracking.radar, residual=residual)
        means.append(peer.x)
        covs.append(peer.P)
        peer.predict()
    assert_matches(lf.smooth(model, z, 0), Moments(np.array(means), np.array(covs)), tolerance)


@pytest.mark.parametrize("method", METHODS)
def test_a_lag_reduces_the_tracking_error(method):
    states, z = tracking.voyage()
    model = tracking.model.replace(method=method)
    filtered, lagged = (tracking.position_error(lf.smooth(model, z, lag), states) for lag in (0, 10))
    assert lagged < 0.8 * filtered


def test_the_gate_knows_the_angles():
    _, z = tracking.voyage(100)
    z[70, 0] += 200
    assert np.argwhere(lf.smooth(tracking.model, z, 0, gate=5, backend="numpy").rejected).tolist() == [[70, 0]]


def test_an_exception_reaches_the_caller_and_the_smoother_goes_on(backend):
    failure, armed = KeyError("off the chart"), []

    def sensor(x):
        if armed:
            raise armed.pop()
        return x

    live = lf.Smoother(scalar(h=sensor), 1, backend=backend)
    live.step(1.0)
    armed.append(failure)
    with pytest.raises(KeyError) as caught:
        live.step(50.0)
    assert caught.value is failure
    assert caught.traceback[-1].name == "sensor"
    expected = lf.smooth(lf.Model(1, 1, 1, 1, 1, 1), [1.0, 2.0], backend="numpy")
    assert live.step(2.0).mean == pytest.approx(expected.mean[0], rel=1e-9)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"h": lambda x: [1, 2]}, lf.ModelError, r"h must return an array of shape \(1,\), but it returned \(2,\)"),
        ({"f": lambda x: None}, lf.ModelError, "f must return .* None"),
        ({"h": lambda x: "far"}, lf.ModelError, "the result of h must hold real numbers"),
        ({"f_jacobian": lambda x: np.eye(2)}, lf.ModelError, r"f_jacobian must return an array of shape \(1, 1\)"),
        ({"h": lambda x: x * np.nan}, lf.SimulationError, r"h returned \[nan\] for x = \[1.0\]"),
    ],
)
def test_bad_results(options, error, message, backend):
    with pytest.raises(error, match=message):
        lf.smooth(scalar(**options), [1.0, 2.0], 0, backend=backend)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"f": [[1]]}, "f must be a function"),
        ({"P0": "diffuse"}, "P0 must be finite"),
        ({"method": "unscnted"}, "Did you mean 'unscented'"),
        ({"angles": {3: 360}}, "angles names 3"),
        ({"angles": {0: -1}}, "period"),
        ({"kappa": -1}, "kappa above -1"),
        ({"Q": np.eye(2)}, "Q must be 1x1"),
    ],
)
def test_bad_models(options, message):
    with pytest.raises(lf.ModelError, match=message):
        scalar(**options)


@pytest.mark.parametrize("options", [{"structure": "predictor_ladder"}, {"stationary": True}])
def test_what_needs_matrices_is_refused(options):
    with pytest.raises(lf.DiagramError, match="needs the matrices of a linear model"):
        lf.smooth(scalar(), [1.0, 2.0], 1, **options)


def test_it_has_no_file(tmp_path):
    with pytest.raises(lf.ModelError, match="Python functions"):
        scalar().save(tmp_path / "model.yaml")


def test_a_checkpoint_resumes(tmp_path):
    z = [1.0, 0.5, 2.0, 1.5]
    first, second = (lf.Smoother(scalar(np.sin), 1, backend="numpy") for _ in range(2))
    for row in z[:3]:
        first.step(row)
    first.save(tmp_path / "state.npz")
    second.restore(tmp_path / "state.npz")
    assert second.step(z[3]).mean == first.step(z[3]).mean
