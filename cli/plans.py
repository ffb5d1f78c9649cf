"""From the options of ``smooth`` and the first rows of a table to a job, and from its outputs to columns."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..blocks.symbolic.operations import Array
from ..estimation.fitting.noise_levels import SHARE, choose_lag, describe_fit, fit_noise, typical_step
from ..estimation.inputs.gating import PATIENCE, Screen, screen_for
from ..estimation.inputs.observations import Record, check_row_noise
from ..estimation.inputs.times import row_noises
from ..estimation.passes.jobs import Job, check_lag
from ..estimation.smoothing import structure_params
from ..models.continuous import ContinuousModel
from ..models.structural import TRENDS, ReadyMade
from ..support import limits
from ..support.errors import DataError, LagflowError
from ..tables import Chunk, Table
from ..tables.source import warn
from .options import SECONDS, BackendOption, OutputOption, SetOption, open_model, option, parse_settings
from .reading import Reading, find_columns
from .terminal import counted, say

LONGEST_AUTO = 10_000
_RANGES = {"deg": (0, 360), "rad": (-math.pi, math.pi)}
_TIME_NAMES = ("t", "time", "date", "datetime", "timestamp", "year")


@dataclass(frozen=True)
class Request:
    """The options of ``smooth``, apart from the model's and the reader's."""

    lag: Annotated[
        str | None, option("N|auto|all", "Rows to look ahead. Unless given: all for a file, auto for a stream.")
    ] = None
    output: OutputOption = None
    plot: Annotated[Path | None, option("PNG", "Draw the measurements and the estimates.")] = None
    gate: Annotated[float | None, option("SIGMAS", "Reject and flag values this far from their forecast.")] = None
    patience: Annotated[int, typer.Option(metavar="N", help="The most rejections in a row.")] = PATIENCE
    angle: Annotated[
        list[str] | None, option("COLUMN[=RANGE]", "A column that wraps: deg (0:360), rad or LOW:HIGH. Repeatable.")
    ] = None
    std_columns: Annotated[str | None, option("A,B", "Each row's measurement noise, as standard deviations.")] = None
    control: Annotated[str | None, option("A,B", "The control inputs.")] = None
    dt: Annotated[float | None, option("STEP", "A fixed time between rows, in place of the time column's.")] = None
    time_unit: Annotated[str | None, option("|".join(SECONDS), "The unit that dates count in; s unless given.")] = None
    forecast: Annotated[int, option("N", "Add this many rows past the end.")] = 0
    by: Annotated[str | None, option("COLUMN", "Smooth the rows of each value of this column apart.")] = None
    checkpoint: Annotated[Path | None, option("FILE", "Keep the state here, and resume from it if it exists.")] = None
    replay: Annotated[
        bool | None,
        typer.Option(
            "--replay/--no-replay", help="Whether a resumed input without times starts again.", show_default=False
        ),
    ] = None
    structure: Annotated[str | None, option("DIAGRAM", "The smoother to run; else the fastest stable one.")] = None
    settings: SetOption = None
    stationary: Annotated[bool, typer.Option("--stationary", help="Use the converged gains throughout.")] = False
    backend: BackendOption = "compiled"
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only errors and warnings.")] = False

    def __post_init__(self) -> None:
        if self.lag not in (None, "auto", "all"):
            if not (self.lag and self.lag.isdecimal() and len(self.lag) < 20):
                raise DataError(f"--lag takes a whole number of rows, auto or all, but was given {self.lag!r}")
            if int(self.lag) > limits.LAG:
                raise DataError(f"--lag is {self.lag}, but the limit is {limits.LAG:,}; --lag all uses every row")
        if self.time_unit not in (None, *SECONDS):
            raise DataError(f"--time-unit is {self.time_unit!r}. Give one of {', '.join(SECONDS)}.")
        if not 0 <= self.forecast <= limits.LAG:
            raise DataError(f"--forecast takes a number of rows from 0 to {limits.LAG:,}, not {self.forecast}")
        if self.forecast and self.control:
            raise DataError("--forecast has no control inputs to use; add rows that hold them and no measurements")
        if self.plot and self.by:
            raise DataError("--plot draws one series, so it cannot go with --by")
        if self.dt is not None and not 0 < self.dt < math.inf:
            raise DataError(f"--dt must be a positive number, but it is {self.dt}")

    def tell(self, message: str) -> None:
        if not self.quiet:
            say(message)


class Plan:
    """What each column is for, and the model. `settle` then makes the choices that need some rows."""

    job: Job
    step: float | None
    """The usual time between rows, as `Chunk.time` counts it."""

    def __init__(self, table: Table, model: str, request: Request, reading: Reading, origin: str | None) -> None:
        self.table, self.request = table, request
        self.time, self.key = reading.time_name(table), request.by and table.find(request.by)
        self.controls, self.spreads = find_columns(table, request.control), find_columns(table, request.std_columns)
        others = [*self.controls, *self.spreads, *filter(None, [self.key])]
        given = None if model in TRENDS else open_model(model)
        names, count = (None, None) if given is None else (given.measurements, given.m)
        self.measured = reading.choose(table, names, count, others)
        columns = [*self.measured, *self.controls, *self.spreads]
        self.chunks: Iterator[Chunk] = table.chunks(columns, time=reading.time, key=self.key, time_origin=origin)
        if request.time_unit and not table.dated:
            raise DataError("--time-unit needs a --time column of dates")
        self.unit = SECONDS[request.time_unit or "s"]
        self.model = given or open_model(model, self.measured, self.unit if table.dated else None)
        if isinstance(self.model, ReadyMade) and self.controls:
            self.model = self.model.following(control=True)
        self.timed = isinstance(self.model, ContinuousModel) and bool(self.time) and request.dt is None
        self._check()
        self.screen: Screen = screen_for(self.model, request.gate, request.patience, self._angles(), self.measured)

    def _check(self) -> None:
        model = self.model
        if len(self.controls) != model.r:
            raise DataError(
                f"the model has {counted(model.r, 'control input')}, but --control names {len(self.controls)}"
            )
        if self.spreads:
            check_row_noise(model)
            if len(self.spreads) not in (1, model.m):
                raise DataError(f"--std-columns must name one column, or one for each of {', '.join(self.measured)}")
        if not isinstance(model, ContinuousModel) and self.request.dt is not None:
            raise DataError("--dt needs a continuous model; this one takes one step for each row")
        if isinstance(model, ContinuousModel) and not self.time and self.request.dt is None:
            if not isinstance(model, ReadyMade):
                raise DataError("a continuous model needs --time COLUMN, or --dt STEP")
            for name in [name for name in self.table.names if name.casefold() in _TIME_NAMES][:1]:
                warn(f"the rows are taken to be 1 apart. If {name!r} holds their times, add --time {name}")

    def _angles(self) -> dict[str, Any] | None:
        angles: dict[str, Any] = {}
        for text in self.request.angle or ():
            name, _, span = text.rpartition("=") if "=" in text and text not in self.table.names else (text, "", "deg")
            try:
                ends = _RANGES.get(span) or [float(end) for end in span.split(":")]
            except ValueError:
                raise DataError(f"--angle {text}: the range must be deg, rad, a period or LOW:HIGH") from None
            angles |= dict.fromkeys(find_columns(self.table, name), ends[0] if len(ends) == 1 else ends)
        return angles or None

    @property
    def needs_fit(self) -> bool:
        given = {"measurement_std"} if self.spreads else set()
        return isinstance(self.model, ReadyMade) and bool(set(self.model.recipe.unknown) - given)

    def record(self, chunk: Chunk) -> Record:
        """The rows as the smoothers take them."""
        z, u, spreads = np.split(chunk.values, np.cumsum([len(self.measured), len(self.controls)]), axis=1)
        for row, column in np.argwhere(np.isnan(u))[:1]:
            raise DataError(f"{chunk.place(row)}: the control input {self.controls[column]!r} cannot be missing")
        R = None
        if self.spreads:
            usable = (spreads >= 0) & (spreads < 1e150)
            for row, column in np.argwhere(~usable & ~np.isnan(z))[:1]:
                name = self.spreads[column % len(self.spreads)]
                raise DataError(f"{chunk.place(row)}: {name!r} must hold a standard deviation, zero or more")
            R = row_noises(np.broadcast_to(np.where(usable, spreads, np.nan) ** 2, z.shape), z)
        t = chunk.time / self.unit if self.timed and chunk.time is not None else None
        dt = (self.request.dt or 1.0) if isinstance(self.model, ContinuousModel) and not self.timed else None
        return Record(self.model, z, u if self.controls else None, t, dt, R, self.measured)

    def settle(self, head: Chunk, lag: str, which: str) -> None:
        """Fit a ready-made model to ``head``, which is described as ``which``, and choose the lag."""
        head = head if head.time is None else head[np.argsort(head.time, kind="stable")]
        record, step = self.record(head), None if head.time is None else typical_step(head.time)
        if isinstance(self.model, ReadyMade) and (unknown := self.model.recipe.unknown):
            try:
                record = replace(record, model=fit_noise(record, self.screen, self.request.backend))
            except DataError as error:
                flags = " and ".join("--" + name.replace("_", "-") for name in unknown)
                raise DataError(f"cannot fit to {which}: {error}. Give {flags}, or other --columns") from None
            if self.needs_fit:
                self.request.tell(f"fitted to {which}: {describe_fit(record.model, unknown, flags=True)}")
        rows = None if lag == "all" else self._auto(record) if lag == "auto" else int(lag)
        self.adopt(record.model, rows, step)

    def _auto(self, record: Record) -> int:
        try:
            lag = choose_lag(record)
        except LagflowError as error:
            raise DataError(f"cannot choose a lag, so give one with --lag N: {error}") from None
        gain = f"{SHARE:.0%} of the possible gain"
        if lag > LONGEST_AUTO:
            self.request.tell(f"chose --lag {LONGEST_AUTO}, the most that auto takes; {gain} needs --lag {lag}")
            return LONGEST_AUTO
        self.request.tell(f"chose --lag {lag}, the shortest with {gain}")
        return lag

    def adopt(self, model: Any, lag: int | None, step: float | None) -> None:
        request = self.request
        params = structure_params(request.stationary or None, parse_settings(request.settings))
        job = Job(model, check_lag(lag), request.structure, request.backend, False, params)
        self.model, self.step = model, step
        self.job = job.changed(cov="P" in job.source[0].outputs, extras=("tally",) * job.is_standard)

    def future_step(self) -> float:
        if self.time and self.step is None:
            raise DataError("--forecast needs rows at two different times, to know the step")
        return self.step or 1.0

    @property
    def _sums(self) -> bool:
        """Whether the measured quantities are sums of states, which then get columns of their own."""
        return isinstance(self.model, ReadyMade) and len(self.model.recipe.noises) > 2

    def names(self, width: int) -> list[str]:
        """Those of the output's columns, for estimates of ``width`` states."""
        model, own = self.model, width == self.model.n and "M" not in self.job.source[0].params
        direct = own and np.array_equal(getattr(model, "H", ()), np.eye(model.n))
        states = model.states if own and model.states else self.measured if direct else [f"x{i}" for i in range(width)]
        states = [*(self.measured if self._sums else ()), *states]
        return [
            *filter(None, [self.key, self.time]),
            *(name + suffix for name in states for suffix in ("", "_std")[: 1 + self.job.cov]),
            *(f"{name}_rejected" for name in self.measured if self.screen.gated),
            *["forecast"] * bool(self.request.forecast),
        ]

    def numbers(self, found: Mapping[str, Array]) -> Array:
        """Each mean beside its standard deviation."""
        mean, cov = found["x"][:, :, 0], found.get("P")
        variances = None if cov is None else np.diagonal(cov, axis1=1, axis2=2)
        if self._sums:
            parts = [np.flatnonzero(row) for row in vars(self.model)["H"]]
            sums = np.column_stack([mean[:, part].sum(axis=1) for part in parts])
            starts = {int(part[0]): i for i, part in enumerate(parts)}
            Screen(ranges={starts[state]: span for state, span in self.screen.ranges.items()}).wrap(sums)
            mean = np.hstack([sums, mean])
            if cov is not None and variances is not None:
                with np.errstate(invalid="ignore"):
                    spread = np.column_stack([cov[:, part[:, None], part].sum(axis=(1, 2)) for part in parts])
                variances = np.hstack([np.where(np.isnan(spread), np.inf, np.maximum(spread, 0)), variances])
        if variances is None:
            return mean
        return np.stack([mean, np.sqrt(variances)], axis=2).reshape(len(mean), 2 * mean.shape[1])

    def check_spacing(self, chunk: Chunk, before: float | None) -> bool:
        """Warn, and return False, if a model that knows nothing of time meets uneven times."""
        if isinstance(self.model, ContinuousModel) or chunk.time is None or self.step is None or self.job.varying:
            return True
        gaps = np.diff(chunk.time, prepend=chunk.time[0] - self.step if before is None else before)
        for row in np.flatnonzero(np.abs(gaps - self.step) > self.step / 2)[:1]:
            warn(
                f"{chunk.place(row)}: the times are uneven, but this model takes one equal step for each row. "
                "Add empty rows for gaps, or use a continuous or ready-made model."
            )
            return False
        return True
