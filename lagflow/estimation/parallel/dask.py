"""Many series on a Dask cluster, from a Parquet data set to another."""

from __future__ import annotations

import os
import pkgutil
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lagflow.estimation.inputs.angle_ranges import Angles
from lagflow.estimation.inputs.observations import HEAD_ROWS, Observations, check_model
from lagflow.estimation.inputs.options import PATIENCE, Lag, Options, Structure
from lagflow.estimation.inputs.row_checks import check_control
from lagflow.estimation.preparation import prepare
from lagflow.graphs.diagram_files import shipped_names
from lagflow.models.linear import StateModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.support.arrays import as_count
from lagflow.support.errors import DataError, ModelError, suggest
from lagflow.support.messages import warn
from lagflow.support.version import __version__

from .threads import describe_failures

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

    from .dask_partitions import ColumnRoles, Outcome, Work

FilePath = str | os.PathLike[str]
Names = str | Sequence[str] | None


@dataclass(frozen=True)
class Written:
    """The result of `smooth_parquet`: what it wrote, and what it left out.

    Attributes
    ----------
    path : Path
        The folder of results.
    series, rows : int
        How many of each were written.
    failures : dict
        Why a series was left out, by its key.

    Examples
    --------
    >>> lf.Written("out", series=2, rows=6, failures={"c": "no time"}).failures
    {'c': 'no time'}
    """

    path: Path
    series: int
    rows: int
    failures: Mapping[Any, str]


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


def _roles(
    model: StateModel, kinds: Mapping[str, pd.ArrowDtype], by: str, t: str | None, columns: Names, u: Names, R: Names
) -> ColumnRoles:
    from .dask_partitions import ColumnRoles

    check_control(model, u)
    others, measurements = [by, *_listed(t), *_listed(u), *_listed(R)], _listed(columns)
    is_open = isinstance(model, ReadyMade) and model.recipe.follows_data
    if not measurements and not is_open and any(name in kinds for name in model.measurements or ()):
        measurements = _listed(model.measurements)
    measurements = measurements or [name for name, kind in kinds.items() if kind.kind in "iuf" and name not in others]
    roles = ColumnRoles(by, t, measurements, _listed(u), _listed(R))
    for name in roles.columns:
        if not isinstance(name, str) or name not in kinds:
            raise DataError(f"the data have no column {name!r}.{suggest(str(name), kinds)}")
        if roles.columns.count(name) > 1:
            raise DataError(f"the column {name!r} is named twice")
        if name != by and kinds[name].kind not in ("iufmM" if name == t else "iufb"):
            raise DataError(
                f"the column {name!r} must hold numbers{' or dates' if name == t else ''}, not {kinds[name]}"
            )
    if not measurements:
        raise DataError("the data have no column of measurements")
    return roles


def _matched(model: StateModel, roles: ColumnRoles) -> StateModel:
    if isinstance(model, ReadyMade):
        if model.recipe.to_fit:
            raise ModelError(f"give {' and '.join(model.recipe.to_fit)}; smooth can fit them to one of the series")
        if model.recipe.columns in (None, len(roles.measurements)):
            model = model.following(columns=list(roles.measurements))
    for what, count, names in (("measurement", model.m, roles.measurements), ("control", model.r, roles.controls)):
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
            if destination.is_dir():  # Windows renames nothing onto a folder, even an empty one.
                destination.rmdir()
            draft.rename(destination)
        except OSError as error:
            raise DataError(f"cannot write {destination}: {error.strerror}") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _connect(client: Client | str | None) -> AbstractContextManager[Client | None]:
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


def _check_cluster(client: Any) -> None:
    """A scheduler or a worker that cannot import lagflow cannot even report that, so the run would wait for ever."""
    from distributed import default_client

    try:
        client = client or default_client()  # type: ignore[no-untyped-call]
    except ValueError:
        return
    versions = client.run(pkgutil.resolve_name, "lagflow:__version__", on_error="return")
    try:
        versions["the scheduler"] = client.run_on_scheduler(pkgutil.resolve_name, "lagflow:__version__")
    except ImportError as error:
        versions["the scheduler"] = error
    for name, version in versions.items():
        if version != __version__:
            has = f"has lagflow {version}" if isinstance(version, str) else f"cannot import lagflow ({version})"
            raise DataError(f"{name} {has}. Install lagflow {__version__} on every machine of the cluster")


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


def _compute(table: Any, work: Work, folder: Path, partitions: int | None, client: Client | None) -> Sequence[Outcome]:
    from dask.base import compute
    from dask.delayed import delayed

    from .dask_partitions import numbered, smooth_partition

    table = table[work.roles.columns].map_partitions(numbered)
    # Unlike a peer-to-peer shuffle, one made of tasks repeats only the lost pieces when a worker dies.
    table = table.shuffle(work.roles.key, npartitions=partitions, shuffle_method="tasks", ignore_index=True)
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
    lag: Lag = None,
    *,
    by: str,
    t: str | None = None,
    columns: Names = None,
    u: Names = None,
    R: Names = None,
    client: Client | str | None = None,
    partitions: int | None = None,
    dt: float | None = None,
    gate: float | None = None,
    patience: int = PATIENCE,
    robust: bool | float = False,
    angles: Angles | None = None,
    structure: Structure | None = None,
    backend: str = "compiled",
    cov: bool = True,
    stationary: bool | None = None,
    params: Mapping[str, Any] | None = None,
) -> Written:
    """Smooth each series of a Parquet data set with Dask, into a new Parquet folder.

    A series that cannot be smoothed is left out and reported. The destination appears whole or not at all.

    Parameters
    ----------
    model, dt, gate, patience, robust, angles, structure, backend, cov, stationary, params
        As for `smooth`.
    source, destination : str or path
        The file or folder to read, and the folder to write. Every worker must have them mounted.
    lag : int, "auto" or None
        As for `smooth`. "auto" goes by the first rows of the source.
    by : str
        The column whose value tells the series apart.
    t : str, optional
        The column that orders a series' rows, which are otherwise taken as they lie in the files.
    columns, u, R : str or list of str, optional
        The columns of the m measurements, of the control inputs, and of the rows' own variances.
    client : str or distributed.Client, optional
        A scheduler or its address. By default it is the current client, or else this machine's threads.
    partitions : int, optional
        The number of parts to work in; by default that of the source.

    Returns
    -------
    Written

    Examples
    --------
    >>> import pandas as pd
    >>> pd.DataFrame({"id": ["a", "b", "a"], "z": [1.0, 5.0, 3.0]}).to_parquet("log.parquet")
    >>> written = lf.smooth_parquet(lf.Model(A=1, H=1, Q=0, R=1), "log.parquet", "out", by="id")
    >>> written.series, sorted(pd.read_parquet("out")["x0"].round(6))
    (2, [2.0, 2.0, 5.0])
    """
    if not all(map(find_spec, ("dask", "distributed", "pandas", "pyarrow"))):
        raise DataError("smooth_parquet needs Dask: install lagflow with its dask extra")
    from .dask_partitions import Work, numbered
    from .parquet_datasets import open_dataset

    check_model(model)
    partitions = None if partitions is None else as_count("partitions", partitions, 1)
    if isinstance(structure, str | os.PathLike) and structure not in shipped_names() and Path(structure).exists():
        structure = Path(structure).resolve()
    options = Options(
        lag=lag, gate=gate, patience=patience, angles=angles, backend=backend, structure=structure, cov=bool(cov),
        stationary=stationary, params=params, robust=robust,
    )  # fmt: skip
    read, written = _paths(source, destination)
    with _reading(source):
        table = open_dataset(read)
    roles = _roles(model, dict(table.dtypes), by, t, columns, u, R)
    if isinstance(angles, Mapping):
        angles = {roles.measurements.index(k) if k in roles.measurements else k: v for k, v in angles.items()}
    work = Work(_matched(model, roles), roles, dt, replace(options, angles=angles))
    # Bad options are refused here, before any worker starts, and all workers must use one lag.
    prepare(Observations(work.model, np.empty((0, work.model.m))), replace(work.options, lag=0))
    if lag == "auto":
        with _reading(source):
            head, spans = work.sorted_series(numbered(table[roles.columns].head(HEAD_ROWS, npartitions=-1)))
        work = replace(work, options=replace(work.options, lag=work.prepare(head, [*spans.values()]).job.lag))
    with _connect(client) as connected, _staged(written) as folder:
        _check_cluster(connected)
        with _reading(source):
            outcomes = _compute(table, work, folder, partitions, connected)
        causes = sorted(
            (item for outcome in outcomes for item in outcome.failures.items()), key=lambda item: str(item[0])
        )
        named = {f"series {key!r}": why for key, why in causes}
        if not (series := sum(outcome.series for outcome in outcomes)):
            raise DataError(describe_failures(named, len(named)) if named else f"{source} has no rows")
    if named:
        warn(describe_failures(named, series + len(named)))
    return Written(written, series, sum(outcome.rows for outcome in outcomes), dict(causes))
