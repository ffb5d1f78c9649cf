"""Choosing the lag for ``lag="auto"``.

Rows that are all alike have a steady state, which gives the lag. Any others are judged as they are, from one run of
the filter over them.
"""

from collections.abc import Hashable, Iterable

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import StateModel
from lagflow.models.nonlinear import NonlinearModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.support.arrays import symmetrised
from lagflow.support.errors import DataError, LagflowError
from lagflow.support.messages import option, remark, spelled

from .inputs.observations import HEAD_ROWS, Observations
from .inputs.time_stamps import intervals, typical_step
from .passes.forward_pass import Rows, slice_rows
from .passes.independent_parts import parts_of
from .passes.jobs import Job

SHARE = 0.99
"""Of the improvement that smoothing can give, at the lag that is chosen."""
LONGEST_AUTO = 10_000
SETTLING = 4
"""A record of fewer lags than this is mostly start and end, so more rows like it might need a longer one."""
ENTRIES = 2**22
"""The most in the covariances of the rows that are judged. The search holds up to 20 such arrays."""
WIDE = 1e8
"""A prior so many times wider than what the first measurements leave stands in for any wider one."""
TERMS = ("filtered", "loop", "later", "known")


def choose_lag(series: Iterable[Observations], backend: str, which: str | None = None) -> int:
    """The longest lag that any of the series needs. ``which`` says what rows these are, if they are not all."""
    search, errors = _Search(backend), list[LagflowError]()
    for data in series:
        try:
            search.add(data[:HEAD_ROWS])
        except LagflowError as error:
            errors.append(error)
    if not search.judged:
        raise DataError(f"cannot choose a lag, so give one{spelled('', ' with --lag N')}: {errors[0]}")
    lag, gain, flag = search.lag, f"{SHARE:.0%} of the possible gain", option("lag")
    if lag > LONGEST_AUTO:
        remark(f"chose {flag} {LONGEST_AUTO}, the most that auto takes; {gain} needs {flag} {lag}", or_warn=True)
        return LONGEST_AUTO
    doubt = f". Gaps may call for more, which {which} cannot show" if which and search.lacks_rows else ""
    remark(f"chose {flag} {lag}, the shortest with {gain}{doubt}")
    return lag


class _Search:
    """The lag that serves all the series so far. Those with the same model and the same kind of rows count once."""

    def __init__(self, backend: str) -> None:
        self.backend, self.lag = backend, 0
        self.judged: dict[Hashable, StateModel] = {}
        """Each key holds the identity of a model, which is kept alive beside it."""
        self.lacks_rows = False
        """Whether some series with gaps was too short to show what they cost."""

    def add(self, data: Observations) -> None:
        if _is_regular(data):
            return self._add_steady(data)
        parts = (
            np.isnan(data.z),
            data.t,
            data.R,
            *((data.z, data.u) if isinstance(data.model, NonlinearModel) else ()),
        )
        key = (id(data.model), data.dt, *(None if part is None else part.tobytes() for part in parts))
        if key in self.judged:
            return None
        job, rows = Job(data.model, None, backend=self.backend, cov=False).on(data)
        columns = parts_of(job, np.inf) if isinstance(data.model, ReadyMade) else []
        is_settled = [self._add_rows(part.job, part.rows(rows)) for part in columns] or [self._add_rows(job, rows)]
        if not all(is_settled):
            self._add_steady(data)
            self.lacks_rows |= bool(np.isnan(data.z).any())
        self.judged[key] = data.model
        return None

    def _add_rows(self, job: Job, rows: Rows) -> bool:
        """Whether the rows were enough to show the lag that they need."""
        from lagflow.analysis.lag.given_rows import RowPerformance

        count, groups = min(len(rows["z"]), ENTRIES // job.model.n**2), _groups(job.model)
        if count < SETTLING:
            self.lag = max(self.lag, count - 1)
            return False
        engine = job.changed(structure="lag_terms", params={**job.params, **_finite_prior(job)}).engine(also=TERMS)
        terms = engine.run(engine.workspace(), slice_rows(rows, 0, count), count)
        performance = RowPerformance(*(terms[name] for name in TERMS))
        self.lag = performance.recommend(SHARE, groups, self.lag)
        return self.lag <= count // SETTLING or performance.suffices(count // SETTLING, SHARE, groups)

    def _add_steady(self, data: Observations) -> None:
        """For complete rows with the usual step and noise."""
        from lagflow.analysis import lag_performance
        from lagflow.analysis.stability.linearised_model import linear_model

        model, dt = data.model, data.dt
        if data.t is not None and (dt := typical_step(data.t)) is None:
            raise DataError("the first rows do not show the time step")
        variances = None if data.R is None else np.median(data.R, axis=0).diagonal()
        u = data.u[0] if isinstance(model, NonlinearModel) and data.u is not None and len(data.u) else None
        key = (id(model), dt, *(None if part is None else part.tobytes() for part in (variances, u)))
        if key in self.judged:
            return
        if variances is not None:
            model = model.replace(R=np.diag(variances))
        if isinstance(model, NonlinearModel):
            model, dt = linear_model(model, dt, u), None
        performance = lag_performance(model, dt=dt)
        self.lag = max(self.lag, *(performance.recommend(SHARE, states) for states in _groups(data.model)))
        self.judged[key] = data.model


def _finite_prior(job: Job) -> dict[str, Array]:
    """The params for a prior that a plain filter can run, and the directions in which the model's own is diffuse."""
    if job.split is None:
        return {}
    D, root_information = np.asarray(job.split.params["D"]), np.asarray(job.split.params["information"]).diagonal()
    variances = 1 / np.maximum(root_information**2, 1 / WIDE)
    return {"P0": symmetrised(job.split.moderate + D * variances @ D.T), "D": D[:, root_information == 0]}


def _is_regular(data: Observations) -> bool:
    """Whether the rows are complete and evenly spaced, and have the same independent noises."""
    if np.isnan(data.z).any():
        return False
    if data.R is not None and len(data.R) and (np.diag(data.R[0].diagonal()) != data.R).any():
        return False
    if data.t is None or len(data) < 3:
        return True
    steps, rounding = intervals(data.t)
    return bool(np.ptp(steps[1:]) <= max(rounding, 1e-6 * steps[1]))


def _groups(model: StateModel) -> list[list[int]]:
    """The states whose variances are summed. A ready-made model's columns have their own units, so each is alone."""
    return [group.tolist() for group in np.arange(model.n).reshape(model.m if isinstance(model, ReadyMade) else 1, -1)]
