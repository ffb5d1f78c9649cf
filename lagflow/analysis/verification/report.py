"""What `verify` finds."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from lagflow.analysis.stability.feedback_loop import FeedbackLoop, for_json
from lagflow.blocks.symbolic.operations import Array
from lagflow.models.continuous import ContinuousModel
from lagflow.support.errors import DataError
from lagflow.support.figures import Target

from . import report_text
from .mean_squares import variances
from .plots import FACTORS, plot_against_noise
from .smoothing_problem import LinearModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Verdict = Literal["optimal", "suboptimal", "unbounded", "unstable", "marginal", "unresolved"]

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Verification:
    """What `verify` finds. Printing it gives the report in words, and it is true if the diagram is optimal.

    Attributes
    ----------
    name : str
        The diagram's name, with its lag.
    verdict : {"optimal", "suboptimal", "unbounded", "unstable", "marginal", "unresolved"}
        ``unbounded``: the error grows. ``unstable``: only rounding errors do.
        ``marginal``: optimal on paper, but rounding errors add up. ``unresolved``: rounding hides the answer.
    cov : ndarray, shape (o, o)
        The true steady mean square of the error, averaged over a period and with no control input. It is infinite
        where it has no bound, and NaN where it depends on an initial state whose prior is diffuse.
    optimal_cov : ndarray, shape (o, o)
        The least that any estimate could have, at this lag and under the truth.
    claimed_cov : ndarray of shape (o, o), or None
        Where the diagram's own output ``P`` settles, if it has one.
    excess : float
        The trace of ``cov`` over that of ``optimal_cov``, less one. It is found directly, so even 1e-18 has digits.
    excesses : ndarray, shape (o,)
        The same for each entry, which shows one whose units are too small for the trace.
    paper_cov : ndarray, shape (o, o)
        What ``cov`` would be in exact arithmetic.
    entries : tuple of str
        The names of the o entries of the estimate.
    lag : int or None
        In steps. It is None for the whole interval and for a fixed point.
    loops : tuple of FeedbackLoop
        Those on the way to the estimate in which errors do not die away.
    notes : tuple of str
        The reasons for the verdict, as sentences.

    Examples
    --------
    >>> found = lf.verify(lf.load("meditch", lag=3))
    >>> found.verdict, found.excess, found.paper_cov.round(3)
    ('unstable', inf, array([[0.223]]))
    """

    name: str
    verdict: Verdict
    cov: Array
    optimal_cov: Array
    claimed_cov: Array | None
    excess: float
    excesses: Array
    paper_cov: Array
    entries: tuple[str, ...]
    lag: int | None
    loops: tuple[FeedbackLoop, ...]
    notes: tuple[str, ...]
    _truth: LinearModel = field(repr=False)
    _under: Callable[[LinearModel], Verification] = field(repr=False)

    def __bool__(self) -> bool:
        return self.optimal

    def __str__(self) -> str:
        claims = None if self.claimed_cov is None else variances(self.claimed_cov)
        columns = {"error variance": variances(self.cov), "optimal": variances(self.optimal_cov), "claimed": claims}
        return report_text.report(self.name, self.verdict, self.entries, columns, self.excesses, self.notes)

    __repr__ = __str__

    @property
    def optimal(self) -> bool:
        """Whether the verdict is ``optimal``."""
        return self.verdict == "optimal"

    def scaled(self, Q: float = 1.0, R: float = 1.0) -> Verification:
        """The same diagram, on data whose noises are larger than those of this truth.

        Parameters
        ----------
        Q, R : float
            The factors on the covariances of the process noise and of the sensors' noise.
        """
        for name, factor in (("Q", Q), ("R", R)):
            if not isinstance(factor, int | float | np.number) or not 0 < factor < math.inf:
                raise DataError(f"the factor on {name} must be a positive number, but it is {factor!r}")
        truth = self._truth
        sensor = "R_density" if isinstance(truth, ContinuousModel) else "R"
        factors = {"Q": Q, sensor: R, "S": math.sqrt(Q * R)}
        given = {name: matrix for name, matrix in truth.arguments().items() if name in factors}
        return self._under(truth.replace(**{name: factors[name] * matrix for name, matrix in given.items()}))

    def plot(self, path: Target = None, *, factors: Sequence[float] = FACTORS) -> Figure:
        """Draw the error against a factor on the true ``Q``, and on ``R``, and return the Matplotlib figure.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save the figure, as ``.png``, ``.svg`` or ``.pdf``.
        factors : sequence of float
            By default from 0.01 to 100.
        """
        if not np.isfinite(self.cov.diagonal()).any():
            raise DataError(f"the error of {self.name} has no bound or is not known, so there is nothing to plot")

        def errors(noise: str, factor: float) -> tuple[Array, Array]:
            found = self.scaled(**{noise: factor})
            return variances(found.cov), variances(found.optimal_cov)

        claims = None if self.claimed_cov is None else variances(self.claimed_cov)
        return plot_against_noise(errors, claims, factors, self.entries, self.name, path)

    def to_dict(self) -> dict[str, object]:
        """Plain data for JSON. An infinite number is null."""
        public = {name: for_json(value) for name, value in vars(self).items() if name[0] != "_"}
        return {"format": FORMAT, **public, "optimal": self.optimal, "loops": [loop.to_dict() for loop in self.loops]}
