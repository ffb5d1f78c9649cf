"""Finding the maximum of a likelihood, in any units."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Callable, Sequence

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.errors import ModelError, SimulationError

from .likelihood import Score
from .parameters import Parameter

NEGLIGIBLE = 1e-5
"""A gain in log-likelihood that does not count: it is that of a move by 1/200 of a standard error."""
DECADES = np.log(10) * np.array([-12, -9, -6, -4, -2, -1, 1, 2, 4, 6, 9, 12])
REACH = 70.0
"""How far the coordinate of a bounded parameter may go from its start: thirty decades of a variance."""
ROUNDS = 6
MANY = 5
"""From this many parameters, one pass of the smoother gives the slopes sooner than two of the filter for each."""

Rise = Callable[[list[float]], float]


class Search:
    """Rounds of a coarse scan, which no plateau of a variance can trap, and a quasi-Newton ascent."""

    def __init__(
        self,
        parameters: Sequence[Parameter],
        score: Callable[[list[float]], Score],
        iterations: int,
        tangent: Callable[[list[float]], Rise | None] | None = None,
    ) -> None:
        """``tangent`` gives, at some values, the rise of the log-likelihood to values close by, to first order."""
        self._tangent = tangent if len(parameters) >= MANY else None
        self.parameters, self.score_values, self.iterations = parameters, score, iterations
        self._widths: dict[int, float] = {}
        self.bounded = np.array([parameter.is_bounded for parameter in parameters])
        self.noises = np.array([parameter.power > 0 for parameter in parameters])
        self.x = np.array([parameter.coordinate(parameter.start) for parameter in parameters])
        self.low, self.high = np.full(len(self.x), -np.inf), np.full(len(self.x), np.inf)
        self.best = score(self.values(self.x))
        if not math.isfinite(self.best.loglik):
            self.best = Score(-math.inf)

    def values(self, x: Array) -> list[float]:
        return [parameter.value(at) for parameter, at in zip(self.parameters, x.tolist(), strict=True)]

    def score(self, x: Array) -> Score:
        """Values that give no valid model, or one that overflows, are infinitely unlikely."""
        try:
            with np.errstate(all="ignore"):
                result = self.score_values(self.values(x))
        except (ModelError, SimulationError):
            return Score(-math.inf)
        return result if math.isfinite(result.loglik) else Score(-math.inf)

    def consider(self, x: Array, margin: float = 0.0) -> Score:
        """Score a point, and move there if it is better. A likelihood over fewer innovations cannot be compared."""
        x = np.clip(x, self.low, self.high)
        result = self.score(x)
        if result.dof < self.best.dof:
            return Score(-math.inf)
        if result.loglik > self.best.loglik + margin:
            self.x, self.best = x, result
        return result

    def compare(self, points: Sequence[Array]) -> None:
        """Consider each point, and the one that promises most if all its noises are scaled to suit the innovations."""
        promises = []
        for x in points:
            loglik, nis, dof = self.consider(x, NEGLIGIBLE)
            # Beyond this, the difference below would be rounding error.
            if dof > 0 and 0 < nis < 1e12 and self.noises.any():
                shift = math.log(nis / dof)
                promises.append((loglik + (nis - dof * (1 + shift)) / 2, x + shift * self.noises))
        if promises:
            self.consider(max(promises, key=lambda promise: promise[0])[1], NEGLIGIBLE)

    def begin(self) -> None:
        guessed = np.array([p.coordinate(p.start if p.guess is None else p.guess) for p in self.parameters])
        self.compare([guessed, self.x])
        self.low, self.high = (np.where(self.bounded, self.x + side * REACH, side * np.inf) for side in (-1, 1))
        for i, parameter in enumerate(self.parameters):
            if parameter.power and parameter.least:
                self.low[i] = min(max(self.low[i], parameter.coordinate(parameter.least)), self.x[i])

    def scan(self) -> None:
        for axis, parameter in zip(np.eye(len(self.x)), self.parameters, strict=True):
            if parameter.is_bounded:
                points = [self.x + step * axis for step in DECADES]
                # From far out on a plateau, steps of any size may miss the slope.
                home = parameter.coordinate(parameter.start if parameter.guess is None else parameter.guess)
                far = abs(home - self.x @ axis) > DECADES[-3]
                points += [self.x * (1 - axis) + (home + step) * axis for step in (0, *DECADES[:6]) if far]
                self.compare([np.clip(x, self.low, self.high) for x in points])
                self.leave_plateau(axis)

    def leave_plateau(self, axis: Array) -> None:
        """Walk up to the edge of a plateau, where a peak may stand that is only a decade wide."""
        x, level = self.x, self.best.loglik
        if abs(self.score(x - 5 * axis).loglik - level) < 0.1:
            for step in np.arange(1, 24) * math.log(10):
                if self.consider(x + step * axis, NEGLIGIBLE).loglik < level - 5:
                    break

    def width(self, i: int) -> float:
        """A step along one coordinate over which the log-likelihood bends by about one."""
        axis, most = np.eye(len(self.x))[i], 2.0 if self.bounded[i] else 1e150
        step = self._widths.get(i) or (0.5 if self.bounded[i] else abs(self.x[i]) / 10 or 0.1)
        for _ in range(40):
            bend = abs(sum(self.score(self.x + side * step * axis).loglik - self.best.loglik for side in (-1, 1)))
            if 0.2 < bend < 5 or (bend <= 0.2 and step >= most):
                break
            factor = 0.25 if bend == math.inf else min(max(bend, 1e-8), 1e8) ** -0.5
            step = min(step * factor, most)
        if 0.2 < bend < 5:
            self._widths[i] = float(step)
        return float(step)

    def differences(self, x: Array, here: float, axes: Array) -> Array:
        """The slope along each axis, from a point on either side of ``x``, or on one if the other is not valid."""
        sides = np.array([[self.score(x + side * axis).loglik for side in (-1e-3, 1e-3)] for axis in axes])
        valid = np.isfinite(sides)
        sides = np.where(valid, sides, here)
        return np.asarray((sides[:, 1] - sides[:, 0]) / (1e-3 * np.maximum(valid.sum(axis=1), 1)))

    def slopes(self, x: Array, here: float, axes: Array) -> Array:
        with contextlib.suppress(ModelError, SimulationError), np.errstate(all="ignore"):
            if self._tangent and (rise := self._tangent(self.values(x))):
                slopes = np.array([rise(self.values(x + 1e-5 * axis)) for axis in axes]) / 1e-5
                if np.isfinite(slopes).all():
                    return np.asarray(slopes)
        return self.differences(x, here, axes)

    def check_tangent(self, axes: Array) -> None:
        """The smoother subtracts where the filter does not, so its slopes are used only while they prove right."""
        if self._tangent:
            across = axes.sum(axis=0, keepdims=True) / math.sqrt(len(axes))
            slopes = [way(self.x, self.best.loglik, across).item() for way in (self.slopes, self.differences)]
            if not math.isclose(*slopes, rel_tol=1e-3, abs_tol=3e-4):
                self._tangent = None

    def run_lbfgs(self) -> bool:
        """Whether it ended on level ground."""
        from scipy.optimize import Bounds, minimize

        if self.iterations <= 0:
            return True
        widths = np.array([self.width(i) for i in range(len(self.x))])
        origin, level, axes = self.x, self.best.loglik, np.diag(widths)
        worst = 0.0
        self.check_tangent(axes)

        def cost(y: Array) -> tuple[float, Array]:
            nonlocal worst
            x = origin + y @ axes
            if (here := self.consider(x).loglik) == -math.inf:
                return worst + 10, np.zeros(len(y))
            worst = max(worst, level - here)
            return level - here, -self.slopes(x, here, axes)

        result = minimize(
            cost,
            np.zeros(len(axes)),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds((self.low - origin) / widths, (self.high - origin) / widths),
            options={"maxiter": min(self.iterations, 30 + 5 * len(axes)), "gtol": 1e-4, "ftol": 1e-12, "maxcor": 30},
        )
        self.iterations -= result.nit
        return bool(np.abs(result.jac).max() < 1e-3)

    def unbounded(self) -> list[int]:
        """The noises that have fallen as far as they may, with the likelihood still rising."""
        fallen = np.flatnonzero(self.noises & (self.x < self.low + 1)).tolist()
        return [i for i in fallen if self.score(self.x + 8 * np.eye(len(self.x))[i]).loglik < self.best.loglik - 1]

    def leave_ridge_ends(self) -> None:
        """Move a parameter off its bound if the others can make up for that, since then the data leave it open."""
        for i in map(int, np.flatnonzero(self.bounded if len(self.x) > 1 else ())):
            axis, level = np.eye(len(self.x))[i] * (-1 if self._is_high(i) else 1), self.best.loglik
            if self.score(self.x - 14 * axis).loglik < level - NEGLIGIBLE:
                continue
            near, far = 0.0, 2 * REACH
            for _ in range(12):
                if self.score(self.x + (near + far) / 2 * axis).loglik > level - 0.1:
                    near = (near + far) / 2
                else:
                    far = (near + far) / 2
            other = copy.copy(self)
            other.x, other.low, other.high, other._widths = self.x + near * axis, self.low.copy(), self.high.copy(), {}
            other.low[i] = other.high[i] = other.x[i]
            other.best, other.iterations = self.score(other.x), 10
            if other.best.loglik < level - 0.02:
                other.run_lbfgs()
                if other.best.loglik > level - NEGLIGIBLE:
                    self.x, self.best = other.x, other.best

    def _is_high(self, i: int) -> bool:
        """Whether the bound that a parameter is nearer to lies at the high end of its coordinate."""
        return bool(self.parameters[i].low > -math.inf and self.parameters[i].high < math.inf and self.x[i] > 0)

    def snap_to_bounds(self) -> None:
        """Put on its bound each parameter that is as likely there."""
        for i in map(int, np.flatnonzero(self.bounded)):
            x, upward = self.x.copy(), self._is_high(i)
            x[i] += 14 if upward else -14
            near = self.score(x)
            if near.loglik > self.best.loglik - NEGLIGIBLE:
                x[i] = self.low[i] if upward else self.high[i]
                if abs(self.score(x).loglik - near.loglik) < NEGLIGIBLE:
                    continue  # It has no effect at all.
                x[i] = math.inf if upward else -math.inf
                there = self.score(x)
                if there.dof == self.best.dof and abs(there.loglik - near.loglik) < 1e-2:
                    self.x, self.best = x, there

    def run(self) -> list[int]:
        """Climb to the top. It gives the noises towards whose zero the likelihood rises without limit."""
        self.begin()
        if self.best.loglik == -math.inf:
            raise ModelError("the likelihood overflows at the starting values; start nearer to the data")
        level = False
        for _ in range(ROUNDS):
            before = self.best.loglik
            self.scan()
            if level and self.best.loglik < before + NEGLIGIBLE:
                break
            level = self.run_lbfgs() or self.best.loglik < before + NEGLIGIBLE
            if unbounded := self.unbounded():
                return unbounded
        self.leave_ridge_ends()
        self.snap_to_bounds()
        return []
