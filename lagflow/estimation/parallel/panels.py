"""The estimates of many series, and the arrays that threads gather them in."""

from __future__ import annotations

import heapq
import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.angles import wrap
from lagflow.estimation.inputs.forecast_rows import extended, following_rows, table_step
from lagflow.estimation.inputs.many_series import SeriesSet
from lagflow.estimation.inputs.observations import Observations
from lagflow.estimation.inputs.table_columns import matched
from lagflow.estimation.passes.innovation_sums import InnovationSums
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.results.diagnostics import NAMED, Counts, Diagnostics
from lagflow.estimation.results.estimates import Estimates, Origin, assemble
from lagflow.estimation.results.output_columns import Columns, Output, deviations, estimate_columns, numbered
from lagflow.support.errors import DataError
from lagflow.support.locks import Lock, cached_property
from lagflow.tables.table import join_chunks


@dataclass(frozen=True, eq=False)
class Prepared:
    """Many series, and the job for them."""

    job: Job
    series: SeriesSet
    forecast: int = 0
    step: float | None = None
    """The usual time between the rows of a table."""
    own: Mapping[int, Job] = field(default_factory=dict)
    """The jobs of the series that have their own noise levels."""

    def job_of(self, number: int) -> Job:
        return self.own.get(number, self.job)

    def observations(self, number: int) -> Observations:
        data = self.series.observations(self.job.model, number)
        return extended(data, self.forecast, step=self.step) if self.forecast else data


@dataclass(frozen=True, eq=False, repr=False)
class Panel(Estimates):
    """The estimates of many series. ``panel[i]`` gives the `Estimates` of one.

    If the measurements were one array, the results have a leading series axis, and otherwise they are lists. Series
    with the same gaps may share one read-only `cov`. For a table read with ``by``, `to_frame` and `save` give the rows
    of all series in the table's order.

    Attributes
    ----------
    mean, cov, lag, structure, states, model, rejected, weights
        As for `Estimates`, such as `mean` of shape (series, T, n). Where noise levels were fitted to each series,
        `model` is that of the longest or, if some were too short, of all together; ``panel[i].model`` is a series' own.
    loglik : ndarray, shape (series,)
        The log-likelihood of each series.
    failures : dict
        Why a series could not be smoothed, by its number. Its results are NaN.

    Examples
    --------
    >>> panel = lf.smooth(lf.Model(A=1, H=1, Q=0, R=1), np.array([[[1.0], [3.0]], [[5.0], [7.0]]]))
    >>> panel.mean.shape, panel[1].mean.round(6).tolist()
    ((2, 2, 1), [[6.0], [6.0]])
    """

    failures: Mapping[int, str] = field(default_factory=dict, kw_only=True)
    _prepared: Prepared = field(kw_only=True)
    _sums: Mapping[int, Array] = field(kw_only=True)

    @property
    def keys(self) -> Sequence[str] | None:
        """For a table read with ``by``, the value of that column in each series."""
        return self._prepared.series.keys

    @property
    def std(self) -> Any:
        cov: Any = self.cov
        return [deviations(each) for each in cov] if isinstance(cov, list) else deviations(cov)

    def _each(self, name: str) -> Any:
        m = self._prepared.job.model.m
        parts = [np.full((len(est), m), np.nan) if est._origin is None else getattr(est, name) for est in self]
        return parts if isinstance(self.mean, list) else np.array(parts)

    @property
    def signal(self) -> Any:
        return self._each("signal")

    @property
    def signal_std(self) -> Any:
        return None if self.cov is None else self._each("signal_std")

    @cached_property
    def innovations(self) -> Any:
        """Those of `Estimates.innovations`, for each series."""
        return self._each("innovations")

    @cached_property
    def _kept(self) -> list[int]:
        return [number for number in range(len(self)) if number not in self.failures]

    def diagnostics(self) -> Diagnostics:
        job, kept, counts = self._prepared.job, self._kept, Counts()
        series, first = self._prepared.series, self._prepared.observations(kept[0])
        if series.table is None:
            for number in kept:
                counts.add(series.observations(job.model, number).z)
        else:
            rows = series.table[np.concatenate([series.z[number] for number in kept])]
            counts.add(matched(job.model, rows)[1].values[:, : job.model.m])
        sums: list[Any] = [
            self._sums[i] if i in self._sums else self[i].diagnostics()._sums for i in kept if job.is_standard
        ]
        # The worst rows are looked for in the series with the most values far off, or else the largest innovations.
        tallies = [InnovationSums(*each.sum(axis=0)) for each in sums]
        for i in heapq.nlargest(NAMED, range(len(sums)), key=lambda i: (tallies[i].far, tallies[i].squares)):
            label = "" if series.table is not None else f"{series.name(kept[i])}, "
            counts.note([(column, size, label + row) for column, size, row in self[kept[i]].diagnostics()._worst])
        return counts.diagnostics(
            job, numbered(first.measurements, "z", job.model.m), np.sum(sums, axis=0) if sums else None
        )

    def _source(self, what: str) -> Origin:
        raise DataError(f"{what} takes the estimates of one series: choose one, as in estimates[0].{what}()")

    def _columns(self, measurements: Sequence[str] | None, fixes: Array | None = None) -> Columns:
        """Those of the series that did not fail, end to end."""
        kept, ahead = self._kept, self._prepared.forecast
        mean, cov, rejected, weights = (
            None if each is None else np.concatenate([each[number] for number in kept])
            for each in (self.mean, self.cov, self.rejected, self.weights)
        )
        assert mean is not None
        is_forecast = np.concatenate([np.arange(-len(self.mean[i]), 0) >= -ahead for i in kept]) if ahead else None
        job = self._prepared.job
        return estimate_columns(job, self.states, measurements, mean, cov, rejected, is_forecast, fixes, weights)

    def _output(self, what: str) -> Output:
        prepared, kept, ahead = self._prepared, self._kept, self._prepared.forecast
        if (table := prepared.series.table) is None:
            self._source(what)
        assert table is not None
        rows = [prepared.series.z[number] for number in kept]
        if ahead:  # The forecasts of all series come after the data.
            rows = [np.append(own, len(table) + np.arange(ahead) + i * ahead) for i, own in enumerate(rows)]
            futures = [
                following_rows(own := table[prepared.series.z[i]], table_step(own) or prepared.step, ahead)
                for i in kept
            ]
            table = join_chunks([table, *futures])
        order = np.argsort(places := np.concatenate(rows))
        fixes = None if table.fixes is None else table.fixes[places]
        names, parts = self._columns(prepared.observations(kept[0]).measurements, fixes)
        return Output((names, [part[order] for part in parts]), table[places[order]])

    def plot(self, path: Any = None, *, only: Any = None) -> Any:
        from lagflow.estimation.results.track_map import plot_map

        table = self._prepared.series.table
        if only is not None or table is None or table.fixes is None:
            self._source("plot")
        return plot_map(self._output("plot"), self.lag, path)

    def __getitem__(self, number: int) -> Estimates:
        job = self._prepared.job_of(number := range(len(self))[operator.index(number)])
        outputs = {"x": self.mean[number][:, :, None], "loglik": np.asarray(self.loglik)[number]}
        outputs |= {} if self.cov is None else {"P": self.cov[number]}
        outputs |= {} if self.rejected is None else {"rejected": self.rejected[number][:, :, None]}
        outputs |= {} if self.weights is None else {"weights": self.weights[number][:, :, None]}
        data = None if number in self.failures else self._prepared.observations(number)
        return assemble(job, data, outputs, job.name)

    def __iter__(self) -> Iterator[Estimates]:
        return (self[number] for number in range(len(self)))

    def __repr__(self) -> str:
        failed = f", {len(self.failures)} failed" if self.failures else ""
        return f"<Estimates of {len(self)} series{failed}, lag {self.lag}, from {self.structure}>"


class OutputBuffers:
    """One array for each output, with the series end to end. Threads write to different series without a lock."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self.ends = list(accumulate(lengths, initial=0))
        self._starts = np.array(self.ends)
        self.loglik = np.full(len(lengths), np.nan)
        self.failures: dict[int, Exception] = {}
        self.shared: dict[int, Array] = {}
        """The covariances of the series that need none of their own."""
        self.innovation_sums: dict[int, Array] = {}
        self._arrays: dict[str, Array] = {}
        self._lock = Lock()

    def place(self, name: str, number: int, shape: tuple[int, ...]) -> Array:
        """Where one series' output goes, given the shape of one step of it."""
        if name not in self._arrays:
            with self._lock:
                if name not in self._arrays:
                    self._arrays[name] = _allocate((self.ends[-1], *shape), bool if name == "rejected" else float)
        return self._arrays[name][self.ends[number] : self.ends[number + 1]]

    def put(self, number: int, outputs: Mapping[str, Array]) -> None:
        for name, array in outputs.items():
            if name == "loglik":
                self.loglik[number] = array.sum()
            elif name == "tally":
                self.innovation_sums[number] = array.sum(axis=0)
            elif name == "P":
                self.place(name, number, array.shape[1:])[:] = array
            elif name in ("x", "rejected", "weights"):
                self.place(name, number, array.shape[1:2])[:] = array[:, :, 0]

    def put_many(self, numbers: Any, outputs: Mapping[str, Array]) -> None:
        """Stacks of the outputs of series of one length."""
        rows = np.take(self._starts, numbers)[:, None] + np.arange(outputs["x"].shape[1])
        for name in outputs.keys() & {"x", "P", "rejected"}:
            values = outputs[name] if name == "P" else outputs[name][..., 0]
            self.place(name, 0, values.shape[2:])
            self._arrays[name][rows] = values
        self.loglik[numbers] = outputs["loglik"].sum(axis=(1, 2, 3))
        if "tally" in outputs:
            self.innovation_sums.update(zip(numbers.tolist(), outputs["tally"].sum(axis=1), strict=True))

    def put_means(self, numbers: Sequence[int], means: Array) -> None:
        """Those of several series of one length, in rising order. Neighbours take one copy, which spares the GIL."""
        self.place("x", numbers[0], means.shape[2:])
        if numbers[-1] - numbers[0] == len(numbers) - 1:
            self._arrays["x"][self.ends[numbers[0]] : self.ends[numbers[-1] + 1]].reshape(means.shape)[:] = means
            return
        for number, mean in zip(numbers, means, strict=True):
            self.place("x", number, mean.shape[1:])[:] = mean

    def gathered(self, name: str, stacked: bool) -> Any:
        """An output as one array with a series axis, or as a list. None if the job has no such output."""
        count, shared = len(self.loglik), self.shared if name == "P" else {}
        if (sample := next(iter(shared.values()), self._arrays.get(name))) is None:
            return None
        shape = sample.shape[1:]
        for number in self.failures:
            self.place(name, number, shape)[:] = 0 if name == "rejected" else np.nan
        if not stacked:
            return [shared[i] if i in shared else self.place(name, i, shape) for i in range(count)]
        if len(shared) == count and all(each is sample for each in shared.values()):
            return np.broadcast_to(sample, (count, *sample.shape))
        for number, array in shared.items():
            self.place(name, number, shape)[:] = array
        return self._arrays[name].reshape(count, self.ends[1], *shape)

    def panel(self, prepared: Prepared) -> Panel:
        job, stacked = prepared.job, isinstance(prepared.series.z, np.ndarray)
        mean, cov, rejected = (self.gathered(name, stacked) for name in ("x", "P", "rejected"))
        wrap(self._arrays["x"], job.angles.states)
        failures = {number: str(self.failures[number]) for number in sorted(self.failures)}
        own: dict[str, Any] = {"loglik": self.loglik, "_prepared": prepared, "_sums": self.innovation_sums}
        own["weights"] = self.gathered("weights", stacked)
        panel = Panel(
            mean, cov, lag=job.lag, structure=job.name, model=job.model, rejected=rejected, failures=failures, **own
        )
        return replace(panel, states=panel[panel._kept[0]].states)


def _allocate(shape: tuple[int, ...], kind: type) -> Array:
    try:
        return np.empty(shape, kind)
    except MemoryError:
        raise MemoryError(f"the results of {shape[0]:,} rows do not fit; smooth_parquet works in parts") from None
