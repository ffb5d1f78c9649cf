"""What a Kalman filter needs of its model: detectability and stabilisability."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lagflow.blocks.symbolic.operations import Array

from .poles import krylov_basis, lasting_subspace

NEGLIGIBLE = 1e-10
DECAYING = 1 - 1e-10


@dataclass(frozen=True)
class Condition:
    """``detectable`` or ``stabilisable``. ``states`` numbers those at fault from zero, and ``poles`` are theirs."""

    name: str
    states: tuple[int, ...]
    poles: tuple[complex, ...]
    names: tuple[str, ...]
    """The states at fault, in words."""

    @property
    def holds(self) -> bool:
        return not self.poles

    def __str__(self) -> str:
        if self.holds:
            return f"the model is {self.name}"
        cause = "no measurement sees" if self.name == "detectable" else "no process noise drives"
        cure = "Measure it, or take it out of the model"
        if self.name != "detectable":
            cure = "The filter can stop correcting it; give it some process noise"
        size = max(map(abs, self.poles))
        return (
            f"the model is not {self.name}: {cause} a mode of {' and '.join(self.names)}, "
            f"which does not decay (pole of size {size:.6g}). {cure}"
        )


def state_name(index: int, names: Sequence[str] | None) -> str:
    ordinals = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")
    if names:
        return f"the state {names[index]!r} (x[{index}])"
    return f"the {ordinals[index]} state (x[{index}])" if index < len(ordinals) else f"the state x[{index}]"


def state_scales(A: Array, B: Array) -> Array:
    """How strongly ``B`` first moves each state, which takes out its unit. It is zero for one that is never moved."""
    sizes = np.abs(B).max(axis=1, initial=0.0)
    for _ in A:
        sizes = np.where(sizes > 0, sizes, np.abs(A) @ sizes)
    return np.asarray(sizes)


def controllable_subspace(A: Array, B: Array) -> tuple[Array, Array, Array]:
    """Scales for the states and, in those units, orthonormal bases of what ``B`` reaches and of the rest."""
    scales = state_scales(A, B)
    scales = np.where(scales > 0, scales, 1.0)
    B = B / scales[:, None]
    B = B / np.where(B.any(axis=0), np.abs(B).max(axis=0, initial=0.0), 1.0)
    inside = krylov_basis(A * scales / scales[:, None], B, NEGLIGIBLE, NEGLIGIBLE)
    return scales, inside, np.linalg.qr(inside, mode="complete")[0][:, inside.shape[1] :]


def _condition(name: str, A: Array, B: Array, names: Sequence[str] | None) -> Condition:
    scales, _, rest = controllable_subspace(A, B)
    modes, poles = lasting_subspace(rest.T @ (A * scales / scales[:, None]).T @ rest, DECAYING)
    states = np.flatnonzero(np.linalg.norm(rest @ modes, axis=1) > 1e-7).tolist()
    return Condition(name, tuple(states), tuple(poles.tolist()), tuple(state_name(i, names) for i in states))


def detectability(A: Array, H: Array, names: Sequence[str] | None = None) -> Condition:
    return _condition("detectable", A.T, H.T, names)


def stabilisability(A: Array, noise: Array, names: Sequence[str] | None = None) -> Condition:
    return _condition("stabilisable", A, covariance_root(noise), names)


def _eigen(covariance: Array) -> tuple[Array, Array, Array]:
    """The deviations, and the eigenvalues of the correlations that are not zero, with their vectors."""
    deviations = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))[:, None]
    values, vectors = np.linalg.eigh(covariance / deviations / deviations.T)
    kept = values > 1e-13
    return deviations, values[kept], vectors[:, kept] * (covariance.diagonal() > 0)[:, None]


def covariance_root(covariance: Array) -> Array:
    """``L`` with ``L L'`` equal to the covariance, and as many columns as its rank."""
    deviations, values, vectors = _eigen(covariance)
    return np.asarray(deviations * vectors * np.sqrt(values))


def whitening(covariance: Array) -> Array:
    """``V`` such that ``V' V`` is a generalised inverse of the covariance."""
    deviations, values, vectors = _eigen(covariance)
    return np.asarray((vectors / deviations / np.sqrt(values)).T)


def decorrelated(A: Array, H: Array, Q: Array, R: Array, G: Array, S: Array) -> tuple[Array, Array]:
    """The transition and ``G Q G'`` once the part of the process noise that the measurements reveal is taken out."""
    V = whitening(R)
    revealed = S @ V.T
    left = Q - revealed @ revealed.T
    kept = left.diagonal() > 1e-13 * Q.diagonal()
    return A - G @ revealed @ V @ H, G @ (left * kept * kept[:, None]) @ G.T
