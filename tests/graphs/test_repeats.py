"""A repeat means the same whether it stays a loop or is written out."""

import numpy as np
import pytest

import lagflow as lf


def run(repeat, output="line", width=1, **params):
    blocks = {"line": {"type": "repeat", "index": "i", **repeat}}
    diagram = lf.Diagram(params=params, inputs={"u": width}, blocks=blocks, outputs={"y": output})
    return lf.Simulation(diagram, "numpy").run(u=np.ones((3, width)))["y"]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_number_fills_a_wide_link_and_a_tap_scales_it(count):
    blocks = {
        "late": {"type": "delay", "in": "partial"},
        "tap": {"type": "gain", "in": "u", "gain": "taps[i]"},
        "added": {"type": "sum", "in": ["late", "tap"]},
    }
    taps = [1.0, 20.0, 300.0][:count]
    found = run(
        {"count": count, "chain": {"partial": {"first": 0, "next": "added"}}, "blocks": blocks}, width=2, taps=taps
    )
    np.testing.assert_array_equal(found.T, [np.convolve(np.ones(3), taps[::-1])[:3]] * 2)


def summed(term, count):
    return run({"count": count, "chain": {"x": {"first": "0 * u", "next": f"x + {term}"}}}, t=[1, 20, 300])[0, 0]


@pytest.mark.parametrize(
    ("term", "expected"),
    [("t[-1 - i]", 320), ("t.T[0, -1 - i]", 320), ("total(t[i : i + 2])", 341), ("total(ones(i + 1))", 3)],
)
def test_a_stage_number_works_as_a_constant_would(term, expected):
    assert summed(term, 2) == expected


def test_a_stage_number_beyond_a_param_is_refused():
    with pytest.raises(lf.DiagramError, match="index 3 is out of range"):
        summed("t[i]", 4)


def test_a_misspelt_name_is_refused_even_without_stages():
    with pytest.raises(lf.DiagramError, match="Did you mean 'tap'"):
        run({"count": 0, "blocks": {"tap": "u"}}, "line.tapp")


def test_every_stage_of_nested_repeats_has_its_own_noise():
    block = {"type": "noise"}
    for _ in range(4):
        block = {"type": "repeat", "count": 2, "blocks": {"a": block}}
    assert len(np.unique(run(block, "line.a.a.a.a"))) == 3 * 2**4


@pytest.mark.parametrize("count", [1, 4])
def test_only_the_active_stages_run(count, backend):
    line = {"type": "repeat", "count": count, "active": "u", "index": "i", "start": 1}
    line |= {"chain": {"product": {"first": 10, "next": "times"}}, "blocks": {"times": "product * (i + 1)"}}
    outputs = {"last": "line.product", "all": "line.times", "one": f"line[{count}].times"}
    diagram, active = lf.Diagram(inputs={"u": 1}, blocks={"line": line}, outputs=outputs), [-1, 0, 1, 2.5, 4, 9]
    found, products = lf.Simulation(diagram, backend).run(u=active), [10, 20, 60, 240, 1200]
    stages = np.clip(active, 0, count).astype(int)
    assert found["last"].ravel().tolist() == [products[ran] for ran in stages]
    assert found["all"].tolist() == [products[1 : ran + 1] + [0] * (count - ran) for ran in stages]
    assert np.array_equal(found["one"][:, 0], found["all"][:, -1])


def test_a_stage_that_does_not_count_keeps_its_state_up_to_date(backend):
    line = {"type": "repeat", "count": 3, "active": "u", "blocks": {"late": {"type": "delay", "in": "u"}}}
    diagram = lf.Diagram(inputs={"u": 1}, blocks={"line": line}, outputs={"y": "line.late"})
    assert lf.Simulation(diagram, backend).run(u=[2, 1, 3])["y"].tolist() == [[0, 0, 0], [2, 0, 0], [1, 1, 1]]


def test_ranking_is_a_stable_sort_with_nan_last(backend):
    scores = np.random.default_rng(0).integers(0, 9, (20, 15)).astype(float)
    scores[:, 3] = np.nan
    diagram = lf.Diagram(inputs={"u": 15}, blocks={"y": "ranking(u, 6)"}, outputs={"y": "y"})
    assert np.array_equal(lf.Simulation(diagram, backend).run(u=scores)["y"], np.argsort(-scores, kind="stable")[:, :6])
