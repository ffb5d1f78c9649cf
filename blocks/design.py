"""Functions of a model's matrices: steady-state gains, canonical forms and exact sampling."""

import math
from functools import lru_cache

import numpy as np

from .functions import (
    diagonal,
    eye,
    floor,
    hcat,
    log,
    maximum,
    minimum,
    power,
    row_sums,
    select,
    square_size,
    symmetric,
    vcat,
)
from .loops import scan
from .operations import Array
from .values import EquationError, Undetermined, Unknown, Value, constant

TERMS = 18
"""Taylor terms for an interval over which ``F`` moves the state by at most half its size: the rest is below 1e-16."""


def constant_entries(value: Value, what: str) -> Array:
    if isinstance(value, Unknown):
        raise Undetermined
    if value.data is None:
        raise EquationError(f"{what} needs constant matrices, but these change from step to step")
    return value.data


def steady_prediction(A: Array, H: Array, noise: Array, R: Array) -> Array:
    """The stabilising solution ``Pp`` of the filter's Riccati equation, where ``noise`` is ``G Q G'``."""
    from scipy.linalg import solve_discrete_are

    # The solver balances the states but not the overall size of the noise, so take the units out first.
    sensors = np.sqrt(np.where(R.diagonal() > 0, R.diagonal(), 1.0))[:, None]
    H, R = H / sensors, R / sensors / sensors.T
    unit = float(np.abs(H).max()) or 1.0
    try:
        solution = solve_discrete_are(A.T, H.T / unit, (noise + noise.T) / 2 * unit**2, (R + R.T) / 2)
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
    return constant(steady_prediction(*(constant_entries(value, "a stationary filter") for value in (A, H, noise, R))))


def krylov(A: Value, G: Value) -> Value:
    """``[G, A G, A A G, ...]``, with as many terms as ``A`` has rows."""
    terms = [G]
    for _ in range(square_size(A, "krylov") - 1):
        terms.append(A @ terms[-1])
    return hcat(*terms)


def rank(matrix: Value) -> int:
    """The rank of a constant matrix, whatever the units of its rows and columns."""
    scaled = constant_entries(matrix, "rank")
    for axis in (1, 0):
        sizes = np.abs(scaled).max(axis=axis, keepdims=True, initial=0.0)
        scaled = scaled / np.where(sizes > 0, sizes, 1.0)
    return int(np.linalg.matrix_rank(scaled)) if scaled.size else 0


@lru_cache(16)
def sample(F: Value, density: Value, B: Value, dt: Value) -> tuple[Value, Value, Value]:
    """``(A, Q, B)`` over an interval ``dt`` of ``dx/dt = F x + B u + noise``, with ``u`` held.

    These are the blocks of Van Loan's matrix exponential. They are summed as series over a short interval, which is
    then doubled. Doubling adds covariances and never forms ``exp(-F dt)``, so a long gap in a stiff model is safe.
    """
    dynamics, noise, control = (constant_entries(value, "sampling") for value in (F, density, B))
    size = square_size(F, "sampling")
    # The norm of a high power ignores units and is zero for a chain of integrators, whose series simply ends.
    norm = float(np.abs(dynamics).sum(axis=1).max()) or 1.0
    rate = norm * float(np.abs(np.linalg.matrix_power(dynamics / norm, 8)).sum(axis=1).max()) ** (1 / 8)
    unit = 1 / (rate or norm)
    halvings = minimum(maximum(floor(log(dt * rate) / math.log(2)) + 2, 0), 1100) if rate else constant(0)
    fraction = dt / unit / power(constant(2), halvings)
    series: list[list[Array]] = [[np.zeros_like(dynamics), np.zeros_like(noise), np.zeros_like(control)]]
    terms = [dynamics * unit, noise * unit, control * unit]
    for k in range(2, TERMS + 2):
        if any(term.any() for term in terms):
            series.append(terms)
        moved = [dynamics @ term * (unit / k) for term in terms]
        terms = [moved[0], moved[1] + moved[1].T, moved[2]]
    powers = [eye(1)]
    for _ in series[1:]:
        powers.append(powers[-1] * fraction)
    weights = vcat(*powers).T
    parts = [
        (weights @ np.array([row[i].ravel() for row in series])).reshape(*like.shape)
        for i, like in enumerate((F, density, B))
    ]

    def double(_: Value, change: Value, A: Value, Q: Value, *held: Value) -> tuple[list[Value], list[Value]]:
        # A slow state's entry of A is so near one that its digits survive only in the difference from one.
        change = change * (2 + change) + row_sums(select(eye(size), 0, A * A.T))
        squared = select(eye(size) * (abs(change) < 0.5), 1 + change, A @ A)
        return [change, squared, symmetric(A @ Q @ A.T + Q), *(A @ part + part for part in held)], []

    start = [diagonal(parts[0]), eye(size) + parts[0], *parts[1 : 3 if B.size else 2]]
    _, A, Q, *held = scan(halvings, double, *start)
    return A, Q, held[0] if held else B
