"""Many series on a Dask cluster, from a Parquet data set to another."""

from __future__ import annotations

import os
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...graphs.library import shipped_names
from ...models.linear import StateModel
from ...models.structural import ReadyMade
from ...support.errors import DataError, LagflowWarning, ModelError, suggest
from ..inputs.gating import PATIENCE, Angles, screen_for
from ..inputs.times import check_control
from ..passes.jobs import Job, Structure, check_lag
from ..smoothing import structure_params
from .threads import describe_failures

if TYPE_CHECKING:
    from .partitions import Layout, Outcome, Work

FilePath = str | os.PathLike[str]
Names = str | Sequence[str] | None


@dataclass(frozen=True)
class Written:
    """What ``smooth_parquet`` wrote, and what it left out."""

    path: Path
    series: int
    rows: int
    failures: Mapping[Any, str]
    """Why a series was left out, by its key."""


def _paths(source: FilePath, destination: FilePath) -> tuple[Path, Path]:
    for path in (source, destination):
        if not isinstance(path, str | os.PathLike) or "://" in str(path):
            raise DataError(f"{path!r} must be a path on a file system that every worker has mounted")
    read, written = Path(source).resolve(), Path(destination).resolve()
    if not read.exists():
        raise DataError(f"{source} does not exist")
    if written.is_relative_to(read) or read.is_relative_to(written):
        raise DataError(f"writing to {destination} would change the input {source}. Choose another folder")
    if written.exists() and not (written.is_dir() and not any(written.iterdir())):
        raise DataError(f"{destination} exists already. Remove it, or choose another folder")
    return read, written


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def _layout(model: StateModel, kinds: Mapping[str, Any], by: str, t: str | None, columns: Names, u: Names) -> Layout:
    from .partitions import Layout

    check_control(model, u)
    others, measurements = [by, *_listed(t), *_listed(u)], _listed(columns)
    is_open = isinstance(model, ReadyMade) and isinstance(model.recipe.columns, int | None)
    if not measurements and not is_open and any(name in kinds for name in model.measurements or ()):
        measurements = _listed(model.measurements)
    measurements = measurements or [name for name, kind in kinds.items() if kind.kind in "iuf" and name not in others]
    layout = Layout(by, t, measurements, _listed(u))
    for name in layout.columns:
        if not isinstance(name, str) or name not in kinds:
            raise DataError(f"the data have no column {name!r}.{suggest(str(name), kinds)}")
        if layout.columns.count(name) > 1:
            raise DataError(f"the column {name!r} is named twice")
        if name != by and kinds[name].kind not in ("iufmM" if name == t else "iufb"):
            raise DataError(f"the column {name!r} must hold numbers{' or dates' * (name == t)}, not {kinds[name]}")
    if not measurements:
        raise DataError("the data have no column of measurements")
    return layout


def _matched(model: StateModel, layout: Layout) -> StateModel:
    if isinstance(model, ReadyMade):
        if model.recipe.unknown:
            raise ModelError(f"give {' and '.join(model.recipe.unknown)}; smooth can fit them to one of the series")
        if model.recipe.columns in (None, len(layout.measurements)):
            model = model.following(columns=list(layout.measurements))
    for what, count, names in (("measurement", model.m, layout.measurements), ("control", model.r, layout.controls)):
        if len(names) != count:
            raise DataError(f"the model has {count} {what}(s), but the columns for them are {', '.join(names)}")
    return model


@contextmanager
def _staged(destination: Path) -> Iterator[Path]:
    """A hidden folder that takes the destination's name if all goes well, and is removed otherwise."""
    draft = destination.with_name(f".{destination.name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        draft.mkdir()
    except OSError as error:
        raise DataError(f"cannot write {destination}: {error.strerror}") from None
    try:
        yield draft
        for leftover in draft.glob(".*"):  # A worker that was killed while writing leaves one.
            leftover.unlink()
        try:
            draft.replace(destination)
        except OSError as error:
            raise DataError(f"cannot write {destination}: {error.strerror}") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _connect(client: Any) -> Any:
    """A context that gives the client, and closes it only if it was made here."""
    from distributed import Client

    if client is None or isinstance(client, Client):
        return nullcontext(client)
    if not isinstance(client, str):
        raise DataError(f"client must be a scheduler's address or a Client, but it is {client!r}")
    try:
        return Client(client, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise DataError(f"cannot reach a scheduler at {client}: {error}") from None


@contextmanager
def _reading(source: FilePath) -> Iterator[None]:
    from distributed import KilledWorker
    from pyarrow import ArrowException

    try:
        yield
    except (ArrowException, OSError) as error:
        raise DataError(f"cannot read {source}: {error}") from error
    except KilledWorker as error:
        raise DataError("one part killed worker after worker; if memory ran out, ask for more partitions") from error


def _compute(table: Any, work: Work, folder: Path, partitions: int | None, client: Any) -> Sequence[Outcome]:
    from dask.base import compute
    from dask.delayed import delayed

    from .partitions import numbered, smooth_partition

    table = table[work.layout.columns].map_partitions(numbered)
    # Unlike a peer-to-peer shuffle, one made of tasks repeats only the lost pieces when a worker dies.
    table = table.shuffle(work.layout.key, npartitions=partitions, shuffle_method="tasks", ignore_index=True)
    shared = delayed(work, traverse=False)
    tasks = [
        delayed(smooth_partition)(part, shared, folder / f"part-{number:05}.parquet")
        for number, part in enumerate(table.to_delayed())
    ]
    return list(compute(*tasks, scheduler=client))  # type: ignore[no-untyped-call]


def smooth_parquet(
    model: StateModel,
    source: FilePath,
    destination: FilePath,
    lag: int | None = None,
    *,
    by: str,
    t: str | None = None,
    columns: Names = None,
    u: Names = None,
    client: Any = None,
    partitions: int | None = None,
    dt: float | None = None,
    gate: float | None = None,
    patience: int = PATIENCE,
    angles: Angles | None = None,
    structure: Structure | None = None,
    backend: str = "compiled",
    cov: bool = True,
    stationary: bool | None = None,
    params: Mapping[str, Any] | None = None,
) -> Written:
    """Smooth each series of the Parquet file or folder ``source`` into the new Parquet folder ``destination``.

    ``by`` names the column whose value tells the series apart. ``t`` names the column that orders a series' rows, which
    are otherwise taken as they lie in the files. ``columns`` and ``u`` name the measurements and the control inputs.
    ``client`` is a scheduler's address or a Dask ``Client``; by default it is the current client, or else this
    machine's threads. ``partitions`` is the number of parts to work in, by default that of the source. The other
    arguments are those of ``smooth``.

    A series that cannot be smoothed is left out and reported. The destination appears whole or not at all.
    """
    if not all(map(find_spec, ("dask", "distributed", "pandas", "pyarrow"))):
        raise DataError("smooth_parquet needs Dask: install lagflow with its dask extra")
    import dask.dataframe as dd

    from .partitions import Work

    if partitions is not None and (type(partitions) is not int or partitions < 1):
        raise DataError(f"partitions must be a whole number, 1 or more, but it is {partitions!r}")
    if isinstance(structure, str | os.PathLike) and structure not in shipped_names() and Path(structure).exists():
        structure = Path(structure).resolve()
    job = Job(model, check_lag(lag), structure, backend, cov, structure_params(stationary, params))
    read, written = _paths(source, destination)
    with _reading(source):
        if read.is_dir() and not any(read.rglob("*.parq*")) and not any(read.rglob("*.pq")):
            raise DataError(f"{source} holds no Parquet file")
        table = dd.read_parquet(read, index=False, dtype_backend="pyarrow")
    layout = _layout(model, dict(table.dtypes), by, t, columns, u)
    job = job.changed(model=_matched(model, layout))
    if isinstance(angles, Mapping):
        angles = {layout.measurements.index(k) if k in layout.measurements else k: v for k, v in angles.items()}
    screen_for(job.model, gate, patience, angles)
    work = Work(job, layout, dt, {"gate": gate, "patience": patience, "angles": angles})
    with _connect(client) as connected, _staged(written) as folder:
        with _reading(source):
            outcomes = _compute(table, work, folder, partitions, connected)
        found = [item for outcome in outcomes for item in outcome.failures.items()]
        failures = dict(sorted(found, key=lambda item: str(item[0])))
        if not (series := sum(outcome.series for outcome in outcomes)):
            raise DataError(describe_failures(failures, len(failures)) if failures else f"{source} has no rows")
    if failures:
        warnings.warn(describe_failures(failures, series + len(failures)), LagflowWarning, stacklevel=2)
    return Written(written, series, sum(outcome.rows for outcome in outcomes), failures)
