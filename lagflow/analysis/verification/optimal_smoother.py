"""A model's measurements and its best estimates, both as linear functions of its innovations.

The innovations ``w``, scaled to unit variance, are white, and hold all that the measurements do (Anderson and Moore,
*Optimal Filtering*, chapter 9). With the prediction ``xp`` and the covariance ``P`` of its error,

    xp(k+1) = A xp(k) + drive w(k) + B u(k)        z(k) = H xp(k) + spread w(k) + D u(k)

    x(j|k) = xp(j) + P times the sum over i = j..k of loop'^(i-j) news' w(i)

In continuous time a step is a tick, and ``w``, ``u`` and ``z`` are the coefficients of polynomials through it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from lagflow.analysis.lag.continuous import ContinuousLagPerformance
from lagflow.analysis.lag.discrete import LagPerformance, measurement_update
from lagflow.analysis.linear.detectability import decorrelated
from lagflow.analysis.linear.poles import Complex, Indices
from lagflow.blocks.symbolic.operations import Array
from lagflow.models.continuous import ContinuousModel
from lagflow.models.linear import Model

from .joined_systems import System
from .settled_equations import Ticks

NOISE, CONTROL, START, INSTANT = range(4)
"""The groups of inputs of `Innovations.source`. Only the first is random; each of the others is there to test that it
leaves no error: the control input, the first state, and the value of a continuous sensor at an instant."""


@dataclass(frozen=True, eq=False)
class Innovations:
    A: Array
    drive: Array
    B: Array
    H: Array
    spread: Array
    D: Array
    P: Array
    loop: Array
    news: Array
    terms: Array | None = None
    """In continuous time, each coefficient's polynomial at the start of a tick."""

    @property
    def deviations(self) -> Array:
        """Of the prediction's error. A state that is known exactly takes the largest, for want of a scale."""
        own = np.sqrt(np.abs(self.P.diagonal()))
        return np.where(own > 0, own, own.max() or 1.0)

    def source(self, signal: Array, reads_control: bool, has_offset: bool) -> tuple[System, list[Indices]]:
        """From the groups of inputs, whose entries come with it, to ``signal @ xp`` and then to a diagram's inputs.

        Its states are ``xp`` and, for a diagram with an offset, one that keeps its initial value.
        """
        n, deviations = len(self.A), self.deviations
        terms = np.ones(1) if self.terms is None else self.terms
        instants = 0 if self.terms is None else len(self.H) // len(terms)
        widths = [self.drive.shape[1], self.B.shape[1], n, instants]
        state, one, w, u, start, instant = np.split(
            np.eye(n + has_offset + sum(widths)), np.cumsum([n, has_offset, *widths[:-1]])
        )
        # Each test moves the state by about as much as it is in doubt, so that units do not count.
        effects = np.abs(self.B / deviations[:, None]).reshape(n, -1, len(terms)).max(axis=(0, 2), initial=0.0)
        u = u / np.repeat(np.where(effects > 0, effects, 1.0), len(terms))[:, None]
        following = self.A @ state + self.drive @ w + self.B @ u + deviations[:, None] * start
        given = [self.H @ state + self.spread @ w + self.D @ u, u[: len(u) * reads_control]]
        if self.terms is not None:
            at_start = [np.kron(np.eye(len(each) // len(terms)), terms) @ each for each in given]
            given += [at_start[0] + instant * np.abs(self.spread).max(), at_start[1]]
        whole = np.vstack([following, one, signal @ state, *given, one.sum(axis=0)])
        size = n + has_offset
        system = System.constant(whole[:size, :size], whole[:size, size:], whole[size:, :size], whole[size:, size:])
        return system, np.split(np.arange(sum(widths)), np.cumsum(widths[:-1]))

    def taps(self, signal: Array, lag: int) -> tuple[Array, Array]:
        """The weights of ``w`` in the estimate of ``signal @ x`` by age, and the matrix that continues them."""
        taps, cross = np.zeros((lag + 1, len(self.news), len(signal))), signal @ self.P
        for age in range(lag, -1 if self.terms is None else 0, -1):
            taps[age], cross = self.news @ cross.T, cross @ self.loop.T
        return taps, cross


class DiscreteOptimum:
    def __init__(self, model: Model) -> None:
        self._performance = LagPerformance(model)
        self.time_constant = self._performance.time_constant
        A, H, Q, R, G, S = (model.params()[name] for name in "AHQRGS")
        left, noise = decorrelated(A, H, Q, R, G, S)
        P = left @ self._performance.cov(0) @ left.T + noise
        V = measurement_update(P, H, R)[1]
        drive, (B, D) = (A @ P @ H.T + G @ S) @ V.T, _control(model)
        self.innovations = Innovations(A, drive, B, H, (H @ P @ H.T + R) @ V.T, D, P, A - drive @ V @ H, V @ H)

    def cov(self, lag: int | None) -> Array:
        return self._performance.cov(lag)


class ContinuousOptimum:
    def __init__(self, model: ContinuousModel, time_step: float) -> None:
        assert model.R_density is not None
        self._model, self._time_step, self._performance = model, time_step, ContinuousLagPerformance(model)
        self.time_constant = self._performance.time_constant / time_step
        """In steps."""
        self.P, self.spread = self._performance.cov(0), np.linalg.cholesky(model.R_density)
        revealed = 0 if model.S is None else model.params()["G"] @ model.S
        self.drive = np.linalg.solve(self.spread, (self.P @ model.H.T + revealed).T).T
        self.news = np.linalg.solve(self.spread, model.H)
        self.loop = model.F - self.drive @ self.news

    def cov(self, lag: int | None) -> Array:
        return self._performance.cov(None if lag is None else lag * self._time_step)

    @property
    def rates(self) -> Complex:
        return np.linalg.eigvals(block_diag(self._model.F, self.loop)).astype(complex)

    def in_ticks(self, ticks: Ticks) -> Innovations:
        model, cells, (B, D) = self._model, ticks.cells, _control(self._model)
        n, count = model.n, model.m * cells.size
        # White noise of unit density has independent coefficients, with these deviations.
        deviations = np.tile(1 / np.sqrt(cells.weights * ticks.duration), model.m)
        moved = cells.solution(model.F, np.hstack([self.drive, B]), model.H, np.hstack([self.spread, D]))
        state, w, u = np.split(moved[:, : n + count + model.r * cells.size], [n, n + count], axis=1)
        w = w * deviations
        fading = cells.solution(self.loop, np.zeros((n, 0)), self.news, np.zeros((model.m, 0)))[:, :n]
        terms = np.pad((-1.0) ** np.arange(cells.terms), (0, cells.size - cells.terms))
        news = fading[n:] / deviations[:, None]
        return Innovations(state[:n], w[:n], u[:n], state[n:], w[n:], u[n:], self.P, fading[:n], news, terms)


def _control(model: Model | ContinuousModel) -> tuple[Array, Array]:
    B = np.zeros((model.n, model.r)) if model.B is None else model.B
    return B, np.zeros((model.m, model.r)) if model.D is None else model.D
