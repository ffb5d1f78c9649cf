"""Robust smoothing with a lag. Each new row has the latest rows weighed and smoothed again.

A row's weights freeze as it leaves this window, and a plain filter then takes it. So nothing depends on later rows.
"""

from __future__ import annotations

import copy
from functools import partial

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.passes import lost_digits
from lagflow.estimation.passes.forward_pass import ForwardPass, Rows, slice_rows
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.passes.whole_interval import filter_of

from .robust_weights import (
    DOUBTED,
    SETTLED,
    WEIGHTS,
    reported,
    settle,
    unit_weights,
    warn_unsettled,
    weighing,
    with_weights,
)
from .window_runs import WindowRun

FEWEST_ROWS = 24
"""The window is this long even for a shorter lag, so that a real jump comes to outweigh the rows before it."""
PASSES = 8
FRESH_PASSES = 30
RUNS = (5, 12)
"""After so many doubted values running, the estimate may be the wild one. A longer lag can wait longer to see."""
JUMP = 1e-8
"""The weight of the process noise at a jump that is being tried."""


class RobustPass:
    """It takes the place of a `ForwardPass`, and has the further output ``weights``."""

    def __init__(self, job: Job) -> None:
        self.job, self.lag = job, job.lag or 0
        self._size = max(self.lag, FEWEST_ROWS) + 1
        plain = with_weights(job, unit_weights(job.model, 0))
        self.filter = ForwardPass(filter_of(plain).changed(extras=job.extras))
        """It has taken the rows before the window."""
        self._weighing, self._smoothing = weighing(job), lost_digits.mending(plain.changed(lag=None))
        self._reruns: dict[bool, tuple[WindowRun, WindowRun]] = {}
        inputs = self.filter.engine.program.inputs
        self.inputs = {name: value for name, value in inputs.items() if name not in WEIGHTS}
        self.window: Rows = {name: np.empty((0, *value.shape)) for name, value in inputs.items()}
        self._has_warned = False

    @property
    def step(self) -> int:
        return self.filter.step + len(self.window["z"])

    def fork(self) -> RobustPass:
        twin = copy.copy(self)
        twin.filter = self.filter.fork()
        return twin

    def _engines(self) -> tuple[WindowRun, WindowRun]:
        if (diffuse := self.filter.diffuse) not in self._reruns:
            engines = (job.engine(diffuse) for job in (self._weighing, self._smoothing))
            weigh, smooth = (WindowRun(engine, self.filter.engine, self._size) for engine in engines)
            self._reruns[diffuse] = weigh, smooth
        return self._reruns[diffuse]

    def results(self, count: int) -> dict[str, Array]:
        outputs = self._engines()[1].engine.program.outputs
        shapes = {name: outputs[name].shape for name in self.job.outputs} | {"weights": (self.job.model.m, 1)}
        return {name: np.zeros((count, *shape)) for name, shape in shapes.items()}

    def advance(self, rows: Rows, into: Rows) -> None:
        fresh = unit_weights(self.job.model, 1)
        for k in range(len(rows["z"])):
            before = self.filter.fork(), self.window, self._has_warned
            try:
                outputs = self._take({**slice_rows(rows, k, k + 1), **fresh})
            except BaseException:
                self.filter, self.window, self._has_warned = before
                raise
            leaving = max(len(self.window["z"]) - self.lag - 1, 0)
            for name, array in into.items():
                array[k] = outputs[name][leaving if name in ("x", "P", "weights") else -1]

    def _take(self, row: Rows) -> dict[str, Array]:
        window = self.window
        if len(window["z"]) == self._size:
            self.filter.advance(slice_rows(window, 0, 1), {})
            window = slice_rows(window, 1, None)
        window = {name: np.concatenate([held, row[name]]) for name, held in window.items()}
        if self.filter.step:
            self.window, change = self._settle(window, PASSES)
        else:  # The first rows had too few others to be judged by.
            self.window, change = self._settle(window | unit_weights(self.job.model, len(window["z"])), FRESH_PASSES)
        self._try_jump()
        self._place_manoeuvre()
        outputs = self._estimates()
        if not self._has_warned:
            self._has_warned = lost_digits.warn_if_lost(self._smoothing, outputs, self.filter.step)
            # A weight that is about to freeze has had many passes.
            if self.filter.step and change[0].max() > 10 * SETTLED:
                warn_unsettled(self.filter.step)
                self._has_warned = True
        return outputs

    def _settle(self, window: Rows, passes: int) -> tuple[Rows, Array]:
        return settle(partial(self._engines()[0], self.filter), window, passes, is_fresh=True)

    def _try_jump(self) -> None:
        """Values that come one by one never outweigh a firm estimate. So see if one jump explains a run of them."""
        weights, least = reported(self.window)[:, :, 0], min(max(self.lag, RUNS[0]), RUNS[1])
        if np.count_nonzero(is_doubted := weights < DOUBTED) < least:
            return
        since_believed = ~np.logical_or.accumulate((weights >= DOUBTED)[::-1])[::-1]
        run = is_doubted & since_believed
        run &= run.sum(axis=0) >= least
        if run.any():
            sensor, process = (self.window[name].copy() for name in WEIGHTS)
            first = run.any(axis=1).argmax()
            sensor[run], process[first], process[first + 1 :] = 1, JUMP, 1
            tried = self._settle({**self.window, "sensor_weights": sensor, "process_weights": process}, FRESH_PASSES)[0]
            if np.count_nonzero(reported(tried) < DOUBTED) <= is_doubted.sum() - run.sum() / 2:
                self.window = tried

    def _place_manoeuvre(self) -> None:
        """One that is found row by row is put too late, so start afresh until its estimates are due."""
        count, is_doubted = len(self.window["z"]), reported(self.window) < DOUBTED
        if self.lag and self.window["process_weights"][-self.lag - 1 :].min() < DOUBTED:
            tried = self._settle({**self.window, **unit_weights(self.job.model, count)}, FRESH_PASSES)[0]
            if np.count_nonzero(reported(tried) < DOUBTED) <= is_doubted.sum():
                self.window = tried

    def _estimates(self) -> dict[str, Array]:
        return self._engines()[1](self.filter, self.window) | {"weights": reported(self.window)}

    def flush(self, last: Rows, into: Rows) -> None:
        """Fill the end of ``into`` with the estimates of the latest rows."""
        outputs, count = self._estimates(), min(len(into["x"]), len(self.window["z"]))
        for name in into.keys() & {"x", "P", "weights"}:
            into[name][len(into[name]) - count :] = outputs[name][len(outputs[name]) - count :]
