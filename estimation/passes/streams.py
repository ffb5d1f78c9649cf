"""A fixed-lag run that is fed in pieces, can take a row that comes late, and can be saved."""

from __future__ import annotations

import bisect
import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...blocks.symbolic.operations import Array
from ...models.linear import StateModel
from ...runtime.checkpoints import Checkpoint, fingerprint, meaning
from ...runtime.simulation import Snapshot, restore_snapshot, take_snapshot
from ...support.errors import DataError
from .forward_pass import ForwardPass, Rows, part
from .jobs import Job

LEAVING = ("x", "P", "flags")
"""The outputs that describe the row whose estimate is leaving."""
SPAN = 32
"""The fewest rows between two copies of the state."""
EACH_ROW = np.zeros((0, 1, 1))
"""The value of a param that comes with each row."""


def own_noise(model: StateModel) -> dict[str, Any]:
    """The params for rows that bring their own ``R``, which may be singular."""
    return {"R": np.zeros((0, model.m, model.m)), "noise_free": True}


@dataclass(frozen=True)
class Mark:
    """A point that the run can return to."""

    forward: ForwardPass
    loglik: float
    innovation_sums: Array
    latest: Any


class Stream:
    """Time stamps are plain numbers, with ``unit`` of them in the model's unit of time.

    With ``rewinds``, it keeps a copy of its state from before the lag window and the rows since, which costs memory in
    proportion to the lag. A late row is put in its place among those, and they are run again.
    """

    def __init__(self, job: Job, rewinds: bool = False, unit: float = 1) -> None:
        self.job, self.rewinds, self.unit = job, rewinds, unit
        self.forward = ForwardPass(job)
        self.delay = job.lag or 0
        self.taken = 0
        self.returned: int = job.params.get(job.estimand.row or "", 0)
        """Estimates of the rows before this one have been returned, or never will be."""
        self.loglik = 0.0 if "loglik" in job.outputs else np.nan
        self.innovation_sums = np.zeros((job.model.m, 5))
        """The sum of the estimator diagram's output ``tally``, if the job has it."""
        self.latest: Any = None
        self.is_dated = False
        """Whether the stamps count from an epoch, which means nothing to a model."""
        inputs = self.forward.engine.program.inputs
        self.shapes = {name: inputs[name].shape for name in sorted(inputs) if name != "dt"}
        self._marks: list[Mark] = []
        self._stamps: list[Any] = []
        self._rows: list[Array] = []

    def before(self, stamp: Any) -> Any:
        """Where the interval that ends at the next row begins. See ``timing`` for that of the first row."""
        if self.latest is not None:
            return self.latest
        return 0 if self.job.model.reads_time and not self.is_dated else stamp

    def complete(self, rows: Rows) -> dict[str, Array]:
        """The next rows, with their share of the model's time-varying matrices."""
        whole, stop = dict(rows), self.taken + len(rows["z"])
        for name, data in self.job.varying.items():
            if name not in whole and name != "dt":
                if stop > len(data):
                    raise DataError(f"{name} varies in time and is given for {len(data)} rows, but there are more")
                whole[name] = data[self.taken : stop]
        return whole

    def advance(self, rows: Rows, stamps: Any = None) -> dict[str, Array]:
        """Take rows that are in time order, and return the estimates that they complete."""
        first, rows = max(self.returned + self.delay - self.taken, 0), self.complete(rows)
        outputs = self._take(rows, stamps)
        return {name: outputs[name][first:] for name in LEAVING if name in outputs}

    def _take(self, rows: Rows, stamps: Any) -> dict[str, Array]:
        count = len(rows["z"])
        outputs = self.forward.results(count)
        if not count:
            return outputs
        if "dt" in self.job.varying:
            rows = {**rows, "dt": (np.diff(stamps, prepend=self.before(stamps[0])) / self.unit).reshape(-1, 1, 1)}
        settled = max(count - self.delay - 1, 0) if self.rewinds else count
        if settled:
            self._run(
                part(rows, 0, settled), part(outputs, 0, settled), None if stamps is None else stamps[settled - 1]
            )
            self._marks, self._stamps, self._rows = [], [], []
        if settled < count:
            self.mark()
            self._run(part(rows, settled, count), part(outputs, settled, count), stamps[-1])
            self._stamps += np.asarray(stamps[settled:]).tolist()
            self._rows += list(np.hstack([rows[name][settled:].reshape(count - settled, -1) for name in self.shapes]))
        return outputs

    def _run(self, rows: Rows, into: Rows, latest: Any) -> None:
        self.forward.advance(rows, into)
        self.taken, self.latest = self.forward.step, np.asarray(latest).item()
        if "loglik" in into:
            self.loglik += float(into["loglik"].sum())
        if "tally" in into:
            self.innovation_sums = self.innovation_sums + into["tally"].sum(axis=0)

    def _here(self) -> Mark:
        return Mark(self.forward.fork(), self.loglik, self.innovation_sums, self.latest)

    def mark(self) -> None:
        """Copy the state if the last copy has left the lag window, and forget all before that one."""
        if not self._marks:
            self._marks = [self._here()]
        elif (since := self.taken - self._marks[-1].forward.step) >= max(self.delay, SPAN):
            self._marks = [self._marks[-1], self._here()]
            self._stamps, self._rows = self._stamps[-since:], self._rows[-since:]

    def keep(self, row: Rows, stamp: Any) -> None:
        """Remember a row that the caller has stepped through ``forward`` itself, after calling ``mark``."""
        self.latest = stamp
        self._stamps.append(stamp)
        self._rows.append(np.concatenate([row[name].ravel() for name in self.shapes]))

    def stamp(self, row: int) -> Any:
        """That of a row in the lag window."""
        return self._stamps[row - self.taken]

    def rows_after(self, stamp: Any) -> int | None:
        """How many rows a late one must go before, or None if the estimate of one of those has been returned."""
        after = len(self._stamps) - bisect.bisect_right(self._stamps, stamp)
        if not self._marks or (self._marks[0].latest is not None and stamp < self._marks[0].latest):
            return None
        return after if after <= min(self.delay, self.taken - self.returned) else None

    def insert(self, row: Rows, stamp: Any) -> dict[str, Array]:
        """Take one late row that ``rows_after`` allows, and return the estimate that it completes, if any."""
        row, place = self.complete(row), bisect.bisect_right(self._stamps, stamp)
        twin = copy.copy(self)
        outputs = twin._replay(
            self._marks[0],
            [*self._stamps[:place], stamp, *self._stamps[place:]],
            [*self._rows[:place], np.concatenate([row[name].ravel() for name in self.shapes]), *self._rows[place:]],
        )
        self.__dict__.update(twin.__dict__)  # Only now, so that a row which fails leaves the stream as it was.
        start = -1 if self.taken - self.delay > self.returned else len(outputs["x"])
        return {name: outputs[name][start:] for name in LEAVING if name in outputs}

    def _replay(self, mark: Mark, stamps: list[Any], kept: Any) -> dict[str, Array]:
        self.forward, self.loglik, self.innovation_sums, self.latest = (
            mark.forward.fork(),
            mark.loglik,
            mark.innovation_sums,
            mark.latest,
        )
        self.taken, self._marks, self._stamps, self._rows = self.forward.step, [], [], []
        ends = np.cumsum([rows * columns for rows, columns in self.shapes.values()])
        parts = np.split(np.reshape(kept, (len(stamps), ends[-1])), ends[:-1], axis=1)
        rows = {
            name: np.ascontiguousarray(piece).reshape(len(stamps), *shape)
            for (name, shape), piece in zip(self.shapes.items(), parts, strict=True)
        }
        return self._take(rows, stamps)

    def flush(self) -> dict[str, Array]:
        """The estimates not yet returned, from the rows so far."""
        waiting = max(self.taken - max(self.taken - self.delay, self.returned), 0)
        forward = self.forward
        outputs = forward.results(self.delay if waiting else 0)
        if waiting:
            inputs, varying = forward.engine.program.inputs, self.job.varying
            last = {
                name: varying[name][self.taken - 1] if len(varying.get(name, ())) else np.eye(*value.shape)
                for name, value in inputs.items()
            }
            forward.flush({name: row[None] for name, row in last.items()}, outputs)
            self.returned = self.taken
        return {name: outputs[name][len(outputs[name]) - waiting :] for name in LEAVING if name in outputs}

    def _identity(self) -> dict[str, Any]:
        job = self.job
        return {
            "model": fingerprint({key: value for key, value in job.model.arguments().items() if key not in _NAMES}),
            "lag": job.lag,
            "structure": job.name if job.is_shipped else fingerprint(meaning(job.source[0])),
            "choice of covariances": job.cov,
            "gate or choice of angles": fingerprint(dict(job.screening)),
            "interval, noise input or param": fingerprint(dict(job.params)),
        }

    def checkpoint(self, kind: str, notes: dict[str, Any]) -> Checkpoint:
        mark = self._marks[0] if self._marks else self._here()
        snapshot = take_snapshot(mark.forward.engine.program, mark.forward.space.state)
        own = {
            "step": snapshot.step,
            "wide": mark.forward.diffuse,
            "faded_since": mark.forward.negligible_since,
            "before": mark.latest,
            "stamps": self._stamps,
            "returned": self.returned,
        }
        arrays = {
            "loglik": np.array([mark.loglik, self.loglik]),
            "tally": np.array([mark.innovation_sums, self.innovation_sums]),
            "rows": np.array(self._rows),
            **{f"states/{name}": state for name, state in snapshot.states.items()},
        }
        return Checkpoint(kind, self._identity(), notes | {"stream": own}, arrays)

    def resume(self, saved: Checkpoint) -> None:
        """Continue from a checkpoint. The stream must be new."""
        saved.require(self._identity())
        own, forward, loglik, innovation_sums = (
            saved.notes["stream"],
            self.forward,
            saved.arrays["loglik"],
            saved.arrays["tally"],
        )
        if forward.diffuse and not own["wide"]:
            forward.collapse()
        forward.negligible_since = own["faded_since"]
        restore_snapshot(forward.engine.program, forward.space.state, Snapshot(own["step"], saved.under("states/")))
        self._replay(
            Mark(forward, float(loglik[0]), innovation_sums[0], own["before"]), own["stamps"], saved.arrays["rows"]
        )
        self.returned, self.loglik, self.innovation_sums = int(own["returned"]), float(loglik[1]), innovation_sums[1]


_NAMES = ("states", "measurements")
