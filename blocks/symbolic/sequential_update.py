"""The measurement update for many sensors with independent noises, taken one at a time.

Sensor ``i`` sees the estimate that the earlier ones left (Anderson and Moore 1979, section 6.4):

    s_i = h_i P h_i' + r_i      k_i = P h_i' / s_i      e_i = z_i - h_i x      x += k_i e_i

The ``e_i / sqrt(s_i)`` are what ``whiten`` makes of the innovation, so the results are those of the joint update. The
cost is ``m n²`` and not ``m³``.
"""

from functools import cache, lru_cache
from typing import NamedTuple

from .errors import EquationError
from .functions import eye, ones, sqrt, square_size, symmetric
from .linear_algebra import ROUNDING, Step
from .loops import scan
from .values import Shortcuts, Value, select, zeros


class Update(NamedTuple):
    gain: Value
    whitening: Value
    covariance: Value


@lru_cache(16)
def update_in_turn(P: Value, H: Value, variances: Value, used: Value) -> Update:
    """``variances`` and ``used`` have an entry for each row of ``H``. A sensor that is not used has no effect."""
    n, m = square_size(P, "an update"), H.shape[0]
    if not m or H.shape[1] != n or {variances.shape, used.shape} != {(m, 1)}:
        raise EquationError("an update needs P, H, variances and flags that are n by n, m by n, m wide and m wide")
    # As in whiten, a sensor that the earlier ones determine to within rounding error is left out.
    floors = select(used, ROUNDING * ((ones(1, n) @ (P @ H.T * H.T)).T + variances), float("inf"))

    def measure(i: Value, before: Value) -> Step:
        h, r = H[i], variances[i]
        sensed = h @ before
        variance = sensed @ h.T + r
        weight = select(variance > floors[i], 1 / variance, 0)
        k = sensed * weight
        rough = before - k.T @ sensed  # Joseph's form, as in the Riccati recursion.
        return [symmetric(rough - (rough @ h.T - k.T * r) @ k)], [k, weight]

    covariance, gains, weights = scan(m, measure, P)
    pivots = sqrt(weights)

    @cache
    def whitened(innovation: Value) -> Value:
        def subtract(i: Value, x: Value) -> Step:
            new = innovation[i] - H[i] @ x
            return [x + gains[i].T @ new], [new]

        return scan(m, subtract, zeros(n, innovation.shape[1]))[1] * pivots

    # The matrix itself is computed only if something other than a product or its diagonal needs it.
    whitening = whitened(eye(m))
    if not whitening.is_constant:
        whitening.shortcuts = Shortcuts(whitened, pivots)
    return Update(_joint_gain(gains, H), whitening, covariance)


def _joint_gain(gains: Value, H: Value) -> Value:
    """Column ``i`` is ``k_i``, times the ``I - k_j h_j`` of each later sensor."""
    m, n = H.shape

    def carry_back(count: Value, later: Value) -> Step:
        column = later @ gains[m - 1 - count].T
        return [later - column @ H[m - 1 - count]], [column.T]

    _, backwards = scan(m, carry_back, eye(n))
    return scan(m, lambda i: ([], [backwards[m - 1 - i]]))[0].T
