"""Smoothing measurements as they arrive."""

import datetime
import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.fitting.noise_levels import CUTOFF_STEP_ROWS, awaits_step, fit_noise_levels
from lagflow.estimation.inputs.angle_ranges import Angles, wrap
from lagflow.estimation.inputs.observations import Observations, check_model
from lagflow.estimation.inputs.options import PATIENCE, Lag, Options, Structure
from lagflow.estimation.inputs.row_checks import check_control, check_row_noise, row_noises
from lagflow.estimation.inputs.time_stamps import as_date, timing
from lagflow.estimation.passes.forward_pass import ForwardPass
from lagflow.estimation.passes.option_warnings import warn_of_doubts
from lagflow.estimation.preparation import prepare
from lagflow.estimation.results.estimates import Estimate
from lagflow.estimation.rewindable_pass import EACH_ROW, RewindablePass, own_noise, unpacked
from lagflow.models.linear import StateModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.runtime.arrays import one_step
from lagflow.runtime.checkpoints import FilePath, read_checkpoint, using
from lagflow.runtime.engine import Stepper
from lagflow.support.errors import DataError, ModelError
from lagflow.support.messages import warn

from .checkpoints import checkpoint, resume
from .cutoff_check import CutoffCheck

Row = ArrayLike | Sequence[float | None] | None
Time = float | np.integer | np.floating | datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64

_FLOAT = np.dtype(np.float64)
_LATEST = 2.0**62
"""A later stamp needs the checks, as it may be infinite or too large for 64 bits."""


class Smoother:
    """A fixed-lag smoother that takes one row at a time, in constant memory.

    Parameters
    ----------
    model : Model, ContinuousModel or NonlinearModel
        A ready-made one must have all its noise levels, though a cutoff may stand for ``process_std``.
    lag : int or "auto"
        The rows by which the estimates are late. With a continuous model, "auto" needs `dt`.
    at : int, optional
        In place of a lag, this makes a fixed-point smoother: from row `at` on, each step returns the estimate of x(at).
    dt, gate, patience, robust, angles, structure, backend, cov, stationary, params
        As for `smooth`.

    Examples
    --------
    >>> live = lf.Smoother(lf.Model(A=1, H=1, Q=1, R=1), lag=2)
    >>> [live.step(z) for z in (1.0, None, 5.0)]
    [None, None, <Estimate of row 0: [2.]>]
    >>> live.flush()
    [<Estimate of row 1: [3.]>, <Estimate of row 2: [4.]>]
    """

    def __init__(
        self,
        model: StateModel,
        lag: Lag = None,
        *,
        at: int | None = None,
        dt: float | None = None,
        gate: float | None = None,
        patience: int = PATIENCE,
        robust: bool | float = False,
        angles: Angles | None = None,
        structure: Structure | None = None,
        backend: str = "compiled",
        cov: bool = True,
        stationary: bool | None = None,
        params: Mapping[str, object] | None = None,
    ) -> None:
        if (lag is None) == (at is None):
            raise DataError("a Smoother needs either a lag or, for a fixed point, at; smooth does the whole interval")
        if isinstance(model, ReadyMade) and model.recipe.to_fit:
            raise ModelError(
                f"a Smoother has no data to fit to, so give {' and '.join(model.recipe.to_fit)}, "
                "or use smooth(model, earlier_data).model"
            )
        check_model(model)
        options = Options(
            lag=lag, gate=gate, patience=patience, angles=angles, backend=backend, structure=structure, cov=bool(cov),
            stationary=stationary, params=params, at=at, robust=robust,
        )  # fmt: skip
        if awaits_step(model) and dt is None and options.lag == "auto":
            raise DataError("with a cutoff, lag='auto' needs dt")
        job = prepare(Observations(model, np.empty((0, model.m)), dt=dt), options)
        self._job = job.changed(extras=("flags",)) if job.is_gated and at is None else job
        self.model, self.lag, self.structure = job.model, job.lag, job.name
        self._asked = model if awaits_step(model) and dt is None else None
        """The model as it was given, if only the first rows can show the step for its cutoff."""
        self._cutoff_check = CutoffCheck(model, dt) if awaits_step(model) else None
        self._at, self._dt = options.at, dt
        timed = model.is_timed and dt is None
        self._adopt(self._new_stream(timed, False), None)
        warn_of_doubts(self._stream.job)

    def _new_stream(self, timed: bool, noisy: bool, model: StateModel | None = None) -> RewindablePass:
        dt = 1.0 if self._dt is None and isinstance(self.model, ReadyMade) else self._dt
        times = {"dt": EACH_ROW} if timed else timing(self.model, None, dt)
        noise = own_noise(self.model) if noisy else {}
        job = self._job.changed(model=model or self.model, params={**self._job.params, **times, **noise})
        return RewindablePass(job, rewinds=timed)

    def _adopt(self, stream: RewindablePass, dates: str | None) -> None:
        """``dates`` is the NumPy type of the time stamps, if they are not numbers."""
        self._stream, self._dates = stream, dates
        if not isinstance(forward := stream.progress.forward, ForwardPass):  # A robust step is several runs.
            self._shape: tuple[int, ...] | None = None
            self._interval: memoryview[float] | None = None
            self._z = np.empty(self.model.m)
            return
        self._forward = forward
        stepper = self._stepper = Stepper(forward.engine, forward.space)
        self._z, self._results = stepper.inputs["z"][:, 0], stepper.results
        self._mean = mean = stepper.results[stepper.spans["x"]]
        self._cov = stepper.results[stepper.spans["P"]].reshape(len(mean), -1) if "P" in stepper.spans else None
        self._loglik_at = stepper.spans["loglik"].start if "loglik" in stepper.spans else 0
        self._numbers, self._entries = _entries(stepper.results), _entries(self._z)
        self._flags = stepper.results[stepper.spans["flags"]] if "flags" in stepper.spans else None
        self._alarms = [
            (place, limit)
            for name, limit in stream.alarms().items()
            for place in range(stepper.spans[name].start, stepper.spans[name].stop)
        ]
        self._interval = _entries(stepper.inputs["dt"]) if stream.is_stamped else None
        self._shape = self._z.shape if stream.shapes.keys() <= {"banned", "z"} else None
        self._shape = None if self._cutoff_check or self._is_learning_step else self._shape
        self._no_bans = bytes(self._z.nbytes if "banned" in stream.shapes else 0)
        self._is_bare = not (stream.keeps_rows or self._job.screening)

    @property
    def steps_taken(self) -> int:
        """The number of rows so far."""
        return self._stream.taken

    @property
    def loglik(self) -> float:
        """The log-likelihood of the rows so far."""
        return self._stream.progress.loglik

    def step(
        self, z: Row, u: ArrayLike | None = None, t: Time | None = None, R: ArrayLike | None = None
    ) -> Estimate | None:
        """Take row k. A row that is refused leaves the smoother as it was.

        Parameters
        ----------
        z : array_like, shape (m,)
            The measurements. ``None`` or NaN marks what is missing.
        u : array_like, shape (r,), optional
            The control input that acts from this row on.
        t : number or date, optional
            The time stamp, for a `ContinuousModel`. A late row takes its place in time order, unless the estimate of a
            later one has been returned.
        R : float or array_like, shape (m,) or (m, m), optional
            This row's own noise. If any row has it, the first must.

        Returns
        -------
        Estimate or None
            That of x(k - lag), once there is one.
        """
        if u is not None or R is not None:
            return self._step_checked(z, u, t, R)
        # A row of plain numbers, in time order if it has a time, goes straight into the stepper's buffers.
        stamp = None
        if self._interval is not None and isinstance(t, (float, int)) and self._dates is None:
            latest, stamp = self._stream.progress.latest, float(t) if isinstance(t, float) else t
            if latest is None or type(stamp) is not type(latest) or not latest <= stamp < _LATEST:
                return self._step_checked(z, u, t, R)
            self._interval[0] = stamp - latest
        elif t is not None or self._interval is not None:
            return self._step_checked(z, u, t, R)
        if type(z) is np.ndarray and z.shape == self._shape and z.dtype is _FLOAT:
            self._z[...] = z
        elif isinstance(z, float) and self._shape == (1,):
            self._entries[0] = z
        elif not self._load(z):
            return self._step_checked(z, u, t, R)
        return self._step_loaded(stamp)

    def _step_loaded(self, stamp: float | None, row: bytes = b"") -> Estimate | None:
        """Take the row that is in the stepper's buffers. ``row`` holds its inputs, if there are more than ``z``."""
        stream, numbers = self._stream, self._numbers
        progress = stream.progress
        if stream.keeps_rows and progress.taken >= progress.next_save:
            progress.save(stream.delay)
        if status := self._stepper.call():
            self._stepper.stopped(status)
        progress.loglik += numbers[self._loglik_at]
        index = progress.taken - stream.delay
        progress.taken += 1
        if stream.keeps_rows:
            progress.rows.append(row or self._no_bans + self._z.tobytes())
            if stamp is not None:
                progress.latest = stamp
                progress.stamps.append(stamp)
        has_moved = self._forward.diffuse
        if has_moved:
            self._forward.check_collapse(numbers[self._stepper.spans["share"].start])
            has_moved = not self._forward.diffuse
        for place, limit in self._alarms:
            if numbers[place] > limit:
                has_moved = True
                self._attend()
                break
        estimate = None
        if index >= stream.returned:
            cov = None if self._cov is None else self._cov.copy()
            estimate = Estimate(index if self._at is None else self._at, self._mean.copy(), cov)
            if stream.watches_for_nan and math.isnan(sum(estimate.mean.tolist())):
                stream.look_for_nan(estimate.mean[None, :, None], index)
            if not self._is_bare:
                self._describe(estimate, self._flags)
        if has_moved:
            self._adopt(stream, self._dates)
        return estimate

    def _attend(self) -> None:
        """Let the stream act on an alarm, which can change the newest outputs and the program that runs."""
        spans = {name: self._stepper.spans[name] for name in self._stream.progress.forward.job.outputs}
        last = self._stream.attend({name: self._results[span].reshape(1, -1, 1) for name, span in spans.items()})
        for name, span in spans.items():
            self._results[span] = last[name].ravel()

    def _load(self, z: Row) -> bool:
        """Put a row of plain numbers straight into the stepper's buffer. Anything else needs the checks."""
        row: Sequence[object] = z if isinstance(z, (list, tuple)) else (z,) * len(self._z) if z is None else (z,)
        if (len(row),) != self._shape:
            return False
        for i, entry in enumerate(row):
            if isinstance(entry, float) or (type(entry) is int and abs(entry) < 2**63):
                self._entries[i] = entry
            elif entry is None:
                self._entries[i] = math.nan
            else:
                return False
        return True

    def _step_checked(self, z: Row, u: ArrayLike | None, t: Time | None, R: ArrayLike | None) -> Estimate | None:
        row = self._checked(z, u, R)
        stamp, dates = (None, None) if t is None else _stamp(t)
        if not self._stream.taken:
            self._begin(t is not None, R is not None, dates)
        self._check_like_first(t is not None, R is not None, dates)
        if stamp is not None and self._is_learning_step:
            self._learn_step(stamp)
        if self._noisy and R is None:
            row["R"] = self._model_noise()
        if check := self._cutoff_check:
            check.add(row["z"], row.get("R"), None if stamp is None else stamp / self._stream.unit, self.model)
            if check.is_done:
                self._cutoff_check = None
                self._adopt(self._stream, self._dates)
        stream, latest = self._stream, self._stream.latest
        if stamp is not None and latest is not None and stamp < latest:
            if stream.rows_after(stamp) is not None:
                return self._completed(stream.insert(row, stamp))
            self._set_clock_back(stamp, str(t))
        if self._job.is_robust:
            return self._completed(stream.advance(row, None if stamp is None else [stamp]))
        if stamp is not None:
            row["dt"] = np.array((stamp - stream.interval_start(stamp, stream.latest)) / stream.unit)
        row = stream.complete(row)
        for name, buffer in self._stepper.inputs.items():
            buffer[:] = row[name]
        return self._step_loaded(stamp, b"".join(self._stepper.inputs[name].tobytes() for name in stream.shapes))

    @property
    def _is_learning_step(self) -> bool:
        """A cutoff takes its step from the first stamps, for as long as no estimate that needs it has left."""
        stream = self._stream
        return self._asked is not None and stream.rewinds and stream.taken <= min(stream.delay or 1, CUTOFF_STEP_ROWS)

    def _learn_step(self, stamp: float) -> None:
        """Take the rows so far again, with the process noise for the step that they and this stamp show."""
        old, asked = self._stream, self._asked
        assert asked is not None
        stamps = sorted([*old.progress.stamps, stamp])
        times = np.array([(each - stamps[0]) / old.unit for each in stamps])
        rows = Observations(asked, np.zeros((len(times), asked.m)), t=times)
        model = fit_noise_levels([rows], {}, self._job.backend, "the first rows")[0]
        if old.taken and model != self.model:
            self._use(model)
            stream = self._new_stream(True, self._noisy)
            stream.unit, stream.is_dated, stream.returned = old.unit, old.is_dated, old.returned
            stream.replay(stream.progress.here(), old.progress.stamps, unpacked(old.progress.rows, old.shapes))
            self._adopt(stream, self._dates)

    def _use(self, model: StateModel) -> None:
        self.model, self._job = model, self._job.changed(model=model)

    def _check_like_first(self, stamped: bool, noisy: bool, dates: str | None) -> None:
        """The first row chose the program, so a later one must bring the same kind of time, and no R unless it did."""
        if self._stream.rewinds != stamped:
            raise DataError("t needs a ContinuousModel and no dt" if stamped else "each row needs its time stamp t")
        if dates != self._dates:
            raise DataError(f"at row {self.steps_taken}, t is not of the same kind as before")
        if noisy and not self._noisy:
            raise DataError(f"at row {self.steps_taken}, the first row had no R")

    def _set_clock_back(self, stamp: float, shown: str) -> None:
        """Make way for a row that is too late for the lag window, or refuse it."""
        stream = self._stream
        if (cause := stream.set_clock_back(stamp)) is None:
            raise DataError(
                f"t is {shown}, which is too late: it belongs before the lag window of {stream.delay} row(s)"
            )
        self._adopt(stream, self._dates)
        warn(f"at row {stream.taken}, time runs backwards, to {shown}; {cause}")

    def _completed(self, outputs: Mapping[str, Array]) -> Estimate | None:
        """The estimate, if any, from a row that the pass has taken itself and not through the stepper."""
        self._adopt(self._stream, self._dates)
        return next(iter(self._estimates(outputs, self._stream.taken - self._stream.delay)), None)

    def _checked(self, z: Row, u: ArrayLike | None, R: ArrayLike | None) -> dict[str, Array]:
        model = self.model
        try:
            row = {"z": one_step("z", z, (model.m, 1))[None]}
        except DataError as error:
            if isinstance(model, ReadyMade) and model.recipe.columns is None:
                raise DataError(f"{error}. For several columns, a Smoother's model needs its columns given") from None
            raise
        check_control(model, u)
        if u is not None:
            row["u"] = one_step("u", u, (model.r, 1))[None]
            if not np.isfinite(row["u"]).all():
                raise DataError(f"u is not finite at row {self.steps_taken}; it cannot be missing")
        if R is not None:
            check_row_noise(model)
            row["R"] = row_noises([R], row["z"])
        return row

    @property
    def _noisy(self) -> bool:
        return "R" in self._stream.job.params

    def _model_noise(self) -> Array:
        R: Array = self.model.params()["R"]
        if R.ndim == 3 and self.steps_taken >= len(R):
            raise DataError(f"R varies in time and is given for {len(R)} rows, but there are more")
        return (R[self.steps_taken] if R.ndim == 3 else R)[None]

    def _begin(self, stamped: bool, noisy: bool, dates: str | None) -> None:
        """The first row shows whether rows bring their own noise and, for a ready-made model, their time."""
        timed = stamped and self._dt is None if isinstance(self.model, ReadyMade) else self._stream.rewinds
        same = (timed, noisy) == (self._stream.rewinds, self._noisy)
        if self._asked is not None and not timed:
            self._use(self._asked.at_step(1.0))
            same = False
        stream = self._new_stream(timed, noisy) if timed or not same else self._stream
        stream.unit, stream.is_dated = 1e9 if dates else 1, bool(dates)
        self._adopt(stream, dates)

    def _describe(self, estimate: Estimate, flags: Array | None) -> Estimate:
        stream = self._stream
        if self._job.angles.states:
            wrap(estimate.mean, self._job.angles.states)
        if flags is not None:
            estimate.rejected = flags.astype(bool)
        if stream.rewinds and self._at is None:
            stamp = stream.progress.stamps[estimate.index - stream.progress.taken]
            estimate.t = np.int64(stamp).view(self._dates) if self._dates else stamp
        return estimate

    def _estimates(self, outputs: Mapping[str, Array], stop: int) -> list[Estimate]:
        """Those of the rows just before ``stop``."""
        count, estimates = len(outputs["x"]), []
        for i in range(count):
            estimate = Estimate(
                stop - count + i, outputs["x"][i].flatten(), outputs["P"][i].copy() if "P" in outputs else None
            )
            flags = outputs["flags"][i, :, 0] if "flags" in outputs else None
            estimate.weights = outputs["weights"][i].flatten() if "weights" in outputs else None
            estimates.append(self._describe(estimate, flags))
        return estimates

    def flush(self) -> list[Estimate]:
        """The estimates not yet returned, from the rows so far. Stepping may go on, and will not repeat them."""
        return self._estimates(self._stream.flush(), self.steps_taken)

    def save(self, path: FilePath) -> None:
        """Write the state to a checkpoint file, which replaces any earlier one atomically.

        Parameters
        ----------
        path : str or path
            The file, which is a NumPy ``.npz`` archive.
        """
        notes: dict[str, object] = {"timed": self._stream.rewinds, "noisy": self._noisy, "dates": self._dates}
        if self._asked is not None and isinstance(self.model, ReadyMade):
            recipe = self.model.recipe
            notes |= {"cutoff": recipe.cutoffs().tolist(), "process_std": recipe.levels("process_std").tolist()}
        checkpoint(self._stream, "Smoother", notes).write(path)

    def restore(self, path: FilePath) -> None:
        """Continue from a file that ``save`` wrote for the same model and options. A refusal changes nothing.

        Parameters
        ----------
        path : str or path
            The checkpoint file.
        """
        saved = read_checkpoint(path, "Smoother")
        with using(path):
            timed, dates = self._stream.rewinds, saved.notes["dates"]
            if isinstance(self.model, ReadyMade) and self._dt is None:
                timed = bool(saved.notes["timed"])
            model = self.model
            if self._asked is not None and saved.notes.get("cutoff") == self._asked.recipe.cutoffs().tolist():
                model = self._asked.following(process_std=saved.notes["process_std"])
            stream = self._new_stream(timed, bool(saved.notes["noisy"]), model)
            stream.unit, stream.is_dated = {None: 1, "M8[ns]": 1e9, "m8[ns]": 1e9}[dates], bool(dates)
            resume(stream, saved)
        self._use(model)
        self._adopt(stream, dates)


def _entries(array: Array) -> "memoryview[float]":
    """A flat view that reads and writes single numbers several times faster than NumPy does."""
    return array.data.cast("B").cast("d")


def _stamp(t: Time) -> tuple[float, str | None]:
    """A time as a plain number, which for a date is whole nanoseconds, and the NumPy type that it then stands for."""
    if isinstance(t, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
        date = as_date(t)
        kind = f"{date.dtype.kind}8[ns]"
        if not np.isnat(date):
            return int(date.astype(kind).view(np.int64)), kind
    elif isinstance(t, int | np.integer) and not isinstance(t, bool) and abs(int(t)) < 2**63:
        return int(t), None
    elif isinstance(t, float | np.floating) and math.isfinite(t):
        return float(t), None
    raise DataError(f"t must be a finite number or a date, but it is {t!r}")
