"""What a lag is worth with a continuous sensor, in the steady state (Anderson 1969, equations 9 to 13)."""

from __future__ import annotations

import math

import numpy as np

from lagflow.analysis.linear.detectability import DECAYING, detectability
from lagflow.blocks.design.steady_riccati import steady_filter
from lagflow.blocks.design.van_loan_sampling import transition_and_gramian
from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.operations import Array
from lagflow.models.continuous import ContinuousModel
from lagflow.support.arrays import symmetrised
from lagflow.support.errors import DataError, ModelError

from .discrete import Performance, States, uncertain_modes

FADED = 1000
"""Time constants after which nothing is left to gain in double precision."""


class ContinuousLagPerformance(Performance):
    """The steady-state error of a smoother with a continuous sensor, as `lag_performance` gives it. Lags are times.

    With the filter's loop ``Ff``, the covariance at the lag ``L`` is ``P - P W P``, where ``W`` is the integral of
    ``exp(Ff' s) H' R^-1 H exp(Ff s)`` from 0 to ``L``.

    Parameters
    ----------
    model : ContinuousModel
        Constant in time, detectable, and with ``R_density``.

    Attributes
    ----------
    time_constant : float
        That of the filter's slowest pole.
    states : tuple of str or None
        The names of the model's states.

    Examples
    --------
    >>> performance = lf.lag_performance(lf.ContinuousModel(F=0, H=1, Q=1, R_density=1))
    >>> performance.cov(0).round(3), performance.cov(None).round(3), round(performance.rule_of_thumb, 3)
    (array([[1.]]), array([[0.5]]), 5.0)
    """

    def __init__(self, model: ContinuousModel) -> None:
        given, typical = model.params(), model.typical()
        if varying := [name for name in ("F", "H", "Q", "G", "R_density", "S") if np.ndim(given.get(name, 0)) == 3]:
            raise ModelError(f"{varying[0]} varies from row to row, so give dt, the time between rows")
        if not (seen := detectability(typical.A, model.H, model.states)).holds:
            raise ModelError(str(seen))
        self.states, R = model.states, given["R_density"]
        # Sampling changes neither which modes the noise drives nor which of them grow.
        basis, inverse, known = uncertain_modes(typical.A, typical.Q)
        F, H, G, Q = inverse @ model.F @ basis, model.H @ basis, inverse @ given["G"], model.Q
        if model.S is not None:
            revealed = np.linalg.solve(R, model.S.T).T
            F, Q = F - G @ revealed @ H, symmetrised(Q - revealed @ model.S.T)
        try:
            P, self._loop = steady_filter(F, H, G @ Q @ G.T, R) if F.size else (F, F)
        except EquationError as error:
            raise ModelError(str(error)) from None
        self._cross, self._information = basis @ P, H.T @ np.linalg.solve(R, H)
        self._filtered = symmetrised(self._cross @ basis.T)
        self._slowest = -1 / float(np.linalg.eigvals(self._loop).real.max(initial=-math.inf))
        interval = R[0, 0] / typical.R[0, 0]
        undriven = math.inf if known > DECAYING else -interval / math.log(known) if known else 0.0
        self.time_constant = max(self._slowest, undriven)

    def __repr__(self) -> str:
        return (
            f"<ContinuousLagPerformance: time constant {self.time_constant:.4g}, 99% of the gain at lag "
            f"{self.recommend():.4g}; five time constants are {self.rule_of_thumb:.4g}>"
        )

    def _gain(self, lag: float) -> Array:
        if not self._loop.size:
            return np.zeros_like(self._filtered)
        W = transition_and_gramian(self._loop.T, self._information, min(lag, FADED * self._slowest))[1]
        return symmetrised(self._cross @ W @ self._cross.T)

    def cov(self, lag: float | None) -> Array:
        """The covariance of the error at a lag, of shape (n, n).

        Parameters
        ----------
        lag : float or None
            A time. Zero is the filter, and ``None`` the limit of an infinite lag.
        """
        number = isinstance(lag, int | float | np.integer | np.floating) and not isinstance(lag, bool)
        if lag is not None and not (number and lag >= 0):
            raise DataError(f"lag must be a time, zero or more, or None for the limit, not {lag!r}")
        return self._filtered - self._gain(math.inf if lag is None else float(lag))

    def recommend(self, share: float = 0.99, states: States = None) -> float:
        """The shortest lag that gives a share of the possible fall in the summed variances.

        Parameters
        ----------
        share : float
            The part of the possible improvement to reach, at least 0 and below 1.
        states : int, str or sequence of them, optional
            The states that count, by number or name. By default all.
        """
        from scipy.optimize import brentq

        self._check_share(share)
        if self.share(0, states) >= share:
            return 0.0
        longest = FADED * self._slowest
        return float(
            brentq(lambda lag: self.share(lag, states) - share, 0, longest, xtol=1e-300, rtol=1e-12, disp=False)
        )
