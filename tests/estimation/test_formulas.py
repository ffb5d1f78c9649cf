"""Models written as formulas, against Gaussian conditioning, filterpy and the same models in Python."""

import pickle

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from reference import Moments, assert_matches, condition, random_problem, stack
from reference.radar import dragged, radar_jacobian, residual, tracking, unscented_by_filterpy

import lagflow as lf
from lagflow.blocks.symbolic.values import symbol
from lagflow.graphs.formula_calls import DiagramParam
from lagflow.graphs.schema import Spec
from lagflow.runtime.llvm.sparse import known_entries

SHIP = tracking.model.replace(
    f=["x + vx", "vx", "y + vy", "vy"],
    h=["hypot(x, y)", "atan2(y, x)"],
    states=["x", "vx", "y", "vy"],
    method="extended",
)
DRAGGED = SHIP.replace(
    f=["x + vx", "vx - vx * speed / length", "y + vy", "vy - vy * speed / length"],
    params={"speed": "sqrt(vx**2 + vy**2)", "length": 300},
)
_, ECHOES = tracking.voyage(100)


def scalar(f="a", h="a", **options):
    return lf.NonlinearModel([f], [h], **{"Q": 1, "R": 1, "x0": [1], "P0": 1, "states": ["a"]} | options)


def drag_jacobian(x):
    v, jacobian = x[1::2], tracking.MOTION.copy()
    jacobian[1::2, 1::2] -= (np.hypot(*v) * np.eye(2) + np.outer(v, v) / np.hypot(*v)) / 300
    return jacobian


@pytest.mark.parametrize("method", ["extended", pytest.param("unscented", marks=pytest.mark.slow)])
def test_a_linear_model_gives_the_linear_answers(method):
    problem = random_problem(5, n=3, m=2, steps=10, gaps=True, controls=1, noises=2)
    given, expected = dict(problem.model), condition(*problem)
    params = {name: given.pop(name) for name in "ABH"}
    names = {"states": ["a", "b", "c"], "controls": ["push"], "params": params, "method": method}
    model = lf.NonlinearModel("A @ [a, b, c] + B * push", "H @ [a, b, c]", **given, **names)
    for lag in (6, None):
        result = lf.smooth(model, problem.z, lag, u=problem.u, backend="numpy")
        assert_matches(result, expected.smooth(lag), 1e-10)
        assert result.loglik == pytest.approx(expected.loglik, rel=1e-10)
    np.testing.assert_allclose(result.signal, result.mean @ params["H"].T)
    np.testing.assert_allclose(result.signal_std**2, (params["H"] @ result.cov @ params["H"].T).diagonal(0, 1, 2))


def test_the_extended_filter_agrees_with_filterpy():
    peer, means, covs = ExtendedKalmanFilter(4, 2), [], []
    peer.x, peer.P, peer.Q, peer.R = SHIP.x0.copy(), SHIP.P0, SHIP.Q, SHIP.R
    for row in ECHOES:
        peer.update(row, radar_jacobian, tracking.radar, residual=residual)
        means.append(peer.x)
        covs.append(peer.P)
        peer.F = drag_jacobian(peer.x)
        peer.predict()
        peer.x = dragged(means[-1])
    assert_matches(lf.smooth(DRAGGED, ECHOES, 0), Moments(np.array(means), np.array(covs)), 1e-10)


@pytest.mark.slow
def test_the_unscented_smoother_agrees_with_filterpy():
    model = DRAGGED.replace(method="unscented", alpha=0.5, kappa=1)
    assert_matches(lf.smooth(model, ECHOES), unscented_by_filterpy(model, ECHOES, dragged), 1e-8)


@pytest.mark.slow
def test_formulas_agree_with_functions_and_with_their_trace():
    functions = tracking.model.replace(
        f=dragged, method="extended", f_jacobian=drag_jacobian, h_jacobian=radar_jacobian
    )
    expected = lf.smooth(functions, ECHOES[:30], 6, backend="numpy")
    for model in (DRAGGED, functions.traced(), DRAGGED.replace(h=tracking.radar, h_jacobian=radar_jacobian)):
        assert_matches(lf.smooth(model, ECHOES[:30], 6, backend="numpy"), expected, 1e-10)


def slope_of(model, output, x):
    function = DiagramParam(Spec(**model.params()["formula_diagram"])).member(output).member("slope")
    context = lf.blocks.constant([1, 0, 1, 0])
    return function.call((model.n if output == "f" else model.m, model.n), x, lf.blocks.zeros(0), context)


def test_the_compiler_knows_what_is_constant_in_a_jacobian():
    x = symbol((4, 1))
    np.testing.assert_array_equal(slope_of(SHIP, "f", x).data, tracking.MOTION)
    known = known_entries(slope_of(DRAGGED.replace(params={"length": "300"}), "f", x))
    np.testing.assert_array_equal(known, [[1, 1, 0, 0], [0, np.nan, 0, np.nan], [0, 0, 1, 1], [0, np.nan, 0, np.nan]])


@pytest.mark.parametrize(
    ("text", "is_affine"),
    [
        *((text, True) for text in ("3 - a / c", "sin(c) * a if c > 0 else -a", "[1, c].T @ [a, 2]", "c**2")),
        *((text, False) for text in ("a * a", "c / a", "a + floor(a)", "a if a > 0 else 0", "a + (a > c)", "abs(a)")),
        ("solve(a * eye(5), ones(5))[0]", False),
    ],
)
def test_sigma_points_are_spared_only_for_a_straight_line(text, is_affine):
    params = scalar(text, controls=["c"], method="unscented").params()
    assert (params.get("motion_diagram") == "tangent") == is_affine


NUMPY = {
    "a + b": np.add, "a - b": np.subtract, "a * b": np.multiply, "a / b": np.divide, "a**b": np.power, "a % b": np.mod,
    "a // b": np.floor_divide, "atan2(a, b)": np.arctan2, "hypot(a, b)": np.hypot, "max(a, b)": np.maximum,
    "min(a, b)": np.minimum, "-a": np.negative, "abs(a)": np.abs, "sqrt(a)": np.sqrt, "log(a)": np.log,
    "sin(a)": np.sin, "cos(a)": np.cos, "tan(a)": np.tan, "tanh(a)": np.tanh, "asin(a)": np.arcsin,
    "floor(a)": np.floor, "sign(a)": np.sign, "round(a)": np.round, "a**-3": lambda a: a**-3,
    "exp(a)": np.exp, "acos(a)": np.arccos,
    "clip(a, -0.5, b)": lambda a, b: np.clip(a, -0.5, b), "wrap(a, b)": lambda a, b: a - b * np.round(a / b),
    "(a * b if a < b else b)": lambda a, b: a * b if a < b else b,
    "solve([[2, a], [b, 3]], [a, 1])[0]": lambda a, b: np.linalg.solve([[2, a], [b, 3]], [a, 1])[0],
}  # fmt: skip


@pytest.mark.parametrize("text", NUMPY)
def test_a_derivative_agrees_with_differences_at_random_points(text):
    """The operands are functions of both states, so that the chain rule is tried too."""
    named = {"a": "p * cos(q)", "b": "q + p**2 / 3"}
    model = lf.NonlinearModel(["p", "q"], [text], 1, 1, [0, 0], 1, states=["p", "q"], params=named)
    checked = 0

    def function(p, q):
        return NUMPY[text](*(p * np.cos(q), q + p**2 / 3)[: 1 + ("b" in text.replace("abs", ""))])

    for point in np.random.default_rng(len(text)).uniform(-1.5, 1.5, (20, 2)):
        with np.errstate(invalid="ignore"):
            expected = [(function(*point + step) - function(*point - step)) / 2e-7 for step in 1e-7 * np.eye(2)]
        if np.isfinite(expected).all():
            slope = slope_of(model, "h", lf.blocks.constant(point))
            np.testing.assert_allclose(slope.data[0], expected, rtol=1e-5, atol=1e-7)
            checked += 1
    assert checked >= 5


@pytest.mark.slow
def test_drag_has_a_slope_at_rest():
    still = DRAGGED.replace(x0=[-800, 0, 300, 0])
    expected = lf.smooth(SHIP.replace(x0=still.x0), ECHOES[:2], backend="numpy")
    assert_matches(lf.smooth(still, ECHOES[:2], backend="numpy"), expected, 1e-12)
    power = lf.smooth(scalar("a - abs(a)**1.5", x0=[0]), [None, None], backend="numpy")
    assert power.cov.ravel().tolist() == [1, 2]


@pytest.mark.slow
def test_a_formula_with_a_loop_inside_the_loop_over_the_points(backend):
    M = np.random.default_rng(0).normal(size=(5, 5)) + 4 * np.eye(5)
    options = {"Q": 1, "R": 1, "x0": [1], "P0": 1, "method": "unscented"}
    model = scalar("solve(M + a**2 * eye(5), a * ones(5))[0]", params={"M": M}, **options)
    twin = lf.NonlinearModel(lambda a: np.linalg.solve(M + a**2 * np.eye(5), a * np.ones(5))[0], lambda a: a, **options)
    z = [1.0, 0.3, 0.8]
    assert_matches(lf.smooth(model, z, 0, backend=backend), lf.smooth(twin, z, 0, backend="numpy"), 1e-12)


@pytest.mark.slow
def test_noise_that_depends_on_the_state():
    z, mean, variance, means = [2.0, 3.0, None, 2.5], 1.0, 1.0, []
    for row in z:
        if row is not None:
            mean, variance = mean + variance / (variance + 1) * (row - mean), variance / (variance + 1)
        means.append(mean)
        variance += 0.3 * mean**2
    for noise in ({"Q": "0.3 * a**2"}, {"G": ["a"], "Q": 0.3}, {"G": [["a", "a"]], "Q": "0.15 + 0 * a"}):
        assert lf.smooth(scalar(**noise), z, 0, backend="numpy").mean.ravel() == pytest.approx(means, rel=1e-12)


def test_matrices_of_the_params_are_numbers_and_follow_them():
    model = scalar(Q="q**2", R=[["r**2"]], x0=["2 * q"], params={"q": 2, "r": "q + 1"})
    changed = model.replace(params={"q": 3})
    assert [each.item() for each in (model.Q, model.R, changed.Q, changed.R, changed.x0)] == [4, 9, 9, 16, 6]
    assert pickle.loads(pickle.dumps(changed)) == changed != model


def test_many_formulas():
    names = [f"state{i}" for i in range(400)]
    model = lf.NonlinearModel(
        names, ["state7"], 1, 1, [f"k * {i}" for i in range(400)], 1, states=names, params={"k": 2}
    )
    np.testing.assert_array_equal(model.x0, 2 * np.arange(400))


def test_new_numbers_reuse_the_program(monkeypatch):
    model, z = scalar("k * sin(a)", params={"k": 0.7}), [1.0, 0.5]
    lf.smooth(model, z, 0, backend="numpy")
    monkeypatch.setattr("lagflow.estimation.passes.jobs.flatten", None)
    result = lf.smooth(model.replace(params={"k": 0.4}), [1.0, None], 0, backend="numpy")
    assert result.mean[1] == pytest.approx(0.4 * np.sin(1))


@pytest.mark.slow
def test_a_diagram_with_formulas_is_saved_whole(tmp_path):
    lf.load("innovation_ladder", model=DRAGGED, lag=2).save(tmp_path / "ship.yaml")
    outputs = lf.Simulation(lf.load(tmp_path / "ship.yaml"), "numpy").run(z=ECHOES[:9])
    np.testing.assert_allclose(outputs["x"][2:], lf.smooth(DRAGGED, ECHOES[:9], 2, backend="numpy").mean[:7])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"f": "sin(b)"}, r"f\[0\] = 'sin\(b\)' reads 'b', which does not exist"),
        ({"h": "sine(a)"}, r"h\[0\] = 'sine\(a\)' cannot be used: unknown function 'sine'. Did you mean 'sin'"),
        ({"h": "a^2"}, r"power with \*\*"),
        ({"h": "a +"}, r"h\[0\] = 'a \+' .* valid expression"),
        ({"h": "__import__('os').getcwd()"}, "not allowed"),
        ({"h": "[a, a]"}, r"h\[0\] = '\[a, a\]' must give one number"),
        ({"states": ["a", "b"]}, "f has 1 formula, but it needs one for each of the 2 states"),
        ({"measurements": ["y", "z"]}, "h has 1 formula, but it needs one for each of the 2 measurements"),
        ({"R": np.eye(2)}, r"R must be 1x1 for the 1 formula\(s\) of h"),
        ({"states": None}, "the states need names"),
        ({"states": ["lambda"]}, "a formula cannot read"),
        ({"params": {"a": 1}}, "among the states too"),
        ({"params": {"k": "j", "j": "2 * k"}}, "in terms of itself"),
        ({"params": {"k": "b"}}, "k = 'b' reads 'b'"),
        ({"params": {"k": np.nan}}, "params 'k' must be a finite number"),
        ({"R": "a"}, "R reads 'a'"),
        ({"Q": "log(k)", "params": {"k": -1}}, r"Q = 'log\(k\)' is nan"),
        ({"Q": ["a", "a"]}, "diag"),
        ({"G": ["a"], "Q": np.ones((3, 1, 1))}, "for each row"),
        ({"f_jacobian": np.cos}, "not needed"),
    ],
)
def test_a_bad_formula_is_named(options, message):
    with pytest.raises(lf.ModelError, match=message):
        scalar(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"h": "sqrt(a)"}, r"row 3: h\[0\] = 'sqrt\(a\)' has no finite value or slope at this row"),
        ({"f": "a - 1 + 0 * r + r / 1e9", "params": {"r": "log(a)"}}, r"row 4: f\[0\] = .*, with r = 'log\(a\)', has"),
        ({"Q": "a"}, "row 4: Q is not a covariance"),
        ({"G": "sqrt(a)"}, r"row 4: G = 'sqrt\(a\)' is not finite"),
    ],
)
def test_a_value_outside_the_domain_names_its_formula_and_row(options, message):
    model = scalar(**{"f": "a - 1", "x0": [2.5]} | options)
    with pytest.raises(lf.SimulationError, match=message):
        lf.smooth(model, [None] * 6, 1, backend="numpy")
    assert lf.smooth(model, [None] * 3, 3, backend="numpy").mean[-1] == pytest.approx(0.5)


@pytest.mark.slow
def test_a_smoother_is_left_as_it_was_by_a_row_outside_the_domain():
    live = lf.Smoother(scalar(h="a + log(c)", controls=["c"]), 1)
    live.step(1.0, 1.0)
    with pytest.raises(lf.SimulationError, match="log"):
        live.step(5.0, -1.0)
    expected = condition({"A": [[1]], "H": [[1]], "Q": [[1]], "R": [[1]], "x0": [1], "P0": [[1]]}, [1.0, 2.0])
    assert_matches(stack([live.step(2.0, 1.0), *live.flush()]), expected.smooth(1), 1e-12)


@pytest.mark.slow
def test_a_trace_takes_numpy_as_it_is_written():
    M, offset = np.array([[1, 0.5], [0, -2.0]]), np.array([0.3, -1.0])

    def h(x, u):
        turned = np.array([[np.cos(u[0]), -np.sin(u[0])], [np.sin(u[0]), np.cos(u[0])]]) @ (M @ x - offset)
        first = [np.linalg.norm(turned), np.arctan2(1.0, x[0]), np.maximum(x[1], 0.1), 2 ** x[0], (-2.0) ** 2 * x[0]]
        return np.concatenate([first, np.exp(-x) / (1 + abs(x)), x[0] * offset, [np.cosh(x[1] - 1), 7, x[0] > 0]])

    model = lf.NonlinearModel(lambda x, u: x, h, 0, np.eye(12), [0.4, -0.7], 0, controls=1).traced()
    result = lf.smooth(model, np.full((1, 12), np.nan), u=[0.6], backend="numpy")
    np.testing.assert_allclose(result.signal[0], h(model.x0, [0.6]), rtol=1e-13)


@pytest.mark.parametrize(
    ("h", "message"),
    [
        (lambda x: x if x[0] > 0 else -x, "branches"),
        (lambda x: float(x[0]), "plain number"),
        (lambda x: [x[0], x[0]], "must return 1 number"),
        (lambda x: None, "None"),
    ],
)
def test_what_cannot_be_traced_is_refused(h, message):
    with pytest.raises(lf.ModelError, match=f"h .*{message}"):
        lf.NonlinearModel(lambda x: x, h, 1, 1, [0], 1).traced()


@pytest.mark.slow
def test_a_function_is_not_traced_unasked():
    gain = [1.0]
    model = lf.NonlinearModel(lambda x: gain[0] * x, lambda x: x, 0, 1, [1], 0)
    frozen, gain[0] = model.traced(), 3.0
    assert [lf.smooth(each, [None] * 2, backend="numpy").mean[1, 0] for each in (model, frozen)] == [3, 1]
