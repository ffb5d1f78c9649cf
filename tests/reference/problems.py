"""Seeded models, with measurements drawn from them."""

from typing import NamedTuple

import numpy as np


class Problem(NamedTuple):
    model: dict  # the arguments of Model
    z: np.ndarray
    u: np.ndarray | None = None


def random_problem(
    seed, n=3, m=2, steps=12, *, varying=False, gaps=False, controls=0, correlated=False, noises=None, stable=True
):
    """A well-conditioned model.

    `varying` changes every matrix at every step. `gaps` drops whole rows and single entries. `controls` is the width
    of u, `correlated` adds S, and `noises` is the width of w (without it there is no G). The singular values of A
    lie in 0.5..0.95, or in 1.01..1.1 if it is not to be `stable`.
    """
    rng = np.random.default_rng(seed)
    p = noises or n

    def draw(make):
        return np.array([make() for _ in range(steps)]) if varying else make()

    joint = draw(lambda: _covariance(rng, p + m))
    model = {
        "A": draw(lambda: _with_singular_values(rng, n, n, *((0.5, 0.95) if stable else (1.01, 1.1)))),
        "H": draw(lambda: _with_singular_values(rng, m, n, 0.5, 2.0)),
        "Q": joint[..., :p, :p].copy(),
        "R": joint[..., p:, p:].copy(),
        "x0": rng.normal(size=n),
        "P0": _covariance(rng, n),
    }
    if noises:
        model["G"] = draw(lambda: _with_singular_values(rng, n, p, 0.5, 1.5))
    if controls:
        model["B"] = draw(lambda: rng.normal(size=(n, controls)))
    if correlated:
        model["S"] = joint[..., :p, p:].copy()
    else:
        joint[..., :p, p:] = joint[..., p:, :p] = 0.0
    u = rng.normal(size=(steps, controls)) if controls else None
    start = model["x0"] + np.linalg.cholesky(model["P0"]) @ rng.normal(size=n)
    noise = (np.linalg.cholesky(joint) @ rng.normal(size=(steps, p + m, 1)))[..., 0]
    z = _measure(model, start, noise[:, :p], noise[:, p:], u)
    return Problem(model, _with_gaps(rng, z) if gaps else z, u)


def rank_deficient_problem(seed, n=3, m=2, steps=6, *, singular=("A", "Q", "R", "P0"), gaps=True):
    """A model in which each matrix named in `singular` has a random rank below full, which may be zero.

    Every number is a short binary fraction, so the ranks are exact in float64 and, for up to eight steps, the
    measurements satisfy the model's noise-free constraints exactly.
    """
    rng = np.random.default_rng(seed)

    def factor(name, size):
        full = np.tril(rng.integers(-2, 3, (size, size)), -1) / 2 + np.diag(rng.choice([0.5, 1.0], size))
        return rng.permutation(full)[:, : rng.integers(size) if name in singular else size]

    def noise(root, count):
        return np.round(8 * rng.normal(size=(count, root.shape[1]))) / 8 @ root.T

    left = factor("A", n)
    A = left @ factor("", n)[: left.shape[1]]
    while np.abs(np.linalg.eigvals(A)).max() > 1.25:
        A = A / 2
    roots = {name: factor(name, size) for name, size in (("Q", n), ("R", m), ("P0", n))}
    model = {"A": A, "H": factor("", max(m, n))[:m, :n], "x0": rng.integers(-4, 5, n) / 2}
    model |= {name: root @ root.T for name, root in roots.items()}
    z = _measure(model, model["x0"] + noise(roots["P0"], 1)[0], noise(roots["Q"], steps), noise(roots["R"], steps))
    return Problem(model, _with_gaps(rng, z) if gaps else z)


def ill_scaled_problem(seed, n=3, m=2, steps=6, *, prior=1.0, decades=8, **options):
    """A `random_problem` with P0 multiplied by `prior`, and each state and sensor in a unit of its own.

    The units lie within `decades` powers of ten of 1. Returns the problem and the states' units.
    """
    model, z, u = random_problem(seed, n, m, steps, **options)
    units = 10.0 ** np.random.default_rng([seed, 1]).uniform(-decades, decades, n + m)
    return rescale(Problem(model | {"P0": prior * model["P0"]}, z, u), units[:n], units[n:]), units[:n]


def rescale(problem, states, sensors):
    """The same problem with each state and each measurement multiplied by its own factor.

    Powers of two do this without rounding, and so keep a rank-deficient problem exact.
    """
    model = problem.model
    noises = np.ones(model["G"].shape[-1]) if "G" in model else states
    factors = {
        "A": np.outer(states, 1 / states),
        "H": np.outer(sensors, 1 / states),
        "G": states[:, None],
        "B": states[:, None],
        "Q": np.outer(noises, noises),
        "R": np.outer(sensors, sensors),
        "S": np.outer(noises, sensors),
        "x0": states,
        "P0": np.outer(states, states),
    }
    scaled = {name: value if isinstance(value, str) else value * factors[name] for name, value in model.items()}
    return Problem(scaled, problem.z * sensors, problem.u)


def _with_singular_values(rng, rows, columns, low, high):
    left, values, right = np.linalg.svd(rng.normal(size=(rows, columns)), full_matrices=False)
    return left * rng.uniform(low, high, len(values)) @ right


def _covariance(rng, size):
    root = _with_singular_values(rng, size, size, 0.5, 1.5)
    product = root @ root.T
    return (product + product.T) / 2


def _measure(model, x, w, v, u=None):
    def at(name, k):
        return model[name][k] if model[name].ndim == 3 else model[name]

    z = np.empty_like(v)
    for k in range(len(z)):
        z[k] = at("H", k) @ x + v[k]
        x = at("A", k) @ x + (at("G", k) @ w[k] if "G" in model else w[k])
        if u is not None:
            x = x + at("B", k) @ u[k]
    return z


def _with_gaps(rng, z):
    """Drop one whole row, and about a fifth of the other entries."""
    missing = rng.random(z.shape) < 0.2
    missing[rng.integers(len(z))] = True
    return np.where(missing, np.nan, z)
