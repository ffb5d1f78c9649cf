"""What a worker does with one partition of a table: smooth the whole series in it, and write them to one file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...blocks.symbolic.operations import Array
from ...models.continuous import ContinuousModel
from ...support.errors import DataError, DiagramError, ModelError
from ...support.files import atomic_write
from ..passes.jobs import Job
from .panels import Panel
from .threads import FAULTS, smooth_many

PLACE = "lagflow place"
"""A column that holds the order of the rows through the shuffle."""


@dataclass(frozen=True)
class Layout:
    """The columns that are read."""

    key: str
    time: str | None
    measurements: Sequence[str]
    controls: Sequence[str]

    @property
    def columns(self) -> list[str]:
        return [self.key, *([] if self.time is None else [self.time]), *self.measurements, *self.controls]


@dataclass(frozen=True)
class Outcome:
    series: int
    rows: int
    failures: dict[Any, str]


def numbered(frame: Any, partition_info: Mapping[str, Any] | None = None) -> Any:
    """The frame with the place of each row, and with plain values for a key that the folders' names gave."""
    plain = {name: kind.categories.dtype for name, kind in frame.dtypes.items() if kind == "category"}
    start = max(partition_info["number"], 0) << 40 if partition_info else 0
    return frame.astype(plain).assign(**{PLACE: start + np.arange(len(frame))})


def _numbers(table: Any, names: Sequence[str]) -> Array:
    return np.column_stack([table[name].cast(pa.float64(), safe=False).to_numpy() for name in names])


@dataclass(frozen=True, eq=False)
class Work:
    """All that travels to a worker. It holds no machine code: each worker compiles for its own processor."""

    job: Job
    layout: Layout
    dt: float | None
    screening: Mapping[str, Any]

    def sorted_series(self, frame: Any) -> tuple[Any, dict[Any, slice]]:
        """The table in order of series and time, and the rows of each key."""
        table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
        codes, _ = frame[self.layout.key].factorize(use_na_sentinel=False)
        within = [(name, "ascending") for name in (self.layout.time, PLACE) if name is not None]
        order = pc.sort_indices(table, within).to_numpy()
        table = table.take(order[np.argsort(codes[order], kind="stable")])
        ends = np.cumsum(np.bincount(codes)).tolist()
        starts = [0, *ends[:-1]]
        return table, dict(zip(table[self.layout.key].take(starts).to_pylist(), map(slice, starts, ends), strict=True))

    def smooth(self, table: Any, spans: Sequence[slice]) -> Panel:
        layout, given = self.layout, {}
        z = _numbers(table, layout.measurements)
        if layout.controls:
            given["u"] = _numbers(table, layout.controls)
        if layout.time is not None and self.dt is None and isinstance(self.job.model, ContinuousModel):
            given["t"] = table[layout.time].to_numpy()
        own: dict[str, Any] = {name: [rows[span] for span in spans] for name, rows in given.items()}
        return smooth_many(
            self.job, [z[span] for span in spans], dt=self.dt, threads=1, warn=False, **own, **self.screening
        )

    def why_not(self, table: Any, span: slice) -> str:
        try:
            self.smooth(table[span], [slice(None)])
        except FAULTS as error:
            return str(error)
        raise AssertionError("a series failed among others but not alone")

    def columns(self, table: Any, spans: Sequence[slice], panel: Panel) -> Any:
        """The output, without the series that failed."""
        layout, kept = self.layout, [number for number in range(len(spans)) if number not in panel.failures]
        rows = [np.arange(spans[number].start, spans[number].stop) for number in kept]
        chosen = table.take(np.concatenate(rows))
        columns = [(layout.key, chosen[layout.key])]
        if layout.time is None:
            columns.append(("row", np.concatenate([each - each[0] for each in rows])))
        else:
            columns.append((layout.time, chosen[layout.time]))
        mean, std, rejected = (
            None if each is None else np.concatenate([each[number] for number in kept])
            for each in (panel.mean, panel.std, panel.rejected)
        )
        assert mean is not None
        for i, name in enumerate(panel.states or [f"x{i}" for i in range(mean.shape[1])]):
            columns += [(name, mean[:, i])] + ([] if std is None else [(f"{name}_std", std[:, i])])
        if rejected is not None:
            columns += [(f"{name}_rejected", rejected[:, i]) for i, name in enumerate(layout.measurements)]
        names = [name for name, _ in columns]
        for name in (name for name in names if names.count(name) > 1):
            raise DataError(f"the output would have two columns named {name!r}; rename a state")
        return pa.table(dict(columns))


def smooth_partition(frame: Any, work: Work, path: Path) -> Outcome:
    """Running it again, as the scheduler does when a worker is lost, writes the same file again."""
    if not len(frame):
        return Outcome(0, 0, {})
    table, spans = work.sorted_series(frame)
    failures: dict[Any, str] = {}
    for name in (name for name in (work.layout.time, work.layout.key) if name is not None):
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
