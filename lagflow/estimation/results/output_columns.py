"""The one table of estimates, which becomes a data frame, a file or the rows of a stream."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.angle_ranges import wrap
from lagflow.estimation.inputs.data_frames import Frame, FrameLabels, make_frame
from lagflow.estimation.inputs.observations import Observations
from lagflow.estimation.passes.block_diagonal import BlockDiagonal
from lagflow.estimation.passes.jobs import Job
from lagflow.models.nonlinear import NonlinearModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.support.errors import DataError
from lagflow.tables.column_source import Column
from lagflow.tables.output.gpx_writer import is_gpx_name, write_gpx
from lagflow.tables.output.writer import check_distinct, write_table
from lagflow.tables.table import Table, Times
from lagflow.tables.track_coordinates import ELEVATION, positions

from .nonlinear_sensor import readings, reads_state_alone

ROWS_AT_ONCE = 2**16
Columns = tuple[list[str], list[Column]]
"""Names, and matrices whose columns they name."""


def deviations(cov: Array | BlockDiagonal | None) -> Array | None:
    if isinstance(cov, BlockDiagonal):
        return np.sqrt(cov.variances())
    return None if cov is None else np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))


def numbered(names: Sequence[str] | None, letter: str, count: int) -> list[str]:
    return list(names or (f"{letter}{i}" for i in range(count)))


def state_names(job: Job, width: int, columns: Sequence[str] | None) -> tuple[str, ...] | None:
    """The model's, or those of the data's ``columns`` if each measures its own state."""
    model = job.model
    if width != model.n or job.estimand.signal:
        return None
    return model.states or (
        tuple(columns) if columns and model.H is not None and np.array_equal(model.H, np.eye(width)) else None
    )


def sensed(H: Array, mean: Array, cov: Array | None) -> tuple[Array, Array | None]:
    """The mean and the standard deviation of ``H x``."""
    return (H @ mean[:, :, None])[:, :, 0], sensed_deviations(H, cov)


def direct_part(D: Array | None, data: Observations) -> Array:
    """``D u`` for each row."""
    return np.zeros(data.z.shape) if D is None or data.u is None else (D @ data.u[:, :, None])[:, :, 0]


def sensed_deviations(H: Array, cov: Array | BlockDiagonal | None) -> Array | None:
    if cov is None:
        return None
    if isinstance(cov, BlockDiagonal):  # Each sensor sees one part.
        std = np.zeros((cov.shape[0], len(H)))
        for states, block in cov.blocks:
            sensors = H[:, states].any(axis=1)
            std[:, sensors] = sensed_deviations(H[sensors][:, states], block)
        return std
    # A state that nothing has determined spoils only the sensors that see it.
    finite = np.isfinite(cov)
    variance = ((H @ np.where(finite, cov, 0)) * H).sum(axis=-1)
    is_open = ((H != 0) & ~np.diagonal(finite, axis1=1, axis2=2)[:, None, :]).any(axis=-1)
    return np.asarray(np.sqrt(np.where(is_open, np.inf, np.maximum(variance, 0))))


def estimate_columns(
    job: Job | None,
    states: Sequence[str] | None,
    measurements: Sequence[str] | None,
    mean: Array,
    cov: Array | None,
    rejected: NDArray[np.bool_] | None,
    is_forecast: NDArray[np.bool_] | None = None,
    fixes: Array | None = None,
    weights: Array | None = None,
) -> Columns:
    """``NAME`` and ``NAME_std`` for each state, then the flags or weights. With seasons, the measured sums come first.

    Before them all stands the position on a track, whose `Table.fixes` are given.
    """
    names, moments = _moments(job, states, measurements, mean, cov)
    position = {} if job is None or fixes is None else _position(job, mean, fixes, measurements or ())
    if "elevation" in names:  # A state of that name stands for it.
        position.pop("elevation", None)
    names = [*position, *names]
    parts: list[Column] = [*(column[:, None] for column in position.values()), moments]
    for suffix, part in (("_rejected", rejected), ("_weight", weights)):
        if part is not None:
            names += [name + suffix for name in numbered(measurements, "z", part.shape[1])]
            parts.append(part)
    return (names, parts) if is_forecast is None else ([*names, "forecast"], [*parts, is_forecast[:, None]])


def _moments(
    job: Job | None, states: Sequence[str] | None, measurements: Sequence[str] | None, mean: Array, cov: Array | None
) -> tuple[list[str], Array]:
    """Each mean, with its standard deviation beside it if there is one."""
    names, std = numbered(states, "x", mean.shape[1]), deviations(cov)
    # With seasons, no one state is the smoothed measurement.
    if job and states and isinstance(job.model, ReadyMade) and np.size(job.model.recipe.period):
        signal, signal_std = sensed(job.model.H, mean, cov)
        wrap(signal, job.angles.measurements)
        names, mean = [*numbered(measurements, "z", job.model.m), *names], np.hstack([signal, mean])
        std = None if std is None or signal_std is None else np.hstack([signal_std, std])
    if std is None:
        return names, mean
    names = [name + suffix for name in names for suffix in ("", "_std")]
    return names, np.stack([mean, std], axis=2).reshape(len(mean), len(names))


def _position(job: Job, mean: Array, fixes: Array, measurements: Sequence[str]) -> dict[str, Array]:
    """The estimated latitude and longitude, and the elevation as it was given, unless that is smoothed too."""
    model = job.model
    if (
        job.estimand.signal
        or mean.shape[1] != model.n
        or (isinstance(model, NonlinearModel) and not reads_state_alone(model))
    ):
        raise DataError(f"a track's position cannot be worked out from what {job.label} estimates for this model")
    if isinstance(model, NonlinearModel):
        signal = readings(model, mean, job.backend)
    else:
        assert model.H is not None
        signal = sensed(model.H, mean, None)[0]
    position = dict(zip(("latitude", "longitude"), positions(fixes, signal[:, :2]).T, strict=True))
    if fixes.shape[1] > ELEVATION:
        is_smoothed = "elevation" in measurements
        position["elevation"] = signal[:, measurements.index("elevation")] if is_smoothed else fixes[:, ELEVATION]
    return position


def by_name(columns: Columns) -> dict[str, Column]:
    names, parts = columns
    check_distinct(names)
    return dict(zip(names, (column for part in parts for column in part.T), strict=True))


@dataclass(frozen=True)
class Output:
    """Columns of estimates, and what labels their rows: a table, or else times and perhaps a frame."""

    columns: Columns
    table: Table | None = None
    t: Times | None = None
    frame: FrameLabels | None = None

    def _labelled(self, as_text: bool) -> tuple[Columns, str | None]:
        """With the key and the time in front, and the name of the time."""
        table, (names, parts) = self.table, self.columns
        if table is not None:
            time = table.header.time
            labels = {table.header.key: table.keys, time: table.time_text if as_text else table.t}
        else:
            time = str(self.frame.time.name) if self.frame and self.frame.time is not None else "time"
            labels = {time: None if self.t is None else np.asarray(self.t).astype(str)}
        given = {name: column[:, None] for name, column in labels.items() if name and column is not None}
        return ([*given, *names], [*given.values(), *parts]), time

    def to_frame(self, library: str | None) -> Frame:
        columns = self.columns if self.table is None else self._labelled(as_text=False)[0]
        return make_frame(by_name(columns), self.t, self.frame, library)

    @property
    def is_track(self) -> bool:
        return self.table is not None and self.table.fixes is not None

    def __len__(self) -> int:
        return len(self.columns[1][0])

    def write(self, path: str | os.PathLike[str] | None, progress: Callable[[int], None] = lambda rows: None) -> None:
        if path is not None and is_gpx_name(path) and self.is_track:
            assert self.table is not None
            return write_gpx(os.fspath(path), self.table, by_name(self.columns))
        (names, parts), time = self._labelled(as_text=True)
        with write_table(None if path is None else os.fspath(path), names, time=time) as out:
            for start in range(0, len(self), ROWS_AT_ONCE):
                out.write(*(part[start : start + ROWS_AT_ONCE] for part in parts))
                progress(start + ROWS_AT_ONCE)
