"""The exact transition, noise and input matrices of a continuous model over an interval."""

import math
from functools import lru_cache

import numpy as np

from lagflow.blocks.symbolic.functions import (
    diagonal,
    eye,
    floor,
    largest,
    log,
    maximum,
    minimum,
    row_sums,
    square_size,
    symmetric,
    vcat,
)
from lagflow.blocks.symbolic.loops import scan
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.tunables import derive, design_function
from lagflow.blocks.symbolic.values import Value, as_number, constant, power, select, zeros
from lagflow.support.arrays import symmetrised

from .constant_arguments import require_constant

TERMS = 18
"""Taylor terms for an interval over which ``F`` moves the state by at most half its size: the rest is below 1e-16."""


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


def transition_and_gramian(F: Array, density: Array, time: float) -> tuple[Array, Array]:
    """``exp(F time)``, and the integral of ``exp(F s) density exp(F s)'`` from zero to ``time``."""
    A, Q, _ = sample(constant(F), constant(symmetrised(density)), zeros(len(F), 0), constant(time))
    return np.asarray(A.data), np.asarray(Q.data)


def sample_each(F: Array, density: Array, B: Array, intervals: Array) -> list[Array]:
    """What ``sample`` gives, in NumPy, over each of the rising ``intervals``. The matrices may be stacks."""
    stack = np.broadcast_shapes(F.shape[:-2], density.shape[:-2], B.shape[:-2])
    F, density, B = (np.broadcast_to(part, stack + part.shape[-2:]) for part in (F, density, B))
    reach = intervals * rate_of(F)
    halvings = np.maximum(np.frexp(reach)[1] + 1, 0) * (reach > 0)
    short = np.ldexp(intervals, -halvings)
    series = taylor_series(F, density, B, unit := short.max() or 1.0)
    powers = np.vander(short / unit, len(series[0]), increasing=True)
    A, Q, held = (np.tensordot(powers, terms, 1) for terms in series)
    A += np.eye(F.shape[-1])
    for done in range(halvings.max()):
        rest = slice(int(np.argmax(halvings > done)), None)
        Q[rest] += A[rest] @ Q[rest] @ A[rest].mT
        held[rest] += A[rest] @ held[rest]
        A[rest] = A[rest] @ A[rest]
    return [A, symmetrised(Q), held]


@lru_cache(16)
def sample_varying(F: Value, density: Value, B: Value, dt: Value) -> list[Value]:
    """What ``sample`` gives, for matrices that are signals: the series over a short interval, which is then doubled."""
    size, identity = F.shape[0], eye(F.shape[0])
    halvings = minimum(maximum(floor(log(dt * largest(row_sums(abs(F)))) / math.log(2)) + 2, 0), 1100)
    short = dt / power(constant(2), halvings)

    def add_term(index: Value, mean: Value, Q: Value) -> tuple[list[Value], list[Value]]:
        moved = F * (short / (TERMS + 1 - index))
        return [identity + moved @ mean, density + moved @ Q + (moved @ Q).T], []

    def double(_: Value, change: Value, Q: Value, held: Value) -> tuple[list[Value], list[Value]]:
        # A is carried as its difference from the identity, in which a slow state keeps its digits.
        A = identity + change
        return [change + A @ change, symmetric(A @ Q @ A.T + Q), held + A @ held], []

    mean, Q = scan(TERMS, add_term, identity, density)
    change, Q, held = scan(halvings, double, F @ mean * short, Q * short, mean * short)
    return [identity + change, Q, held @ B if B.size else zeros(size, 0)]
