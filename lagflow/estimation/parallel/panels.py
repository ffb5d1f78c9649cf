"""The estimates of many series."""

from __future__ import annotations

import heapq
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.forecast_rows import following_rows, table_step
from lagflow.estimation.inputs.options import Options
from lagflow.estimation.inputs.table_columns import matched
from lagflow.estimation.output_times import on_grid
from lagflow.estimation.passes.innovation_sums import InnovationSums
from lagflow.estimation.results.diagnostics import NAMED, Counts, Diagnostics
from lagflow.estimation.results.estimates import Estimates, assemble
from lagflow.estimation.results.output_columns import Columns, Output, deviations, estimate_columns, numbered
from lagflow.support.errors import DataError
from lagflow.support.figures import Target
from lagflow.support.locks import cached_property
from lagflow.tables.table import join_chunks

from .output_buffers import OutputBuffers
from .planning import Prepared

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    _on_grid: list[Estimates] | None = field(default=None, kw_only=True)
    """With chosen times, each series' estimates at those."""

    @property
    def keys(self) -> Sequence[str] | None:
        """For a table read with ``by``, the value of that column in each series."""
        return self._prepared.series.keys

    @property
    def std(self) -> Any:
        return list(map(deviations, self.cov)) if isinstance(self.cov, list) else deviations(self.cov)

    def _each(self, result: Callable[[Estimates], Array]) -> Array | list[Array]:
        m = self._prepared.job.model.m
        parts = [np.full((len(est), m), np.nan) if est._origin is None else result(est) for est in self]
        return parts if isinstance(self.mean, list) else np.array(parts)

    @property
    def signal(self) -> Any:
        return self._each(lambda est: est.signal)

    @property
    def signal_std(self) -> Any:
        return None if self.cov is None else self._each(lambda est: est.signal_std)

    @cached_property
    def innovations(self) -> Any:
        """Those of `Estimates.innovations`, for each series."""
        return self._each(lambda est: est.innovations)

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
        each_sums = (self._sums[i] if i in self._sums else self[i].diagnostics()._sums for i in kept)
        sums = [each for each in each_sums if each is not None] if job.is_standard else []
        # The worst rows are looked for in the series with the most values far off, or else the largest innovations.
        tallies = [InnovationSums(*each.sum(axis=0)) for each in sums]
        for i in heapq.nlargest(NAMED, range(len(sums)), key=lambda i: (tallies[i].far, tallies[i].squares)):
            label = "" if series.table is not None else f"{series.name(kept[i])}, "
            counts.note([(column, size, label + row) for column, size, row in self[kept[i]].diagnostics()._worst])
        names, others = numbered(first.measurements, "z", job.model.m), self._prepared.own.values()
        return counts.diagnostics(job, names, np.sum(sums, axis=0) if sums else None, [own.model for own in others])

    def _source(self, what: str) -> NoReturn:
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
        if self._on_grid is not None:
            return self._output_on_grid(what)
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

    def _output_on_grid(self, what: str) -> Output:
        """The series one after the other, since their rows are no longer the table's."""
        outputs, tables = [self[number]._output(what) for number in self._kept], []
        for number, output in zip(self._kept, outputs, strict=True):
            assert output.table is not None
            assert self.keys is not None
            tables.append(replace(output.table, keys=np.full(len(output), self.keys[number], object)))
        parts = [np.concatenate(each) for each in zip(*(output.columns[1] for output in outputs), strict=True)]
        return Output((outputs[0].columns[0], parts), join_chunks(tables))

    def plot(self, path: Target = None, *, only: str | Sequence[str] | None = None) -> Figure:
        from lagflow.estimation.results.track_map import plot_map

        table = self._prepared.series.table
        if only is not None or table is None or table.fixes is None:
            self._source("plot")
        return plot_map(self._output("plot"), self.lag, path)

    def __getitem__(self, number: int) -> Estimates:
        if self._on_grid is not None:
            return self._on_grid[number]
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


def gather_panel(prepared: Prepared, buffers: OutputBuffers) -> Panel:
    job, stacked = prepared.job, isinstance(prepared.series.z, np.ndarray)
    # A panel has a series axis, or lists, where `Estimates` declares the results of one series.
    results: dict[str, Any] = {
        "mean": buffers.gathered("x", stacked),
        "cov": buffers.gathered("P", stacked),
        "rejected": buffers.gathered("rejected", stacked),
        "weights": buffers.gathered("weights", stacked),
        "loglik": buffers.loglik,
    }
    buffers.wrap_states(job.angles.states)
    failures = {number: str(buffers.failures[number]) for number in sorted(buffers.failures)}
    panel = Panel(
        **results, lag=job.lag, structure=job.name, model=job.model, failures=failures, _prepared=prepared,
        _sums=buffers.innovation_sums,
    )  # fmt: skip
    return replace(panel, states=panel[panel._kept[0]].states)


def panel_on_grid(panel: Panel, options: Options) -> Panel:
    """Each series at the chosen times."""
    own = {}
    for number in panel._kept:
        try:
            own[number] = on_grid(panel[number], options.t_out, options.every)
        except DataError as error:
            raise DataError(f"{panel._prepared.series.name(number)}: {error}") from None
    like = next(iter(own.values()))
    cov = None if like.cov is None else np.full_like(like.cov, np.nan)
    failed = replace(
        like, mean=np.full(like.mean.shape, np.nan), cov=cov, loglik=np.nan, rejected=None, weights=None, _origin=None
    )
    members = [own.get(number, failed) for number in range(len(panel))]
    gather = list if isinstance(panel.mean, list) else np.array
    results: dict[str, Any] = {"mean": gather([each.mean for each in members])}
    results["cov"] = None if cov is None else gather([each.cov for each in members])
    return replace(panel, **results, _on_grid=members)
