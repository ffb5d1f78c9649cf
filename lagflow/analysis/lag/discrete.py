"""What each step of lag is worth, in the steady state (Moore 1973, section 5)."""

from __future__ import annotations

import bisect
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lagflow.analysis.linear.detectability import (
    DECAYING,
    controllable_subspace,
    covariance_root,
    decorrelated,
    detectability,
    whitening,
)
from lagflow.analysis.linear.poles import all_poles, lasting_subspace, strong_components
from lagflow.blocks.design.steady_riccati import steady_prediction
from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import Model
from lagflow.support.arrays import as_count, symmetrised
from lagflow.support.errors import DataError, ModelError, suggest
from lagflow.support.figures import Target

from .plots import plot_lags

if TYPE_CHECKING:
    from matplotlib.figure import Figure

States = int | str | Sequence[int | str] | None

INFINITE_LAG = 2**60
MOST_ITERATIONS = 20_000


class Performance(ABC):
    """What lag performance has in discrete and in continuous time."""

    time_constant: float
    """That of the filter's slowest pole."""
    states: tuple[str, ...] | None
    _filtered: Array

    @abstractmethod
    def cov(self, lag: Any) -> Array: ...

    @abstractmethod
    def recommend(self, share: float = 0.99, states: States = None) -> float: ...

    @property
    def rule_of_thumb(self) -> float:
        """Anderson's lag of five time constants, which gives practically all of the improvement."""
        return 5 * self.time_constant

    def share(self, lag: float, states: States = None) -> float:
        """The part of the possible fall in the summed variances that a lag gives, from 0 to 1.

        Parameters
        ----------
        lag : int or float
            In rows or, for a continuous sensor, in time.
        states : int, str or sequence of them, optional
            The states that count, by number or name. By default all.
        """
        chosen = self._chosen(states)
        filtered, smoothed, limit = (float(self.cov(each).diagonal()[chosen].sum()) for each in (0, lag, None))
        return min((filtered - smoothed) / (filtered - limit), 1.0) if filtered - limit > 1e-13 * filtered else 1.0

    def plot(self, path: Target = None, *, share: float = 0.99, states: States = None) -> Figure:
        """Draw the error against the lag, with the recommended lag marked, and return the Matplotlib figure.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save the figure, as ``.png``, ``.svg`` or ``.pdf``.
        share : float
            The part of the possible improvement to reach, at least 0 and below 1.
        states : int, str or sequence of them, optional
            The states that count, by number or name. By default all.
        """
        chosen, best = self._chosen(states), self.recommend(share, states)
        return plot_lags(lambda lag: self.cov(lag).diagonal(), self.states, chosen, best, share, path)

    def _chosen(self, states: States) -> list[int]:
        count, names = len(self._filtered), self.states or ()
        if states is None:
            return list(range(count))
        chosen = []
        for state in states if isinstance(states, Sequence | np.ndarray) and not isinstance(states, str) else [states]:
            if isinstance(state, str):
                if state not in names:
                    raise DataError(f"the model has no state called {state!r}.{suggest(state, names)}")
                chosen.append(names.index(state))
            elif isinstance(state, int | np.integer) and not isinstance(state, bool) and -count <= state < count:
                chosen.append(int(state) % count)
            else:
                raise DataError(f"a state is given by its name or its number from 0 to {count - 1}, not {state!r}")
        if not chosen:
            raise DataError("states is empty; leave it out to count every state")
        return sorted(set(chosen))

    @staticmethod
    def _check_share(share: float) -> None:
        if not isinstance(share, int | float | np.floating) or not 0 <= share < 1:
            raise DataError(f"share must be at least 0 and below 1, as in 0.99, but it is {share!r}")


class LagPerformance(Performance):
    """The steady-state error of a model's smoother at every lag, as `lag_performance` gives it. Lags count rows.

    With ``F = (I - K H) A`` and ``U = Se^-1/2 H A``, the covariance at lag N is ``P - P W P``, where ``W`` sums
    ``(U F^i)' (U F^i)`` over ``i < N``. That needs no inverse of a state covariance.

    Parameters
    ----------
    model : Model
        Constant in time, and detectable.

    Attributes
    ----------
    time_constant : float
        That of the filter's slowest pole, in rows.
    states : tuple of str or None
        The names of the model's states.

    Examples
    --------
    >>> performance = lf.lag_performance(lf.Model(A=0.9, H=1, Q=0.19, R=1))
    >>> performance.cov(0).round(3), performance.cov(5).round(3)
    (array([[0.304]]), array([[0.219]]))
    """

    def __init__(self, model: Model) -> None:
        given = model.params()
        if varying := [name for name in "AHQRGS" if np.ndim(given[name]) == 3]:
            raise ModelError(f"lag performance is that of a steady state, but {varying[0]} varies in time")
        if not (seen := detectability(model.A, model.H, model.states)).holds:
            raise ModelError(str(seen))
        A, noise = decorrelated(*(given[name] for name in "AHQRGS"))
        self.states = model.states
        self._basis, inverse, known = uncertain_modes(A, noise)
        A, H = inverse @ A @ self._basis, model.H @ self._basis
        K, V, self._P = measurement_update(_prediction(A, H, inverse @ noise @ inverse.T, model.R), H, model.R)
        self._loop, self._news = A - K @ H @ A, V @ H @ A
        self._filtered = self._in_states(self._P)
        radius = max(known, float(np.abs(all_poles(strong_components(self._loop), len(A))).max(initial=0.0)))
        self.time_constant = math.inf if radius > DECAYING else -1 / math.log(radius) if radius else 0.0

    def __repr__(self) -> str:
        return f"<LagPerformance: time constant {self.time_constant:.4g}, 99% of the gain at lag {self.recommend()}>"

    def _in_states(self, covariance: Array) -> Array:
        full = self._basis @ covariance @ self._basis.T
        return symmetrised(full)

    def _gain(self, lag: int) -> Array:
        """``P W P``, with ``W`` summed by doubling."""
        power, span = self._loop, self._news.T @ self._news
        total = np.zeros_like(span)
        while lag:
            if lag % 2:
                total = span + power.T @ total @ power
            if not power.any():
                return self._in_states(self._P @ span @ self._P)
            power, span, lag = power @ power, span + power.T @ span @ power, lag // 2
        return self._in_states(self._P @ total @ self._P)

    def cov(self, lag: int | None) -> Array:
        """The covariance of the error at a lag, of shape (n, n).

        Parameters
        ----------
        lag : int or None
            In rows. Zero is the filter, and ``None`` the limit of an infinite lag.
        """
        lag = None if lag is None else as_count("lag", lag, otherwise=", or None for the limit")
        left = self._filtered - self._gain(INFINITE_LAG if lag is None else min(lag, INFINITE_LAG))
        kept = left.diagonal() > 0
        return np.asarray(left * kept * kept[:, None])

    def recommend(self, share: float = 0.99, states: States = None) -> int:
        """The shortest lag that gives a share of the possible fall in the summed variances.

        Parameters
        ----------
        share : float
            The part of the possible improvement to reach, at least 0 and below 1.
        states : int, str or sequence of them, optional
            The states that count, by number or name. By default all.
        """
        self._check_share(share)
        chosen = self._chosen(states)

        def gain(lag: int) -> float:
            return float(self._gain(lag).diagonal()[chosen].sum())

        possible, longest = gain(INFINITE_LAG), 1
        if possible <= 1e-13 * self._filtered.diagonal()[chosen].sum():
            return 0
        while longest < INFINITE_LAG and gain(longest) < share * possible:
            longest *= 2
        return bisect.bisect_left(range(longest), True, key=lambda lag: gain(lag) >= share * possible)


def uncertain_modes(A: Array, noise: Array) -> tuple[Array, Array, float]:
    """A basis, free of units, of the modes that stay uncertain; its left inverse; and the others' largest pole.

    A mode that no noise drives and that does not grow is known exactly in the end.
    """
    scales, driven, rest = controllable_subspace(A, covariance_root(noise))
    undriven = rest.T @ (A * scales / scales[:, None]) @ rest
    growing, poles = lasting_subspace(undriven, 2 - DECAYING)
    known = np.abs(all_poles(strong_components(undriven), len(undriven)))[len(poles) :]
    basis = np.hstack([driven, rest @ growing]) if known.size else np.eye(len(A))
    return scales[:, None] * basis, basis.T / scales, float(known.max(initial=0.0))


def measurement_update(predicted: Array, H: Array, R: Array) -> tuple[Array, Array, Array]:
    """``K``, ``Se^-1/2`` and the filtered covariance."""
    V = whitening(H @ predicted @ H.T + R)
    K = (V @ H @ predicted).T @ V
    rest = np.eye(len(K)) - K @ H
    return K, V, rest @ predicted @ rest.T + K @ R @ K.T


def _prediction(A: Array, H: Array, noise: Array, R: Array) -> Array:
    """The steady ``Pp``. The recursion confirms the direct solution, and takes over where ``Se`` is singular."""
    if not A.size:
        return A
    try:
        predicted = steady_prediction(A, H, noise, R)
    except EquationError:
        predicted = noise + np.eye(len(A))
    for _ in range(MOST_ITERATIONS):
        before, predicted = predicted, A @ measurement_update(predicted, H, R)[2] @ A.T + noise
        deviations = np.sqrt(np.abs(predicted.diagonal()))
        if (np.abs(predicted - before) <= 1e-11 * np.outer(deviations, deviations)).all():
            return predicted
    raise ModelError("the filter's covariance does not settle for this model; give the measurements some noise in R")
