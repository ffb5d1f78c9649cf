"""What models make of their arguments: copies, params, long chains of formulas, and traced comparisons."""

import cProfile
import functools
import gc
import itertools
import pickle
import random
import weakref

import numpy as np
import pytest

import lagflow as lf
from lagflow.models.linear import replace_unchecked
from lagflow.support.memory_cache import LifetimeCache

WALK = lf.Model(1, 1, 1, 1)


def test_an_unchecked_copy_forgets_what_was_worked_out_for_the_original():
    model = lf.ContinuousModel(F=-0.5, H=1, Q=2, R=1, P0="stationary")
    assert model.typical().R == 1
    changed = replace_unchecked(model, Q=np.array([[6.0]]), R=np.array([[5.0]]))
    assert (changed.typical().R, model.Q) == (5, 2)
    np.testing.assert_allclose([model.P0, changed.P0], [[[2]], [[6]]])  # Q / (2 |F|)


def test_an_unpickled_model_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(WALK)).Q[0, 0] = 2


@pytest.mark.slow
def test_a_result_is_kept_for_one_model_and_goes_with_it():
    cache, model, equal = LifetimeCache(), WALK.replace(), WALK.replace()
    kept = weakref.ref(cache.get(model, "key", lambda: np.ones(1)))
    assert [cache.get(each, "key", lambda: np.zeros(1)) for each in (model, equal)] == [1, 0]
    del model
    gc.collect()
    assert kept() is None


@pytest.mark.parametrize("params", [{1: 2}, {None: 2, "stationary": False}, {("A",): 2}, [1]])
@pytest.mark.parametrize(
    "call",
    [
        lambda params: lf.smooth(WALK, [1, 2], params=params),
        lambda params: lf.smooth(WALK, [1, 2], lag=1, params=params),
        lambda params: lf.smooth(WALK, np.ones((20, 2, 1)), params=params),
        lambda params: lf.fixed_point(WALK, [1, 2], 0, params=params),
        lambda params: lf.all_lags(WALK, [1, 2], 1, params=params),
        lambda params: lf.Smoother(WALK, 1, params=params).step(1),
        lambda params: lf.simulate(WALK, "kalman_filter", 0, params=params),
        lambda params: lf.load("kalman_filter", params=params),
        lambda params: lf.Diagram(params=params),
        lambda params: lf.NonlinearModel(["a"], ["a"], 1, 1, [0], 1, states=["a"], params=params),
        lambda params: lf.fit(WALK, [1, 2, 4], bounds=params, backend="numpy"),
    ],
)
def test_params_that_have_no_names_are_refused(call, params):
    with pytest.raises(lf.LagflowError, match=r"param|bounds"):
        call(params)


def test_a_chain_of_formula_params_takes_linear_work():
    def calls(length):
        params = {f"p{length}_0": 1} | {f"p{length}_{i + 1}": f"p{length}_{i} + 1" for i in range(length)}
        last = f"p{length}_{length}"
        with cProfile.Profile() as profile:
            model = lf.NonlinearModel(["a"], [f"a + {last}"], 1, last, [0], 1, states=["a"], params=params)
            model.params()
        assert model.R.item() == length + 1
        return sum(entry.callcount for entry in profile.getstats())

    calls(1)  # For the imports.
    assert calls(600) < 11 * calls(60)


BINARY = [f"({{}} {sign} {{}})" for sign in ("+", "-", "*", "/", "//", "%", "**", "&", "|", "^", "<", ">=", "==", "!=")]
BINARY += [f"np.{name}({{}}, {{}})" for name in ("add", "maximum", "minimum", "hypot", "arctan2", "logical_or")]
BINARY += ["np.sum([{}, {}])", "sum([{}, {}])", "np.prod([{}, {}])", "np.dot([{0}, {1}], [{1}, {0}])"]
UNARY = ["(-{})", "(+{})", "(~{})", "abs({})"]
UNARY += [f"np.{name}({{}})" for name in ("exp", "cos", "sqrt", "floor", "sign", "fabs", "square", "reciprocal")]
TRUTHS, CONSTANTS = (
    ["(a > 0)", "(b > 0)"],
    ["True", "np.False_", "np.int64(3)", "0", "1", "2", "(-1)", "1.0", "0.5", "b"],
)


def generated(choose, depth):
    """Every part of it reads a state."""
    if not depth:
        return choose(TRUTHS)
    inner = generated(choose, depth - 1)
    if choose([True, False, False]):
        return choose(UNARY).format(inner)
    other = choose([generated(choose, choose(range(depth))), choose(CONSTANTS)])
    return choose(BINARY).format(*choose([(inner, other), (other, inner)]))


def agrees_unless_refused(text):
    """Whether it was traced."""
    function = eval(f"lambda a, b: {text}", {"np": np})
    try:
        with np.errstate(all="ignore"):
            model = lf.NonlinearModel(lambda x: x, lambda x: function(*x), 1, 1, [0, 0], 1, states=["a", "b"]).traced()
    except lf.ModelError:
        return False
    for a, b in itertools.product(np.array([-0.75, 1.5]), np.array([-1.25, 2.0])):
        try:
            with np.errstate(all="raise"):
                expected = float(function(a, b))
        except FloatingPointError:
            continue
        assert model.formulas.value("h", {"a": a, "b": b}).item() == pytest.approx(expected, abs=1e-12), (text, a, b)
    return True


def test_each_operation_on_comparisons_is_traced_as_numpy_has_it_or_refused():
    pairs = [TRUTHS, *((TRUTHS[0], each) for each in CONSTANTS), *((each, TRUTHS[0]) for each in CONSTANTS)]
    texts = [form.format(*pair) for form in BINARY for pair in pairs] + [form.format(TRUTHS[0]) for form in UNARY]
    traced = set(filter(agrees_unless_refused, texts))
    assert "((a > 0) + (b > 0))" not in traced
    assert traced >= {"((a > 0) * (b > 0))", "(1 - (a > 0))", "((a > 0) * b)", "sum([(a > 0), (b > 0)])"}
    assert traced >= {"np.maximum((a > 0), (b > 0))", "((-1) ** (a > 0))", "((a > 0) / 2)"}


@pytest.mark.sweep(10)
@pytest.mark.parametrize("seed", range(10))
def test_generated_arithmetic_on_comparisons_is_traced_as_numpy_has_it_or_refused(seed):
    choose = random.Random(seed).choice
    assert sum(agrees_unless_refused(generated(choose, depth)) for depth in (2, 3) * 200) > 20


@pytest.mark.parametrize(
    "update", [lambda y, x: 0.9 * y + x, lambda y, x: np.sin(y) + y / 3], ids=["used once", "used twice"]
)
def test_a_function_with_a_long_loop_is_traced(update):
    """Written as one formula, either would be far too long."""

    def h(x):
        return functools.reduce(update, [x[0]] * 250)

    model = lf.NonlinearModel(lambda x: x, h, 1, 1, [0], 1, states=["a"]).traced()
    assert model.formulas.value("h", {"a": 0.7}).item() == pytest.approx(h([0.7]), rel=1e-13)
