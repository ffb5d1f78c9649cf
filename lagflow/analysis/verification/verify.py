"""A diagram's true error, beside the optimum's and its own claim."""

import math

from lagflow.analysis.linear.signal_flow import Nonlinear, Unanalysable
from lagflow.graphs import Diagram
from lagflow.models.linear import StateModel
from lagflow.support.errors import DataError, DiagramError
from lagflow.support.messages import option

from .report import Verification
from .smoothing_problem import Signal, SmoothingProblem, use_simulate
from .verifier import Verifier


def verify(
    diagram: Diagram,
    model: StateModel | None = None,
    lag: int | None = None,
    *,
    truth: StateModel | None = None,
    output: str | None = None,
    signal: Signal = None,
    tolerance: float = 0.0,
    dt: float | None = None,
) -> Verification:
    """The true steady error of a linear smoother, and whether it is the optimal one. No random numbers are used.

    Parameters
    ----------
    diagram : Diagram
        Linear, with gains that settle or repeat. It has an input for the measurements, and may have the control ``u``.
    model : Model or ContinuousModel, optional
        By default the one in the diagram's params. A diagram that has such params is given this one's matrices.
    lag : int, optional
        How many steps late the estimate is. By default the diagram's param ``lag``, which this otherwise sets.
    truth : Model or ContinuousModel, optional
        The model that gives the data, if it is not the one that the diagram was designed for.
    output : str, optional
        The wire of the estimate. By default ``x``, or the only output.
    signal : "H", str, sequence of str or array_like, optional
        What the output estimates: the measured signal ``H x``, some states by name, or this matrix times the state. By
        default it is what the diagram's ``estimates`` says, or else the state or ``H x``, whichever has its size.
    tolerance : float
        The excess in each entry that still counts as optimal. By default only rounding error does.
    dt : float, optional
        The time between rows, for a continuous model. By default the diagram's own step, which this otherwise sets.

    Returns
    -------
    Verification

    Examples
    --------
    >>> ladder = lf.load("innovation_ladder", lag=3)
    >>> found = lf.verify(ladder)
    >>> found.verdict, found.cov.round(3)
    ('optimal', array([[0.223]]))
    >>> rougher = lf.verify(ladder, truth=lf.Model(A=0.9, H=1, Q=1.9, R=1))
    >>> rougher.verdict, rougher.cov.round(3), rougher.optimal_cov.round(3)
    ('suboptimal', array([[1.166]]), array([[0.586]]))
    """
    if isinstance(tolerance, bool) or not isinstance(tolerance, int | float) or not 0 <= tolerance < math.inf:
        raise DataError(f"{option('tolerance')} must be a number, zero or more, as in 1e-6, but it is {tolerance!r}")
    problem = SmoothingProblem.of(diagram, model, lag, truth, output, signal, dt)
    try:
        return Verifier(problem, tolerance).under(problem.truth, is_other=truth is not None)
    except Nonlinear as error:
        raise DiagramError(f"only a linear diagram has an exact error, but {error}; {use_simulate()}") from None
    except Unanalysable as error:
        raise DiagramError(f"the diagram's steady error cannot be found exactly: {error}; {use_simulate()}") from None
