"""Smoothing measurements as they arrive."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..blocks.continuous_models import ContinuousModel
from ..blocks.models import StateModel
from ..blocks.operations import Array
from ..runtime.arrays import one_step
from ..runtime.engine import Stepper
from ..support.errors import DataError
from .batch import check_point, structure_params
from .courses import Course, padding
from .jobs import Job, Structure, check_lag
from .measurements import check_control, intervals, timing
from .results import Estimate

_FLOAT = np.dtype(np.float64)


class Smoother:
    """A fixed-lag smoother that takes one row at a time, in constant memory. The arguments are those of ``smooth``.

    With ``at=j`` instead of a lag it is a fixed-point smoother: from row j on, each step returns the estimate of x(j).
    """

    def __init__(
        self,
        model: StateModel,
        lag: int | None = None,
        *,
        at: int | None = None,
        dt: float | None = None,
        structure: Structure | None = None,
        backend: str = "compiled",
        cov: bool = True,
        stationary: bool | None = None,
        params: Mapping[str, Any] | None = None,
    ) -> None:
        if (lag is None) == (at is None):
            raise DataError("a Smoother needs either a lag or, for a fixed point, at; smooth does the whole interval")
        given = structure_params(stationary, params)
        self._timed = isinstance(model, ContinuousModel) and dt is None
        given |= {"dt": np.zeros((0, 1, 1))} if self._timed else timing(model, None, dt)
        if at is not None:
            given["at"], structure = check_point(at), structure or "fixed_point"
        self._job = Job(model, check_lag(lag), structure, backend, cov, given)
        self.model, self.lag, self.structure = model, self._job.lag, self._job.name
        self.loglik = 0.0 if "loglik" in self._job.outputs else math.nan
        """The log-likelihood of the rows so far."""
        self._at = at
        self._delay = self.lag or 0
        self._taken = 0
        self._returned = at or 0
        """Estimates of the rows before this one have been returned, or never will be."""
        self._time: Any = None
        self._course = Course(self._job)
        self._attach()

    def _attach(self) -> None:
        stepper = self._stepper = Stepper(self._course.engine, self._course.space)
        self._z, self._results = stepper.inputs["z"][:, 0], stepper.results
        self._layout = (stepper.spans["x"], stepper.spans.get("P"))
        self._loglik_at = stepper.spans["loglik"].start if "loglik" in stepper.spans else 0
        self._numbers = memoryview(stepper.results)  # type: ignore[arg-type]
        self._shape = self._z.shape if len(stepper.inputs) == 1 and not self._timed else None

    @property
    def steps_taken(self) -> int:
        return self._taken

    def step(self, z: Any, u: Any = None, t: Any = None) -> Estimate | None:
        """Take row k, and return the estimate of x(k - lag), or None while there is none yet.

        ``None`` or NaN marks what is missing. ``u`` is the control input that acts from this row on, and ``t`` the
        time stamp for a ``ContinuousModel``. A row that is refused leaves the smoother as it was.
        """
        if type(z) is np.ndarray and z.shape == self._shape and z.dtype is _FLOAT and u is None and t is None:
            self._z[...] = z
        else:
            self._load(z, u, t)
        if status := self._stepper.call():
            self._stepper.stopped(status)
        self._time = t
        self.loglik += self._numbers[self._loglik_at]
        row = self._taken - self._delay
        self._taken += 1
        found = None
        if row >= self._returned:
            found = Estimate(row if self._at is None else self._at, self._results.copy(), self._layout)
        if self._course.wide:
            self._course.look(self._results[self._stepper.spans["share"]].item())
            if not self._course.wide:
                self._attach()
        return found

    def _load(self, z: Any, u: Any, t: Any) -> None:
        model, row = self.model, {"z": one_step("z", z, (self.model.m, 1))}
        check_control(model, u)
        if u is not None:
            row["u"] = one_step("u", u, (model.r, 1))
            if not np.isfinite(row["u"]).all():
                raise DataError(f"u is not finite at row {self._taken}; it cannot be missing")
        if self._timed != (t is not None):
            raise DataError(
                "each row needs its time stamp t" if self._timed else "t needs a ContinuousModel and no fixed dt"
            )
        if self._timed:
            row["dt"] = self._interval(t)
        for name, data in self._job.varying.items():
            if name not in row:
                if self._taken >= len(data):
                    raise DataError(
                        f"{name} varies in time and is given for {len(data)} rows, which have all been used"
                    )
                row[name] = data[self._taken]
        for name, buffer in self._stepper.inputs.items():
            buffer[:] = row[name]

    def _interval(self, t: Any) -> Array:
        previous = t if self._time is None else self._time
        if isinstance(t, float) and isinstance(previous, float) and 0 <= t - previous < math.inf:
            return np.full((1, 1), t - previous)
        try:
            return intervals([previous, t])[0][1:, None]
        except DataError:
            raise DataError(
                f"t must be a time no earlier than {previous}, but at row {self._taken} it is {t!r}"
            ) from None

    def flush(self) -> list[Estimate]:
        """The estimates not yet returned, from the rows so far. Stepping may go on, and will not repeat them."""
        first = max(self._taken - self._delay, self._returned)
        if first >= self._taken:
            return []
        course = self._course.fork()
        last = {name: buffer[None] for name, buffer in self._stepper.inputs.items()}
        found = course.results(self._delay)
        course.advance(padding(last, self._delay), found)
        numbers = np.hstack([found[name].reshape(self._delay, -1) for name in ("x", "P") if name in found])
        size = found["x"].shape[1]
        layout = (slice(0, size), slice(size, None) if "P" in found else None)
        self._returned = self._taken
        return [Estimate(row, numbers[row - self._taken].copy(), layout) for row in range(first, self._taken)]
