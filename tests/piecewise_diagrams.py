"""Seeded random diagrams that are linear in pieces, with the inputs ``u`` and ``v``, and signals that try them hard."""

import numpy as np

import lagflow as lf

RANGES = {"u": 1.3, "v": 5}


def _limits(rng):
    return {"low": -rng.uniform(0.1, 2), "high": rng.uniform(0.1, 2)}


def _filter(rng, x):
    pole = rng.uniform(0.3, 0.99) * np.exp(1j * rng.uniform(0.3, 2.5))
    a = np.poly([pole, pole.conj()] if rng.random() < 0.5 else [abs(pole)]).real
    return {"type": "filter", "in": x, "b": rng.normal(size=2) * (1 - abs(pole)), "a": a}


def _lookup(rng, x):
    points = rng.integers(2, 7)
    return {"type": "lookup", "in": x, "x": np.cumsum(rng.uniform(0.3, 1, points)) - 1.5, "y": rng.normal(size=points)}


def _pid(rng, x):
    gains = {"kp": rng.uniform(0, 2), "ki": rng.uniform(0.002, 0.2), "kd": rng.choice([0, 0.7]), "tf": 2}
    return {"type": "pid", "in": x, **gains, **_limits(rng)}


def _block(rng, x, y, own):
    """One that reads the wires x and y. ``own`` is its output of the step before."""
    gain, level = rng.uniform(-1, 1), rng.uniform(0.05, 0.5)
    kinds = [
        {"type": "saturation", "in": x, **_limits(rng)},
        {"type": "saturation", "in": x, "low": -level},
        {"type": "dead_zone", "in": x, "low": -level, "high": 0.2},
        {"type": "quantiser", "in": x, "interval": level / 2},
        {"type": "rate_limit", "in": x, "rise": level, "fall": 0.03, "initial": gain},
        {"type": "delay", "in": x, "steps": int(rng.integers(1, 4)), "initial": gain},
        _lookup(rng, x),
        _pid(rng, x),
        _filter(rng, x),
        *(
            {"type": "formula", "value": text}
            for text in (
                f"abs({x}) + {gain} * {y}",
                f"min({x}, {gain} * {y} + {level})",
                f"max({x}, {y}, {gain})",
                f"select({x} > {gain}, {y}, {level} * {x})",
                f"({x} <= {gain}) * {y} + floor({x} + {level})",
                f"clip({own} + {level} * {x}, -2, {level})",
                f"{0.9 * gain} * abs({own}) + {x}",
            )
        ),
    ]
    block = kinds[rng.integers(len(kinds))]
    return block | ({"sample_time": int(rng.choice([2, 3, 10]))} if rng.random() < 0.25 else {})


def random_diagram(seed):
    """A chain of blocks that also read earlier wires. Half have feedback round all of it, through a limit."""
    rng, wires = np.random.default_rng(seed), ["v", "e"]
    blocks = {"e": "u - back" if seed % 2 else "u", "back": {"type": "delay", "in": "clip(0.3 * out, -1, 1)"}}
    for name in "abcde"[: rng.integers(2, 6)]:
        name = f"wire_{name}"
        blocks[name] = _block(rng, wires[-1], rng.choice(wires[:-1]), f"last_{name}")
        blocks[f"last_{name}"] = {"type": "delay", "in": name}
        wires.append(name)
    outputs = {"y": "out", "inner": wires[2]}
    return lf.Diagram(inputs={"u": 1, "v": 1}, blocks={**blocks, "out": wires[-1]}, outputs=outputs)


def random_inputs(seed, steps):
    """Within their ranges: noise, then long stays at each end, then quick jumps between the ends."""
    rng, inputs = np.random.default_rng(seed), {}
    for name, size in RANGES.items():
        part = steps // 4
        ends = np.repeat(rng.permutation([1, -1]), part)
        inputs[name] = size * np.concatenate([rng.uniform(-1, 1, part), ends, rng.choice([1, -1], steps - 3 * part)])
    return inputs
