"""A table of very many short series, which is checked as a whole, so that each series costs little but its run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lagflow.estimation.inputs.observations import parse_observations
from lagflow.estimation.running import needs_care, with_alarms
from lagflow.models.linear import varying_matrices
from lagflow.support.errors import LagflowError
from lagflow.support.interrupts import stop_if_abandoned

from .batched import BoundRun, can_bind
from .panels import OutputBuffers, Prepared

MANY = 64
ROWS_AT_ONCE = 2**14


def run_short_series(prepared: Prepared, buffers: OutputBuffers) -> Sequence[int]:
    """Smooth those that need nothing special, and return the numbers of the others."""
    job, series, table = prepared.job, prepared.series, prepared.series.table
    everything = range(len(series))
    if table is None or len(series) < MANY or prepared.forecast or job.model.reads_time or job.is_stationary:
        return everything
    try:
        data = parse_observations(job.model, replace(table, keys=None), **series.shared)
        params = replace(data, t=None, dt=1.0).params() if data.t is not None else data.params()
    except LagflowError:
        return everything
    if job.model.R is None or varying_matrices(job.model):
        return everything
    columns = data.signals() | ({} if data.R is None else {"R": data.R})
    params |= {"dt": np.zeros((0, 1, 1))} if data.t is not None else {}
    if job.marks_its_end:
        columns["within_data"], params["within_data"] = np.ones((len(data), 1, 1)), np.zeros((0, 1, 1))
    job = with_alarms(
        job.changed(params={**job.params, **params}, extras=(*job.extras, "rejected") if job.is_gated else job.extras)
    )
    lengths = np.array([len(rows) for rows in series.z])
    left = np.ones(len(series), bool)
    lengths[list(prepared.own)] = 0
    for length in filter(lambda length: can_bind(job, length), np.unique(lengths).tolist()):
        alike, size = np.flatnonzero(lengths == length), max(ROWS_AT_ONCE // length, 1)
        for numbers in np.split(alike, range(size, len(alike), size)):
            stop_if_abandoned()
            rows = np.array([series.z[number] for number in numbers])
            inputs, is_plain = {name: column[rows] for name, column in columns.items()}, np.ones(len(rows), bool)
            if table.time is not None:
                gaps = np.diff(table.time[rows], axis=1)
                is_uneven = not job.model.is_timed and np.abs(gaps - (prepared.step or 0)) > (prepared.step or 0) / 2
                is_plain = ~((gaps < 0) | is_uneven).any(axis=1)
            if data.t is not None:
                inputs["dt"] = np.diff(data.t[rows], axis=1, prepend=data.t[rows[:, :1]])[:, :, None, None]
            outputs, is_done = BoundRun(job, {name: each[0] for name, each in inputs.items()}).each(inputs, is_plain)
            if needs_care(outputs):
                is_done &= [not needs_care({name: each[i] for name, each in outputs.items()}) for i in range(len(rows))]
            buffers.put_many(numbers[is_done], {name: each[is_done] for name, each in outputs.items()})
            left[numbers[is_done]] = False
    return np.flatnonzero(left).tolist()
