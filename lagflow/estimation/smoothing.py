"""Smoothing a whole record at once."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import StateModel
from lagflow.support.arrays import as_count
from lagflow.support.errors import DataError, DiagramError

from .inputs.angle_ranges import Angles, wrap
from .inputs.forecast_rows import extended
from .inputs.many_series import SeriesSet, is_many, require_one_series
from .inputs.observations import Measurements, Observations, parse_observations
from .inputs.options import PATIENCE, Lag, Options, Structure
from .inputs.time_stamps import Numbers
from .output_times import on_grid
from .passes.forward_pass import run_forward
from .passes.option_warnings import warn_of_doubts
from .preparation import prepare
from .results.estimates import Estimates, assemble, estimate
from .running import needs_care, run, with_alarms


def smooth(
    model: StateModel,
    z: Measurements,
    lag: Lag = None,
    *,
    u: Numbers | None = None,
    t: Numbers | None = None,
    dt: float | None = None,
    R: Numbers | None = None,
    gate: float | None = None,
    patience: int = PATIENCE,
    robust: bool | float = False,
    angles: Angles | None = None,
    t_out: Numbers | None = None,
    forecast: int = 0,
    iterations: int = 1,
    structure: Structure | None = None,
    backend: str = "compiled",
    cov: bool = True,
    stationary: bool | None = None,
    params: Mapping[str, Any] | None = None,
) -> Estimates:
    """Estimate each state x(j) from the measurements up to row ``j + lag``.

    Parameters
    ----------
    model : Model, ContinuousModel or NonlinearModel
        With n states, m measurements and r control inputs. A ready-made model has its missing noise levels fitted.
    z : array_like, shape (T, m), data frame or Table
        A row for each step, in which NaN, ``None`` or a mask marks a missing entry. With a pandas or Polars frame, `t`,
        `u` and `R` may name columns, an index of dates stands in for `t`, and the results are frames. An array of shape
        (series, T, m), a list of series or a table read with ``by`` is smoothed on all cores.
    lag : int, "auto" or None
        0 filters, and None uses all the rows. "auto" takes the shortest lag with 99% of the possible improvement.
    u : array_like, shape (T, r), optional
        The control inputs. That of a row acts from that row on.
    t : array_like, shape (T,), optional
        The time stamps, for a `ContinuousModel`. Dates count in seconds.
    dt : float, optional
        A fixed interval, in place of `t`.
    R : array_like, shape (T,), (T, m) or (T, m, m), optional
        Each row's own measurement noise, as variances or covariances.
    gate : float, optional
        Treat a measurement as missing if it is this many standard deviations from its forecast.
    patience : int
        The most rows running that the gate rejects.
    robust : bool or float
        Leave out wild values and follow jumps and manoeuvres, as the likeliest reading of the data has them. A number
        gives the degrees of freedom, which are 4 for True: a value is wild beyond 5, and √(robust + 10), deviations.
    angles : float, (low, high) or dict, optional
        The period or the range of measurements that wrap, as in ``360`` or ``{"lon": (-180, 180)}``.
    t_out : array_like, shape (K,), optional
        For a model in continuous time, give the estimates at these times in place of the rows', from all the data.
        ``rejected``, ``weights``, ``innovations``, the diagnostics and the plot are still of the data's rows.
    forecast : int
        Add this many rows past the end, at the usual interval or, for monthly rows, by the calendar.
    iterations : int
        For a `NonlinearModel` over the whole interval, the most passes, each linearised about the result of the one
        before. They end when they have converged, and warn if they have not.
    structure : str, path or Diagram, optional
        The diagram to run; by default the fastest stable one.
    backend : {"compiled", "numpy"}
        Machine code, or the much slower interpreter.
    cov : bool
        False skips the covariances.
    stationary : bool, optional
        True uses the converged gains throughout.
    params : dict, optional
        Values for the structure's own params.

    Returns
    -------
    Estimates
        With ``mean`` of shape (T, n) and ``cov`` of shape (T, n, n). For many series it is a `Panel`.

    Examples
    --------
    >>> walk = lf.Model(A=1, H=1, Q=1, R=1)
    >>> lf.smooth(walk, [1.0, None, 5.0]).mean.round(6).tolist()
    [[2.0], [3.0], [4.0]]
    >>> lf.smooth(walk, [1.0, None, 5.0], lag=0).mean.round(6).tolist()
    [[1.0], [1.0], [4.0]]
    """
    options = Options(
        lag=lag, gate=gate, patience=patience, angles=angles, backend=backend, structure=structure, cov=bool(cov),
        stationary=stationary, params=params, forecast=forecast, iterations=iterations, robust=robust, t_out=t_out,
    )  # fmt: skip
    return smooth_with(options, model, z, u=u, t=t, dt=dt, R=R)


def smooth_with(
    options: Options,
    model: StateModel,
    z: Measurements,
    *,
    u: Numbers | None = None,
    t: Numbers | None = None,
    dt: float | None = None,
    R: Numbers | None = None,
) -> Estimates:
    if is_many(model, z):
        from .parallel.panels import panel_on_grid
        from .parallel.threads import smooth_many

        panel = smooth_many(model, SeriesSet.of(model, z, u, t, dt, R), options)
        return panel_on_grid(panel, options) if options.has_grid else panel
    data = _own(parse_observations(model, z, u, t, dt, R))
    job = prepare(data, options)
    data = extended(data, options.forecast) if options.forecast else data
    if job.structure is not None or job.params:
        warn_of_doubts(job.on(data)[0])
    est = estimate(job, data)
    return on_grid(est, options.t_out, options.every) if options.has_grid else est


def _own(data: Observations) -> Observations:
    """Estimates work some things out later, by which time the caller may have changed its arrays."""
    return replace(data, z=data.z.copy(), u=None if data.u is None else data.u.copy())


def all_lags(
    model: StateModel,
    z: Measurements,
    lag: int | str,
    *,
    u: Numbers | None = None,
    t: Numbers | None = None,
    dt: float | None = None,
    R: Numbers | None = None,
    gate: float | None = None,
    patience: int = PATIENCE,
    angles: Angles | None = None,
    structure: Structure = "innovation_ladder",
    backend: str = "compiled",
    cov: bool = True,
    stationary: bool | None = None,
    params: Mapping[str, Any] | None = None,
) -> list[Estimates]:
    """What `smooth` gives for every lag from 0 to `lag`, from one run of a ladder.

    Parameters
    ----------
    model, z, u, t, dt, R, gate, patience, angles, backend, cov, stationary, params
        As for `smooth`, for one series.
    lag : int or "auto"
        The longest lag.
    structure : str, path or Diagram
        A ladder with the outputs ``lags`` and ``lag_covariances``.

    Returns
    -------
    list of Estimates
        Entry i is for the lag i, with ``mean`` of shape (T, n).

    Examples
    --------
    >>> each = lf.all_lags(lf.Model(A=1, H=1, Q=1, R=1), [1.0, None, 5.0], 2)
    >>> [est.mean[0].round(6).tolist() for est in each]
    [[1.0], [1.0], [2.0]]
    """
    if lag is None:
        raise DataError("all_lags needs a lag")
    require_one_series("all_lags", model, z)
    data = _own(parse_observations(model, z, u, t, dt, R))
    options = Options(
        lag=lag, gate=gate, patience=patience, angles=angles, backend=backend, structure=structure, cov=bool(cov),
        stationary=stationary, params=params,
    )  # fmt: skip
    job = prepare(data, options)
    if not {"lags", "lag_covariances"} <= set(job.source.spec.outputs):
        raise DiagramError(f"{job.label} does not give every lag; innovation_ladder does")
    outputs, n = run_forward(*with_alarms(job.changed(every_lag=True)).on(data)), job.model.n
    if needs_care(outputs):
        own = None if structure == "innovation_ladder" else structure
        return [estimate(job.changed(lag=i, structure=own), data) for i in range((job.lag or 0) + 1)]

    def stage(i: int) -> dict[str, Array]:
        own = {name: outputs[name][i : i + len(data), i * n : (i + 1) * n] for name in ("x", "P") if name in outputs}
        wrap(own["x"][:, :, 0], job.angles.states)
        return outputs | own

    return [assemble(job.changed(lag=i), data, stage(i), job.name) for i in range((job.lag or 0) + 1)]


def fixed_point(
    model: StateModel,
    z: Measurements,
    at: int,
    *,
    u: Numbers | None = None,
    t: Numbers | None = None,
    dt: float | None = None,
    R: Numbers | None = None,
    gate: float | None = None,
    patience: int = PATIENCE,
    angles: Angles | None = None,
    structure: Structure | None = None,
    backend: str = "compiled",
    cov: bool = True,
    stationary: bool | None = None,
    params: Mapping[str, Any] | None = None,
) -> Estimates:
    """The estimate of the one state x(at), as later rows improve it.

    Parameters
    ----------
    model, z, u, t, dt, R, gate, patience, angles, backend, cov, stationary, params
        As for `smooth`, for one series.
    at : int
        The row whose state is estimated, from 0.
    structure : str, path or Diagram, optional
        Another fixed-point smoother than ``fixed_point``.

    Returns
    -------
    Estimates
        With ``mean`` of shape (T - at, n), whose row i uses the measurements up to row ``at + i``.

    Examples
    --------
    >>> lf.fixed_point(lf.Model(A=1, H=1, Q=1, R=1), [1.0, None, 5.0], at=1).mean.round(6).tolist()
    [[1.0], [3.0]]
    """
    options = Options(
        gate=gate, patience=patience, angles=angles, backend=backend, structure=structure, cov=bool(cov),
        stationary=stationary, params=params, at=as_count("at", at),
    )  # fmt: skip
    require_one_series("fixed_point", model, z)
    data = _own(parse_observations(model, z, u, t, dt, R))
    if at >= len(data):
        raise DataError(f"at is {at}, but z has only {len(data)} rows")
    job = prepare(data, options)
    outputs = run(*job.on(data))[1]
    outputs |= {name: outputs[name][options.at :] for name in ("x", "P", "rejected") if name in outputs}
    wrap(outputs["x"][:, :, 0], job.angles.states)
    return assemble(job, data, outputs, job.name)
