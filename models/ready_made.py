"""Models that need no matrices. Each column moves on its own, in continuous time, from a diffuse start.

``columns`` is a count or a list of names, and by default follows the data. Each noise level is a standard deviation,
one for all columns or one for each; ``smooth`` fits those that are left out. ``process_std`` is how far the highest
derivative wanders in one unit of time. With ``control=True``, each column has an input that adds to the rate of change
of that derivative.
"""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from .structural import ReadyMade, Recipe

_Columns = int | str | Sequence[str] | None


def level(
    columns: _Columns = None,
    *,
    measurement_std: ArrayLike | None = None,
    process_std: ArrayLike | None = None,
    control: bool = False,
) -> ReadyMade:
    """A random walk seen through noise. The state has the name of its column."""
    return Recipe("level", columns, measurement_std, process_std, control=control).model()


def velocity(
    columns: _Columns = None,
    *,
    measurement_std: ArrayLike | None = None,
    process_std: ArrayLike | None = None,
    control: bool = False,
) -> ReadyMade:
    """A position whose velocity is a random walk. The states are ``NAME`` and ``NAME_velocity``."""
    return Recipe("velocity", columns, measurement_std, process_std, control=control).model()


def acceleration(
    columns: _Columns = None,
    *,
    measurement_std: ArrayLike | None = None,
    process_std: ArrayLike | None = None,
    control: bool = False,
) -> ReadyMade:
    """A position whose acceleration is a random walk: ``NAME``, ``NAME_velocity`` and ``NAME_acceleration``."""
    return Recipe("acceleration", columns, measurement_std, process_std, control=control).model()


def seasonal(
    columns: _Columns = None,
    *,
    period: ArrayLike,
    harmonics: int = 2,
    trend: str = "velocity",
    measurement_std: ArrayLike | None = None,
    process_std: ArrayLike | None = None,
    seasonal_std: ArrayLike | None = None,
    control: bool = False,
) -> ReadyMade:
    """A trend plus cycles, which repeat with one ``period`` or several, in the unit of time (seconds for dates).

    ``trend`` is the name of one of the other models, whose first state is then ``NAME_trend``. Each harmonic of each
    period adds ``NAME_cycle1`` and ``NAME_cycle1_quadrature``, and so on, which wander by ``seasonal_std``.
    """
    return Recipe(trend, columns, measurement_std, process_std, seasonal_std, period, harmonics, control).model()
