"""What a lag is worth for a model that varies in time (Anderson 1969, equations 9 to 11)."""

from __future__ import annotations

import bisect
import math

import numpy as np

from lagflow.analysis.linear.detectability import covariance_root, decorrelated, whitening
from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import Model
from lagflow.support.arrays import as_count, symmetrised
from lagflow.support.errors import ModelError

from .discrete import LagPerformance, States, measurement_update


class VaryingLagPerformance(LagPerformance):
    """A covariance is the mean over the model's rows, and a share is that of the row which gets the least.

    The time constant is Anderson's: a fifth of the lag in which the filter's error falls by ``exp(5)`` from any row.
    """

    def __init__(self, model: Model) -> None:
        given = model.params()
        lengths = {len(given[name]) for name in "AHQRGS" if np.ndim(given[name]) == 3}
        if len(lengths) > 1 or min(lengths) < 2:
            raise ModelError("the matrices that vary in time must all have the same number of rows, at least two")
        count, n, self.states = lengths.pop(), model.n, model.states
        rows = [
            [each[k] if each.ndim == 3 else each for each in map(given.__getitem__, "AHQRGS")] for k in range(count)
        ]
        self._covariances, self._loops, self._information = np.zeros((3, count, n, n))
        is_diffuse = bool(np.isinf(model.P0).any())
        predicted = np.eye(n) if is_diffuse else model.P0
        # A diffuse start would outweigh all other rows, so the filter starts where a first pass has left it.
        for _ in range(2 if is_diffuse else 1):
            before = np.eye(n)
            for k, (A, H, Q, R, G, S) in enumerate(rows):
                K, V, self._covariances[k] = measurement_update(predicted, H, R)
                news = V @ H @ before
                self._loops[k], self._information[k] = before - K @ H @ before, news.T @ news
                before, noise = decorrelated(A, H, Q, R, G, S)
                predicted = before @ self._covariances[k] @ before.T + noise
                if not np.abs(predicted).max() < 1e150:
                    raise ModelError(f"the filter's covariance grows without limit; it overflows at row {k}")
        self._filtered = self._covariances.mean(axis=0)
        roots, whitenings = np.zeros((2, count, n, n))
        for k, covariance in enumerate(self._covariances):
            rank = (factor := covariance_root(covariance)).shape[1]
            roots[k, :, :rank], whitenings[k, :rank] = factor, whitening(covariance)

        def has_faded(lag: int) -> bool:
            """Errors are measured in their own standard deviations, in which they never grow."""
            moved = whitenings[lag:] @ self._window(lag)[0][:-lag] @ roots[:-lag]
            return bool(np.linalg.norm(moved, 2, axis=(1, 2)).max() <= math.exp(-5))

        lag = 1 + bisect.bisect_left(range(1, count), True, key=has_faded)
        self.time_constant = lag / 5 if lag < count else math.inf

    def _window(self, lag: int) -> tuple[Array, Array]:
        """For each row, the filter's transition over the next ``lag`` rows, and the information that they hold."""
        count, identity = len(self._loops), np.broadcast_to(np.eye(self._loops.shape[1]), self._loops.shape)

        def later(pair: tuple[Array, Array], shift: int) -> tuple[Array, Array]:
            ends = identity[:shift], 0 * identity[:shift]
            return np.concatenate([pair[0][shift:], ends[0]]), np.concatenate([pair[1][shift:], ends[1]])

        def joined(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
            return second[0] @ first[0], first[1] + first[0].mT @ second[1] @ first[0]

        total, span, length, done = (identity, 0 * identity), later((self._loops, self._information), 1), 1, 0
        while length <= min(lag, count):
            if min(lag, count) & length:
                total, done = joined(total, later(span, done)), done + length
            span, length = joined(span, later(span, length)), 2 * length
        return total

    def _gains(self, lag: int) -> Array:
        return self._covariances @ self._window(lag)[1] @ self._covariances

    def _gain(self, lag: int) -> Array:
        return symmetrised(self._gains(lag).mean(axis=0))

    def share(self, lag: float, states: States = None) -> float:
        chosen = self._chosen(states)
        matrices = (self._covariances, self._gains(as_count("lag", lag)), self._gains(len(self._loops)))
        filtered, gained, possible = (each.diagonal(0, 1, 2)[:, chosen].sum(axis=1) for each in matrices)
        counts = possible > 1e-13 * filtered
        return float((gained[counts] / possible[counts]).min(initial=1.0))

    def recommend(self, share: float = 0.99, states: States = None) -> int:
        self._check_share(share)
        return bisect.bisect_left(range(len(self._loops)), True, key=lambda lag: self.share(lag, states) >= share)
