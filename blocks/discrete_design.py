"""Functions of a model's matrices: steady-state gains, canonical forms and exact sampling."""

import math
from functools import lru_cache

import numpy as np

from lagflow.support.arrays import symmetrised

from .symbolic.errors import EquationError, Undetermined
from .symbolic.functions import (
    diagonal,
    eye,
    floor,
    hcat,
    log,
    maximum,
    minimum,
    row_sums,
    square_size,
    symmetric,
    vcat,
)
from .symbolic.loops import scan
from .symbolic.operations import Array
from .symbolic.tunables import derive, design_function
from .symbolic.values import Unknown, Value, as_number, constant, power, select, whole_number

TERMS = 18
"""Taylor terms for an interval over which ``F`` moves the state by at most half its size: the rest is below 1e-16."""


def require_constant(value: Value, what: str) -> Value:
    if isinstance(value, Unknown):
        raise Undetermined
    if not value.is_constant:
        raise EquationError(f"{what} needs constant matrices, but these change from step to step")
    return value


def constant_entries(value: Value, what: str) -> Array:
    return np.asarray(require_constant(value, what).data)


@design_function
def steady_prediction(A: Array, H: Array, noise: Array, R: Array) -> Array:
    """The stabilising solution ``Pp`` of the filter's Riccati equation, where ``noise`` is ``G Q G'``."""
    from scipy.linalg import solve_discrete_are

    # The solver balances the states but not the overall size of the noise, so take the units out first.
    sensors = np.sqrt(np.where(R.diagonal() > 0, R.diagonal(), 1.0))[:, None]
    H, R = H / sensors, R / sensors / sensors.T
    unit = float(np.abs(H).max()) or 1.0
    try:
        solution = solve_discrete_are(A.T, H.T / unit, symmetrised(noise) * unit**2, symmetrised(R))
    except (np.linalg.LinAlgError, ValueError) as error:
        raise EquationError(
            "the filter has no steady state: every mode that does not decay must be seen by the measurements "
            "(detectable), and every mode on the unit circle must be driven by noise"
        ) from error
    return np.asarray(solution / unit**2)


@lru_cache(16)
def riccati(A: Value, H: Value, noise: Value, R: Value) -> Value:
    n, m = square_size(A, "riccati"), square_size(R, "riccati")
    if not n * m or H.shape != (m, n) or noise.shape != (n, n):
        shapes = ", ".join(f"{rows}x{columns}" for rows, columns in (each.shape for each in (A, H, noise, R)))
        raise EquationError(
            f"riccati needs matrices that are n by n, m by n, n by n and m by m, but these are {shapes}"
        )
    return derive(steady_prediction, *(require_constant(value, "a stationary filter") for value in (A, H, noise, R)))


def krylov(A: Value, G: Value) -> Value:
    """``[G, A G, A A G, ...]``, with as many terms as ``A`` has rows."""
    terms = [G]
    for _ in range(square_size(A, "krylov") - 1):
        terms.append(A @ terms[-1])
    return hcat(*terms)


def rank(matrix: Value) -> int:
    """The rank of a constant matrix, whatever the units of its rows and columns."""
    return whole_number(derive(_rank, require_constant(matrix, "rank")))


@design_function
def _rank(scaled: Array) -> Array:
    for axis in (1, 0):
        sizes = np.abs(scaled).max(axis=axis, keepdims=True, initial=0.0)
        scaled = scaled / np.where(sizes > 0, sizes, 1.0)
    return np.full((1, 1), float(np.linalg.matrix_rank(scaled) if scaled.size else 0))


def rate_of(F: Array) -> float:
    """How fast ``F`` moves the state. The norm of a high power ignores units, and is zero for integrators."""
    norm = float(np.abs(F).sum(axis=-1).max()) or 1.0
    return norm * float(float(np.abs(np.linalg.matrix_power(F / norm, 8)).sum(axis=-1).max()) ** (1 / 8))


def taylor_series(F: Array, density: Array, B: Array, unit: float) -> list[Array]:
    """The terms of ``A - I``, ``Q`` and ``B`` in powers of ``dt / unit``. For a chain of integrators they end early."""
    series, terms = [[0 * F, 0 * density, 0 * B]], [F * unit, density * unit, B * unit]
    while len(series) <= TERMS and any(term.any() for term in terms):
        series.append(terms)
        moved = [F @ term * (unit / len(series)) for term in terms]
        terms = [moved[0], moved[1] + moved[1].mT, moved[2]]
    return [np.array(part) for part in zip(*series, strict=True)]


@design_function
def _rate_and_unit(F: Array) -> Array:
    """The unit of time is one in which the terms of the series stay near one."""
    rate = rate_of(F)
    return np.array([[rate], [1 / (rate or float(np.abs(F).sum(axis=1).max()) or 1.0)]])


@design_function
def _series(F: Array, density: Array, B: Array, unit: Array) -> Array:
    """A row for each power, with the entries of its three terms side by side."""
    return np.hstack([terms.reshape(len(terms), -1) for terms in taylor_series(F, density, B, unit.item())])


@lru_cache(16)
def sample(F: Value, density: Value, B: Value, dt: Value) -> tuple[Value, Value, Value]:
    """``(A, Q, B)`` over an interval ``dt`` of ``dx/dt = F x + B u + noise``, with ``u`` held.

    These are the blocks of Van Loan's matrix exponential. They are summed as series over a short interval, which is
    then doubled. Doubling adds covariances and never forms ``exp(-F dt)``, so a long gap in a stiff model is safe.
    """
    terms = [require_constant(value, "sampling") for value in (F, density, B)]
    size = square_size(F, "sampling")
    rate, unit = map(as_number, derive(_rate_and_unit, F))
    halvings = constant(0) if rate.is_zero else minimum(maximum(floor(log(dt * rate) / math.log(2)) + 2, 0), 1100)
    fraction = dt / unit / power(constant(2), halvings)
    series, powers, parts = derive(_series, *terms, unit), [eye(1)], []
    for _ in range(1, series.shape[0]):
        powers.append(powers[-1] * fraction)
    for term in terms:
        parts.append((vcat(*powers).T @ series[:, : term.size]).reshape(*term.shape))
        series = series[:, term.size :]

    def double(_: Value, change: Value, A: Value, Q: Value, *held: Value) -> tuple[list[Value], list[Value]]:
        # A slow state's entry of A is so near one that its digits survive only in the difference from one.
        change = change * (2 + change) + row_sums(select(eye(size), 0, A * A.T))
        squared = select(eye(size) * (abs(change) < 0.5), 1 + change, A @ A)
        return [change, squared, symmetric(A @ Q @ A.T + Q), *(A @ part + part for part in held)], []

    start = [diagonal(parts[0]), eye(size) + parts[0], *parts[1 : 3 if B.size else 2]]
    _, A, Q, *held = scan(halvings, double, *start)
    return A, Q, held[0] if held else B
