"""Seeded random diagrams against a direct, recursive reading of their equations."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

import lagflow as lf

STEPS = 12


def random_diagram(seed):
    """Blocks read any earlier block directly, and delays read any block at all, which makes loops."""
    rng = np.random.default_rng(seed)
    widths = {"u": int(rng.choice([1, 2, 3, 5, 14])), "g": 1}
    blocks = {}
    delays = {f"d{i}": widths["u"] if i else int(rng.integers(1, 9)) for i in range(3)}
    widths |= delays
    for i in range(10):
        source = str(rng.choice(list(widths)))
        width, name = widths[source], f"b{i}"
        match rng.integers(5):
            case 0:
                width = int(rng.choice([1, 2, 4, 7, 13]))
                block = {"type": "gain", "in": source, "gain": rng.normal(size=(width, widths[source])) / 3}
            case 1:
                others = rng.choice([each for each in widths if widths[each] == width], 2)
                block = {"type": "sum", "in": [source, f"-{others[0]}", f"+{others[1]}"]}
            case 2:
                block = {"type": "filter", "in": source, "b": rng.normal(size=3), "a": [2, rng.normal(), 0.1]}
            case 3:
                block = {"type": "gain", "in": source, "gain": "g"}
            case _:
                stage = {
                    "late": {"type": "delay", "in": "link"},
                    "tap": {"type": "gain", "in": source, "gain": "1 / (i + 1)"},
                    "added": {"type": "sum", "in": ["late", "tap"]},
                }
                chain = {"link": {"first": source, "next": "added"}}
                block = {"type": "repeat", "count": int(rng.integers(5)), "index": "i", "chain": chain, "blocks": stage}
        blocks[name], widths[name] = block, width
    for name, width in delays.items():
        source = f"b{rng.integers(10)}"
        blocks[f"to_{name}"] = {"type": "gain", "in": source, "gain": rng.normal(size=(width, widths[source])) / 4}
        blocks[name] = {"type": "delay", "in": f"to_{name}", "steps": int(rng.integers(1, 4)), "initial": rng.normal()}
    inputs = {"u": rng.normal(size=(STEPS, widths["u"])), "g": rng.normal(size=(STEPS, 1))}
    keys = {"inputs": {"u": widths["u"], "g": 1}, "blocks": blocks, "outputs": {name: name for name in blocks}}
    return keys, inputs, widths


def by_definition(blocks, inputs, widths):
    @cache
    def at(name, k):
        if name[0] in "+-":
            return at(name[1:], k) * (-1 if name[0] == "-" else 1)
        if name in inputs:
            return inputs[name][k]
        block = blocks[name]
        match block["type"]:
            case "sum":
                return sum(at(each, k) for each in block["in"])
            case "gain" if isinstance(block["gain"], str):
                return at("g", k) * at(block["in"], k)
            case "gain":
                return block["gain"] @ at(block["in"], k)
            case "delay":
                early = k < block["steps"]
                return np.full(widths[name], block["initial"]) if early else at(block["in"], k - block["steps"])
            case "filter":
                return lfilter(block["b"], block["a"], [at(block["in"], j) for j in range(k + 1)], axis=0)[-1]
        taps = [*(1 / (i + 1) for i in reversed(range(block["count"]))), 1]
        return sum(tap * at(block["chain"]["link"]["first"], k - age) for age, tap in enumerate(taps) if age <= k)

    return {name: np.array([at(name, k) for k in range(STEPS)]) for name in blocks}


def assert_same(actual, expected):
    assert actual.keys() == expected.keys()
    for name in expected:
        np.testing.assert_allclose(actual[name], expected[name], rtol=1e-11, atol=1e-12, err_msg=name)


@pytest.mark.sweep(6)
@pytest.mark.parametrize("seed", range(16))
def test_random_diagram(seed, backend, tmp_path):
    keys, inputs, widths = random_diagram(seed)
    expected = by_definition(keys["blocks"], inputs, widths)
    simulation = lf.Simulation(diagram := lf.Diagram(**keys), backend)
    assert_same(simulation.run(**inputs), expected)

    simulation.reset()
    stepped = [simulation.step(**{name: rows[k] for name, rows in inputs.items()}) for k in range(5)]
    assert_same({name: [row[name] for row in stepped] for name in expected}, {k: v[:5] for k, v in expected.items()})

    # The rest is run by the interpreter, from a saved file with its blocks in another order.
    names = np.random.default_rng(seed).permutation(list(keys["blocks"])).tolist()
    shuffled = lf.Diagram(**keys | {"blocks": {name: keys["blocks"][name] for name in names}})
    shuffled.save(path := tmp_path / ("diagram.json" if seed % 2 else "diagram.yaml"))
    assert lf.load(path) == diagram
    other = lf.Simulation(lf.load(path), "numpy")
    other.restore(simulation.snapshot())
    rest = other.run(**{name: rows[5:] for name, rows in inputs.items()})
    assert_same(rest, {name: rows[5:] for name, rows in expected.items()})
