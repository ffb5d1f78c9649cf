"""Taking the measurements, and what goes with them, out of a table."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import StateModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.support.arrays import first_true
from lagflow.support.errors import DataError, SimulationError, UnmetRequirement
from lagflow.support.messages import counted, option, spelled, warn
from lagflow.tables.column_choice import choose_columns
from lagflow.tables.table import Table, place

from .time_stamps import Numbers

_TIME_NAMES = ("t", "time", "date", "datetime", "timestamp", "year")


def matched(model: StateModel, table: Table) -> tuple[StateModel, Table]:
    """A ready-made model with the table's columns, or the table with the model's."""
    header, count = table.header, model.m
    if isinstance(model, ReadyMade) and model.recipe.follows_data:
        if model.recipe.columns in (None, len(header.measurements)):
            return model.following(columns=header.measurements), table
        header = replace(header, chosen=True)
    names = () if header.chosen else model.measurements or ()
    chosen = choose_columns(header.file, header.measurements, names, count, lambda: header.measurements, "")
    if tuple(chosen) == header.measurements:
        return model, table
    order = [*map(header.measurements.index, chosen), *range(len(header.measurements), len(table.names))]
    header = replace(header, measurements=tuple(chosen), chosen=True)
    return model, replace(table, values=table.values[:, order], header=header)


def with_controls(table: Table, names: Sequence[str]) -> Table:
    """With the columns of these names as its control inputs, if it has none and holds them all."""
    header = table.header
    if header.controls or not names or not set(names) <= set(header.measurements):
        return table
    others = tuple(name for name in header.measurements if name not in names)
    order = [*map(header.measurements.index, (*others, *names)), *range(len(header.measurements), len(table.names))]
    header = replace(header, measurements=others, controls=tuple(names))
    return replace(table, values=table.values[:, order], header=header)


def table_signals(
    model: StateModel, table: Table, u: Numbers | None, t: Numbers | None, dt: float | None, R: Numbers | None
) -> tuple[Array, Numbers | None, Numbers | None, Numbers | None]:
    """``z``, ``u``, ``t`` and ``R``. The caller's own may stand in for those that the table does not hold."""
    header = table.header
    if table.keys is not None:
        raise DataError(f"the table holds a series for each {header.key!r}, but this takes one; choose its rows")
    for name, given, held in (("u", u, header.controls), ("t", t, header.time), ("R", R, header.spreads)):
        if isinstance(given, str) or (given is not None and held):
            raise DataError(
                f"{name} cannot be given so; name the columns in read_table, as time, control or std_columns"
            )
    z, controls, spreads = np.split(table.values, np.cumsum([model.m, len(header.controls)]), axis=1)
    if u is None:
        u = _controls(model, table, controls)
    if header.spreads:
        R = _variances(table, spreads, z)
    if not model.is_timed and dt is not None:
        raise DataError(f"{option('dt')} needs a continuous model; this one takes one step for each row")
    if model.is_timed and dt is None and t is None and (t := model_times(table)) is None:
        _check_without_times(model, table)
    return z, u, t, R


def model_times(table: Table) -> Array | None:
    """The table's times, in the unit that a model counts in."""
    return None if table.time is None else table.time / table.header.unit


def _controls(model: StateModel, table: Table, controls: Array) -> Array | None:
    names = table.header.controls
    if len(names) != model.r:
        wanted = counted(model.r, "control input")
        raise DataError(f"the model has {wanted}, but {option('control')} names {len(names)}")
    if where := first_true(np.isnan(controls)):
        raise DataError(f"{place(table, where[0])}: the control input {names[where[1]]!r} cannot be missing")
    return controls if names else None


def _variances(table: Table, spreads: Array, z: Array) -> Array:
    """One for each measurement. Where that is missing, its standard deviation may be anything."""
    names = table.header.spreads
    if len(names) not in (1, z.shape[1]):
        each = ", ".join(table.header.measurements)
        raise DataError(f"{option('std_columns')} must name one column, or one for each of {each}")
    usable = (spreads >= 0) & (spreads < 1e150)  # The square of a larger one could overflow.
    if where := first_true(~usable & ~np.isnan(z)):
        name = names[where[1] % len(names)]
        raise DataError(f"{place(table, where[0])}: {name!r} must hold a standard deviation, zero or more")
    return np.broadcast_to(np.where(usable, spreads, np.nan) ** 2, z.shape)


def _check_without_times(model: StateModel, table: Table) -> None:
    """Only a ready-made model takes the rows to be 1 apart, which is seldom meant if a column looks like times."""
    if not isinstance(model, ReadyMade):
        raise DataError(f"a continuous model needs {spelled('a time column, or dt', '--time COLUMN, or --dt STEP')}")
    if name := next((name for name in table.header.every_name if name.casefold() in _TIME_NAMES), ""):
        advice = spelled(f"time={name!r} to read_table", f"--time {name}")
        warn(f"the rows are taken to be 1 apart. If {name!r} holds their times, add {advice}")


@contextlib.contextmanager
def naming_rows(table: Table | None, first: int = 0) -> Iterator[None]:
    """Say at which row a requirement failed, and where that stands in a table that starts at the row ``first``."""
    try:
        yield
    except UnmetRequirement as error:
        row = error.step - first
        line = f" ({place(table, row)})" if table is not None and 0 <= row < len(table) else ""
        raise SimulationError(f"at row {error.step}{line}: {error.cause}") from None


def warn_if_uneven(model: StateModel, table: Table | None, step: float | None, before: float | None = None) -> bool:
    """Whether a model that knows nothing of time meets uneven times. ``before`` is that of the row before these."""
    if model.is_timed or table is None or table.time is None or step is None:
        return False
    gaps = np.diff(table.time, prepend=table.time[0] - step if before is None else before)
    row = first_true(np.abs(gaps - step) > step / 2)
    if row is None or any(np.ndim(matrix) == 3 for matrix in model.arguments().values()):
        return False
    warn(
        f"{place(table, row)}: the times are uneven, but this model takes one equal step for each row. "
        "Add empty rows for gaps, or use a continuous or ready-made model."
    )
    return True
