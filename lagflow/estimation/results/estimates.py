"""What the smoothers return."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.angle_ranges import wrap
from lagflow.estimation.inputs.data_frames import Frame
from lagflow.estimation.inputs.observations import Observations
from lagflow.estimation.inputs.table_columns import naming_rows
from lagflow.estimation.outliers.reading_search import search_interval
from lagflow.estimation.outliers.search_job import MOTION
from lagflow.estimation.passes.iterated_smoothing import on_path
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.running import run
from lagflow.models.linear import StateModel
from lagflow.models.nonlinear import NonlinearModel
from lagflow.support.errors import DataError, LagflowWarning
from lagflow.support.locks import cached_property

from .diagnostics import Counts, Diagnostics, Worst, worst_rows
from .disturbances import Disturbances, disturbances, lag_one_cov
from .nonlinear_sensor import linearised_sensor
from .output_columns import (
    Output,
    deviations,
    direct_part,
    estimate_columns,
    numbered,
    sensed,
    sensed_deviations,
    state_names,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Origin:
    """What some estimates were made from, so that more can be worked out when it is asked for."""

    job: Job
    data: Observations
    """All the rows that were run. The estimates of a fixed point start later."""
    innovation_sums: Array | None
    worst: Sequence[Worst] = ()
    motion: Mapping[str, Array] = field(default_factory=dict)
    """The jumps and manoeuvres, from a robust run over the whole interval."""
    measured: Estimates | None = None
    """For estimates at chosen times, those of the data's own rows."""

    def rerun(self, output: str) -> Array:
        job = self.job.changed(extras=(output,), every_lag=False)
        return run(*job.on(self.data))[1][output]


@dataclass(frozen=True, eq=False)
class Estimates:
    """The result of `smooth`: row j estimates the state x(j).

    If the measurements were a data frame, `mean`, `std`, `rejected`, `weights`, `signal`, `signal_std` and
    `innovations` are frames too, with its index.

    Attributes
    ----------
    mean : ndarray, shape (T, n)
        The estimates.
    cov : ndarray, shape (T, n, n), or None
        The covariances of their errors. A state that nothing has determined has the variance ``inf``.
    loglik : float
        The log-likelihood of all the measurements, or NaN if the structure does not give it or with `robust`.
    lag : int or None
        The lag that was given or chosen; None for the whole interval.
    structure : str
        The diagram that was run.
    states : tuple of str, or None
        The names of the states.
    model : Model, ContinuousModel or NonlinearModel
        The model that was used, with any noise levels that were fitted.
    rejected : ndarray of bool, shape (T, m), or None
        With a gate, the measurements that it treated as missing.
    weights : ndarray, shape (T, m), or None
        With `robust`, 1 for a measurement that is used, 0 for one that is left out as wild, and NaN for one that is
        missing.

    Examples
    --------
    >>> est = lf.smooth(lf.Model(A=1, H=2, Q=0, R=4), [1.0, 3.0, 2.0, 2.0])
    >>> est.mean[0].round(6), est.std[0].round(6), est.signal[0].round(6)
    (array([1.]), array([0.5]), array([2.]))
    """

    mean: Array
    cov: Array | None
    loglik: float
    lag: int | None = None
    structure: str = ""
    states: tuple[str, ...] | None = None
    model: StateModel | None = None
    rejected: NDArray[np.bool_] | None = None
    weights: Array | None = field(default=None, kw_only=True)
    _origin: Origin | None = field(default=None, kw_only=True)

    def _source(self, what: str) -> Origin:
        if self._origin is None:
            raise DataError(f"{what} needs the measurements, and these estimates were made without any")
        return self._origin

    @property
    def _measured(self) -> Estimates | None:
        return None if self._origin is None else self._origin.measured

    def _settled(self, what: str, on_its_path: bool = True) -> tuple[Job, Observations]:
        """The plain job and data that give these estimates, with the choices of the gate or of a robust run made."""
        origin = self._source(what)
        job, data = origin.job.changed(extras=()), origin.data
        if (
            origin.measured is not None
            or not (job.is_interval and job.is_standard)
            or job.is_stationary
            or job.is_continuous
        ):
            raise DataError(
                f"{what} needs the estimates of the data's own rows over the whole interval, without stationary gains"
            )
        motion = origin.motion
        if job.is_robust and not motion:
            reading = search_interval(*job.on(data))[0]
            motion = {name: reading[name] for name in MOTION}
        angles = {name: value for name, value in job.screening.items() if name == "periods"}
        job = job.changed(params={**job.params, **motion}, screening=angles)
        if on_its_path and job.iterations > 1:
            cov = np.zeros((len(self), job.model.n, job.model.n)) if self.cov is None else self.cov
            job = on_path(job, np.asarray(self.mean)[:, :, None], cov)[0]
        return job, data if self._left_out is None else replace(data, z=np.where(self._left_out, np.nan, data.z))

    @property
    def _left_out(self) -> NDArray[np.bool_] | None:
        if self.weights is not None:
            return np.asarray(np.asarray(self.weights) == 0)
        return None if self.rejected is None else np.asarray(self.rejected)

    @cached_property
    def _rows(self) -> Observations | None:
        """The observations that line up with the estimates."""
        return None if self._origin is None else self._origin.data[len(self._origin.data) - len(self) :]

    def _framed(self, values: Array | None, of_states: bool = False) -> Any:
        if values is None or self._rows is None or self._rows.frame is None:
            return values
        names = numbered(self.states, "x", values.shape[1]) if of_states else self._rows.measurements
        return self._rows.frame.like(values, names or ())

    @property
    def std(self) -> Any:
        """The standard deviations, of shape (T, n), or None without covariances."""
        return self._framed(deviations(self.cov), of_states=True)

    @cached_property
    def _signal(self) -> tuple[Array, Array | None]:
        origin, mean = self._source("signal"), np.array(self.mean)
        job, direct = origin.job, direct_part(origin.job.model.D, origin.data)
        if job.estimand.signal and str(job.diagram().params[job.estimand.signal]) == "H":
            return mean + direct[len(direct) - len(self) :], deviations(self.cov)
        if job.estimand.signal or mean.shape[1] != job.model.n:
            raise DataError(f"{job.label} does not estimate the states, from which the signal would follow")
        if isinstance(job.model, NonlinearModel):
            rows = np.full(len(self), job.params.get(job.estimand.row, 0)) if job.estimand.row else np.arange(len(self))
            signal, slope = linearised_sensor(job.model, mean, deviations(self.cov), origin.data, rows, job.backend)
            return signal, sensed_deviations(slope, self.cov)
        H = np.atleast_2d(np.asarray(job.params.get("H", job.model.H)))
        if job.estimand.row:
            rows = np.full(len(self), job.params.get(job.estimand.row, 0))
            H, direct = H[rows] if H.ndim == 3 else H, direct[rows]
        signal, std = sensed(H, mean, self.cov)
        signal += direct
        wrap(signal, job.angles.measurements)
        return signal, std

    @property
    def signal(self) -> Any:
        """What the sensors would read without their noise, ``H x + D u``, of shape (T, m)."""
        return self._framed(self._signal[0])

    @property
    def signal_std(self) -> Any:
        """The standard deviations of `signal`, of shape (T, m), or None without covariances."""
        return self._framed(self._signal[1])

    @cached_property
    def innovations(self) -> Any:
        """Each measurement less its forecast from the rows before, in standard deviations, of shape (T, m).

        An entry is NaN if the measurement is missing, or if a diffuse start leaves it without a forecast.
        """
        if self._measured is not None:
            return self._measured.innovations
        every = self._source("innovations").rerun("innovations")[:, :, 0]
        return self._framed(every[len(every) - len(self) :])

    def diagnostics(self) -> Diagnostics:
        """Count the rows and test the model against the innovations, as the command's summary does.

        Returns
        -------
        Diagnostics
        """
        if self._measured is not None:
            return self._measured.diagnostics()
        origin = self._source("diagnostics")
        counts = Counts(worst=list(origin.worst))
        job, data, sums = origin.job, origin.data, origin.innovation_sums
        counts.add(data.z[: len(data) - data.ahead])
        if sums is None and job.is_standard:
            sums = (tally := origin.rerun("tally")).sum(axis=0)
            counts.note(worst_rows(tally, data.place))
        return counts.diagnostics(job, numbered(data.measurements, "z", job.model.m), sums)

    def disturbances(self) -> Disturbances:
        """The smoothed process and measurement noises, for estimates over the whole interval.

        Returns
        -------
        Disturbances
        """
        return disturbances(*self._settled("disturbances"))

    def lag_one_cov(self) -> Array:
        """How the errors of neighbouring rows go together, for estimates over the whole interval.

        Returns
        -------
        ndarray, shape (T - 1, n, n)
            Entry k is the covariance of x(k + 1) with x(k), or NaN for a state that the data leave open.
        """
        cov = lag_one_cov(*self._settled("lag_one_cov"))
        if self.cov is not None:
            is_open = np.isinf(np.asarray(self.std))
            cov[is_open[1:, :, None] | is_open[:-1, None, :]] = np.nan
        return cov

    def _output(self, what: str) -> Output:
        data, mean = self._rows, np.asarray(self.mean)
        rejected = None if self.rejected is None or self._measured is not None else np.asarray(self.rejected)
        weights = None if self.weights is None or self._measured is not None else np.asarray(self.weights)
        if data is None:
            return Output(estimate_columns(None, self.states, None, mean, self.cov, rejected))
        is_forecast = np.arange(len(data)) >= len(data) - data.ahead if data.ahead else None
        job = self._source(what).job
        fixes = None if data.table is None else data.table.fixes
        columns = estimate_columns(
            job, self.states, data.measurements, mean, self.cov, rejected, is_forecast, fixes, weights
        )
        return Output(columns, data.table, data.stamps if data.table is None else None, data.frame)

    def to_frame(self, library: str | None = None) -> Frame:
        """The table that ``lagflow smooth`` writes, as a data frame.

        Parameters
        ----------
        library : {"pandas", "polars"}, optional
            By default that of the measurements, or else pandas.

        Returns
        -------
        DataFrame
            The times, ``NAME`` and ``NAME_std`` for each state, and any weights and flags.
        """
        return self._output("to_frame").to_frame(library)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table of `to_frame`, exactly as ``lagflow smooth`` would.

        Parameters
        ----------
        path : str or path
            A .csv, .tsv, .parquet or .npy file, or .gpx for a track.
        """
        self._output("save").write(path)

    def plot(self, path: str | os.PathLike[str] | None = None, *, only: str | Sequence[str] | None = None) -> Figure:
        """Draw the measurements and the filtered and smoothed estimates, with 95% bands. A track is drawn as a map.

        Parameters
        ----------
        path : str or path, optional
            A .png, .svg or .pdf file to save the figure to.
        only : str or list of str, optional
            The states to show against time, also of a track.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .time_plots import plot_estimates
        from .track_map import plot_map

        if self._measured is not None:
            return self._measured.plot(path, only=only)
        if (data := self._rows) is None:
            return plot_estimates(self, states=self.states, path=path, only=only)
        if only is None and data.table is not None and data.table.fixes is not None:
            return plot_map(self._output("plot"), self.lag, path)
        job = self._source("plot").job
        # The measurements of a fixed point are of other states than the one estimated.
        is_state = self.mean.shape[1] == job.model.n and not (job.estimand.row or job.estimand.signal)
        names = numbered(data.measurements, "z", job.model.m)
        return plot_estimates(
            self,
            _filtered(job, data) if is_state and self.lag != 0 else None,
            z=data.z - direct_part(job.model.D, data),
            H=job.model.H if is_state else None,
            t=data.stamps,
            states=self.states,
            rejected=self._left_out,
            path=path,
            measurements=data.measurements if job.model.D is None else [f"{name} − D u" for name in names],
            only=only,
            time_label=None if data.table is None else data.table.header.time,
            periods={state: high - low for state, (low, high) in job.angles.states.items()},
        )

    def __len__(self) -> int:
        return len(self.mean)

    def __repr__(self) -> str:
        rows, states = self.mean.shape[-2:]
        return f"<Estimates: {rows} rows of {states} states, lag {self.lag}, from {self.structure}>"


def _filtered(job: Job, data: Observations) -> Estimates:
    """For comparison in a plot. What a robust filter has to say of itself is not about these estimates."""
    filtering = Job(job.model, 0, None, job.backend, job.cov, screening=job.screening, angles=job.angles)
    with warnings.catch_warnings(action="ignore", category=LagflowWarning) if job.is_robust else nullcontext():
        return estimate(filtering, data)


def assemble(job: Job, data: Observations | None, outputs: Mapping[str, Array], structure: str) -> Estimates:
    """The estimates of the last rows of ``data``, from the outputs of a job, in which ``structure`` was run."""
    mean, rejected = outputs["x"][:, :, 0], outputs["rejected"][:, :, 0] != 0 if "rejected" in outputs else None
    loglik = float(outputs["loglik"].sum()) if "loglik" in outputs else np.nan
    weights = outputs["weights"][:, :, 0] if "weights" in outputs else None
    is_named = data is not None and (data.frame is not None or data.table is not None)
    states = state_names(job, mean.shape[1], data.measurements if data is not None and is_named else None)
    if data is not None and data.frame is not None:
        frame = data.frame[len(data) - len(mean) :]
        mean = frame.like(mean, numbered(states, "x", mean.shape[1]))
        rejected = None if rejected is None else frame.like(rejected, data.measurements or ())
        weights = None if weights is None else frame.like(weights, data.measurements or ())
    origin = None if data is None else _origin_of(job, data, outputs)
    return Estimates(
        mean, outputs.get("P"), loglik, job.lag, structure, states, job.model, rejected, weights=weights, _origin=origin
    )


def _origin_of(job: Job, data: Observations, outputs: Mapping[str, Array]) -> Origin:
    motion = {name: outputs[name] for name in MOTION if name in outputs}
    if "tally" not in outputs:
        return Origin(job, data, None, (), motion)
    return Origin(job, data, outputs["tally"].sum(axis=0), worst_rows(outputs["tally"], data.place), motion)


def estimate(job: Job, data: Observations) -> Estimates:
    """Run a prepared job on one series."""
    with naming_rows(data[: len(data) - data.ahead].table if data.ahead else data.table):
        ran, outputs = run(*job.on(data))
    wrap(outputs["x"][:, :, 0], job.angles.states)
    return assemble(job, data, outputs, ran.name)


@dataclass(eq=False, slots=True)
class Estimate:
    """One row from a `Smoother`.

    Attributes
    ----------
    index : int
        The number of the row that it estimates, from zero.
    mean : ndarray, shape (n,)
        The estimate.
    cov : ndarray, shape (n, n), or None
        The covariance of its error.
    t : number, datetime64 or None
        The time stamp of that row, if rows have them. Dates come back in UTC.
    rejected : ndarray of bool, shape (m,), or None
        With a gate, which of that row's measurements it treated as missing.
    weights : ndarray, shape (m,), or None
        With `robust`, the weights of that row's measurements.

    Examples
    --------
    >>> lf.Smoother(lf.Model(A=1, H=1, Q=1, R=1), lag=0).step(2.0)
    <Estimate of row 0: [2.]>
    """

    index: int
    mean: Array
    cov: Array | None
    t: Any = None
    rejected: NDArray[np.bool_] | None = None
    weights: Array | None = None

    @property
    def std(self) -> Array | None:
        """The standard deviations, of shape (n,), or None without covariances."""
        return deviations(self.cov)

    def __repr__(self) -> str:
        return f"<Estimate of row {self.index}: {self.mean}>"
