"""What a worker does with one partition of a table: smooth the whole series in it, and write them to one file."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.many_series import SeriesSet, Shared
from lagflow.estimation.inputs.options import Options
from lagflow.estimation.results.output_columns import by_name
from lagflow.models.linear import StateModel
from lagflow.support.errors import DiagramError, ModelError
from lagflow.support.safe_writing import atomic_write
from lagflow.tables.output.writer import check_distinct

from .panels import Panel
from .planning import FAULTS, Prepared, prepare_many
from .threads import run_many

PLACE = "lagflow place"
"""A column that holds the order of the rows through the shuffle."""


@dataclass(frozen=True)
class ColumnRoles:
    """The columns that are read."""

    key: str
    time: str | None
    measurements: Sequence[str]
    controls: Sequence[str]
    variances: Sequence[str]

    @property
    def columns(self) -> list[str]:
        return [
            self.key,
            *([] if self.time is None else [self.time]),
            *self.measurements,
            *self.controls,
            *self.variances,
        ]


@dataclass(frozen=True)
class Outcome:
    series: int
    rows: int
    failures: dict[Hashable, str]


def numbered(frame: pd.DataFrame, partition_info: Mapping[str, int] | None = None) -> pd.DataFrame:
    """The frame with the place of each row."""
    start = max(partition_info["number"], 0) << 40 if partition_info else 0
    return frame.assign(**{PLACE: start + np.arange(len(frame))})


def _numbers(table: pa.Table, names: Sequence[str]) -> Array:
    return np.column_stack([table[name].cast(pa.float64(), safe=False).to_numpy() for name in names])


@dataclass(frozen=True, eq=False)
class Work:
    """All that travels to a worker. It holds no machine code: each worker compiles for its own processor."""

    model: StateModel
    roles: ColumnRoles
    dt: float | None
    options: Options

    def sorted_series(self, frame: pd.DataFrame) -> tuple[pa.Table, dict[Hashable, slice]]:
        """The table in order of series and time, and the rows of each key."""
        table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
        codes, _ = frame[self.roles.key].factorize(use_na_sentinel=False)
        within = [(name, "ascending") for name in (self.roles.time, PLACE) if name is not None]
        order = pc.sort_indices(table, within).to_numpy()
        table = table.take(order[np.argsort(codes[order], kind="stable")])
        ends = np.cumsum(np.bincount(codes)).tolist()
        starts = [0, *ends[:-1]]
        return table, dict(zip(table[self.roles.key].take(starts).to_pylist(), map(slice, starts, ends), strict=True))

    def prepare(self, table: pa.Table, spans: Sequence[slice]) -> Prepared:
        roles, given = self.roles, {}
        z = _numbers(table, roles.measurements)
        for name, columns in (("u", roles.controls), ("R", roles.variances)):
            if columns:
                given[name] = _numbers(table, columns)
        if roles.time is not None and self.dt is None and self.model.is_timed:
            given["t"] = table[roles.time].to_numpy()
        own = {name: [rows[span] for span in spans] for name, rows in given.items()}
        return prepare_many(self.model, SeriesSet([z[span] for span in spans], Shared(dt=self.dt), own), self.options)

    def smooth(self, table: pa.Table, spans: Sequence[slice]) -> Panel:
        return run_many(self.prepare(table, spans), threads=1)

    def why_not(self, table: pa.Table, span: slice) -> str:
        try:
            self.smooth(table[span], [slice(None)])
        except FAULTS as error:
            return str(error)
        raise AssertionError("a series failed among others but not alone")

    def columns(self, table: pa.Table, spans: Sequence[slice], panel: Panel) -> pa.Table:
        """The output, without the series that failed."""
        roles, rows = self.roles, [np.arange(spans[number].start, spans[number].stop) for number in panel._kept]
        chosen = table.take(np.concatenate(rows))
        labels = {roles.key: chosen[roles.key]}
        labels[roles.time or "row"] = (
            chosen[roles.time] if roles.time else np.concatenate([each - each[0] for each in rows])
        )
        columns = by_name(panel._columns(roles.measurements))
        check_distinct([roles.key, roles.time or "row", *columns])
        return pa.table(labels | columns)


def smooth_partition(frame: pd.DataFrame, work: Work, path: Path) -> Outcome:
    """Running it again, as the scheduler does when a worker is lost, writes the same file again."""
    if not len(frame):
        return Outcome(0, 0, {})
    table, spans = work.sorted_series(frame)
    failures: dict[Hashable, str] = {}
    for name in (name for name in (work.roles.time, work.roles.key) if name is not None):
        absent = pc.is_null(table[name], nan_is_null=True).to_numpy()
        counts = {key: absent[span].sum() for key, span in spans.items()} if absent.any() else {}
        failures |= {key: f"{count:,} row(s) have no {name!r}" for key, count in counts.items() if count}
    keys = [key for key in spans if key not in failures]
    chosen = [spans[key] for key in keys]
    try:
        panel = work.smooth(table, chosen)
    except (DiagramError, ModelError):
        raise
    except FAULTS:
        return Outcome(0, 0, failures | {key: work.why_not(table, spans[key]) for key in keys})
    result = work.columns(table, chosen, panel)
    with atomic_write(path, binary=True) as file:
        pq.write_table(result, file)
    failures |= {keys[number]: why for number, why in panel.failures.items()}
    return Outcome(len(keys) - len(panel.failures), len(result), failures)
