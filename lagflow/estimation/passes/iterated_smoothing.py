"""Iterated smoothing: linearise about the last smoothed path, smooth again, and repeat.

For the extended smoother, each pass is a step of Gauss and Newton towards the most probable path (Bell, 1994). For the
unscented one it is the iterated posterior linearisation of García-Fernández, Svensson and Särkkä (2017). A step that
would raise the cost is shortened.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.covariance_checks import correlations
from lagflow.blocks.symbolic.operations import Array
from lagflow.support.messages import counted, option, warn

from .forward_pass import Rows
from .jobs import Job

Outputs = dict[str, Array]
Run = Callable[[Job, Rows], Outputs]

MISFITS = ("motion_misfit", "sensor_misfit")
"""For each row, side by side: what the path leaves unexplained, a scale for that, and the covariance of the noise."""
SETTLED = 1e-8
"""The iterations end when no estimate would move by this many standard deviations."""
CONVERGED = 1e-3
"""If they must end sooner, a move of up to this needs no warning."""
SHORTENINGS = 20
GATINGS = 4
"""The most times that the gate and the iterations take turns."""
OUT_OF_DOMAIN = (ArithmeticError, ValueError)
"""What a formula or a user's function may raise at a path that is only tried."""


def on_path(job: Job, path: Array, cov: Array) -> tuple[Job, dict[str, Array]]:
    given = {"linearisation_path": np.ascontiguousarray(path), "linearisation_P": np.ascontiguousarray(cov)}
    return job.changed(params={**job.params, **given}), given


@dataclass(frozen=True)
class Iteration:
    """One run of the smoother, linearised about ``path``, whose covariances are ``cov``."""

    path: Array
    cov: Array
    outputs: Outputs

    @property
    def step(self) -> Array:
        return self.outputs["x"] - self.path

    @property
    def deviations(self) -> Array:
        """A state that is known exactly is judged by its rounding."""
        variances = np.maximum(self.outputs["P"].diagonal(0, 1, 2)[:, :, None], 0)
        return np.asarray(np.maximum(np.sqrt(variances), 1e-7 * np.abs(self.path) + 1e-150))

    @property
    def move(self) -> float:
        """The largest entry of the step, in standard deviations."""
        return float(np.abs(self.step / self.deviations).max())


class Cost:
    """The sum of the squared misfits of a path, each weighted by the inverse of its covariance at one pass.

    A direction without noise must fit exactly. Its misfit counts by its size, at a price that the step can pay.
    """

    def __init__(self, at: Iteration) -> None:
        self._weights = [self._weigh(at.outputs[name]) for name in MISFITS]
        squares, violation = self._parts(at)
        self.least = float(at.outputs["surprise"].sum())
        """What the whole step would leave, if the model were linear."""
        self._price = max(4.0, 2 * (self.least - squares) / violation if violation > 1e-6 else 0.0)
        self.start = squares + self._price * violation
        self.rounding = 2.0**-46 * (self.start + float(np.abs(at.path / at.deviations).sum()))

    @staticmethod
    def _weigh(misfit: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Matrices that take a misfit to independent parts of unit size, and which of those have no noise."""
        is_missing, scale, cov = np.isnan(misfit[:, :, 0]), misfit[:, :, 1], misfit[:, :, 2:]
        is_noisy = ~is_missing & (cov.diagonal(0, 1, 2) > 1e-20 * scale**2)
        cov = cov * is_noisy[:, :, None] * is_noisy[:, None, :]
        variances, directions = np.linalg.eigh(correlations(cov))
        directions = directions.mT / np.sqrt(np.where(is_noisy, cov.diagonal(0, 1, 2), 1))[:, None, :]
        is_exact = variances < 1e-13
        sizes = np.where(is_exact, (np.abs(directions) @ scale[:, :, None])[:, :, 0], np.sqrt(np.abs(variances)))
        return directions / np.where(sizes > 0, sizes, np.inf)[:, :, None], is_exact

    def _parts(self, trial: Iteration) -> tuple[float, float]:
        squares = violation = 0.0
        for name, (whitening, is_exact) in zip(MISFITS, self._weights, strict=True):
            parts = (whitening @ np.nan_to_num(trial.outputs[name][:, :, :1]))[:, :, 0]
            squares += float(np.square(parts[~is_exact]).sum())
            violation += float(np.abs(parts[is_exact]).sum())
        return squares, violation

    def __call__(self, trial: Iteration | None) -> float:
        if trial is None:
            return math.inf
        with np.errstate(over="ignore"):
            squares, violation = self._parts(trial)
        return squares + self._price * violation


class Descent:
    """The passes over one series, none of whose measurements is gated."""

    def __init__(self, job: Job, rows: Rows, run: Run) -> None:
        self.job = job.changed(screening={}, extras=tuple(dict.fromkeys((*job.extras, *MISFITS, "surprise"))))
        self.rows, self.run = rows, run
        self.is_unscented = job.settings["linearisation_diagram"] == "sigma_points"

    def about(self, path: Array, cov: Array) -> Iteration | None:
        """None if the path leaves the model's domain."""
        job, given = on_path(self.job, path, cov)
        with contextlib.suppress(*OUT_OF_DOMAIN):
            return Iteration(path, cov, self.run(job, {**self.rows, **given}))
        return None

    def _tilt(self, current: Iteration, cost: Cost) -> float:
        """By how much the cost's slope along the step differs from the one that the linear model gives it.

        A line fitted through sigma points is not quite the tangent of their mean. Unless this is taken off, the cost
        would hold the iterations short of their fixed point.
        """
        share = 1e-4 / current.move
        ahead, behind = (self.about(current.path + side * share * current.step, current.cov) for side in (1, -1))
        slope = (cost(ahead) - cost(behind)) / (2 * share)
        return slope + 2 * (cost.start - cost.least) if math.isfinite(slope) else 0.0

    def _lower(self, current: Iteration) -> tuple[Iteration, float] | None:
        """A pass about a path of lower cost, and the share of the step that leads to it."""
        cost, share, tilt = Cost(current), 1.0, 0.0
        promised = max(cost.start - cost.least, 0.0)
        for attempt in range(SHORTENINGS):
            trial = self.about(current.path + share * current.step, current.cov)
            if not attempt and self.is_unscented and cost(trial) > cost.start - promised / 2:
                tilt = self._tilt(current, cost)
            rise = cost(trial) - cost.start - share * tilt
            if trial and rise <= cost.rounding - share * promised / 2:
                return trial, share
            # In a narrow, curved valley a whole step leaves the floor, and the next one returns to it further on.
            further = self.about(trial.outputs["x"], current.cov) if trial and not attempt else None
            if further and cost(further) - cost.start - tilt <= -promised * 3 / 4:
                return further, share
            # The least of the parabola that has the promised slope, and passes through this trial.
            best = promised * share**2 / (rise + 2 * promised * share) if promised else 0.0
            share = min(max(best, share / 10), share * 2 / 3)
        return None

    def step(self, current: Iteration) -> Iteration | None:
        if (lower := self._lower(current)) is None:
            return None
        trial, share = lower
        cov = current.cov + share * (current.outputs["P"] - current.cov)
        return self.about(trial.path, cov) if self.is_unscented else Iteration(trial.path, cov, trial.outputs)

    def remaining(self, current: Iteration) -> float:
        """Sigma points depend on the covariances too, so those must settle as well."""
        if not self.is_unscented:
            return current.move
        scale = current.deviations
        return max(current.move, float(np.abs((current.outputs["P"] - current.cov) / scale / scale.mT).max()))

    def converge(self, first: Outputs, most: int) -> tuple[Outputs, str]:
        """The outputs after at most so many passes, the first included, and what went wrong, if anything."""
        # A path that has left the model's domain is drawn towards x0 until it is back.
        paths = (first["x"] + share * (self.job.model.x0[:, None] - first["x"]) for share in (0, 0.1, 0.5, 0.9, 1))
        if (current := next(filter(None, (self.about(path, first["P"]) for path in paths)), None)) is None:
            return first, "its first path lies outside the model's domain"
        why = f"more {option('iterations')} may help"
        for _ in range(most - 1):
            if self.remaining(current) <= SETTLED:
                break
            if (following := self.step(current)) is None:
                why = "no shorter step lowers the cost, as can happen at a jump or a corner of f or h"
                break
            current = following
        left = self.remaining(current)
        trouble = f"the next would move an estimate by {left:.2g} standard deviations; {why}"
        return current.outputs | {"x": current.path}, "" if left <= CONVERGED else trouble


def iterate(job: Job, rows: Rows, run: Run) -> Outputs:
    """The outputs of a nonlinear job over the whole interval. ``run`` makes one pass.

    Leaving a value out always lowers the cost, so the gate acts between descents and never within one.
    """
    leaves_out = job.is_gated or "left_out" in job.screening
    whole = job.changed(cov=True, extras=(*job.extras, "screened") if leaves_out else job.extras)
    gated = outputs = run(whole, rows)
    for _ in range(GATINGS):
        z = gated["screened"] if leaves_out else rows["z"]
        outputs, trouble = Descent(whole, {**rows, "z": z}, run).converge(outputs, job.iterations)
        if not leaves_out or trouble:
            break
        along, given = on_path(whole, outputs["x"], outputs["P"])
        gated = run(along, {**rows, **given})
        if np.array_equal(np.isnan(gated["screened"]), np.isnan(z)):
            break
    else:
        outputs, trouble = gated, "the gate keeps changing what it rejects"
    if trouble:
        warn(f"the smoother has not converged within {counted(job.iterations, 'iteration')}: {trouble}")
    if leaves_out:
        outputs = gated | {name: outputs[name] for name in ("x", "P", "loglik")}
    return {name: outputs[name] for name in job.outputs}
