"""Models that need no matrices. Each column moves on its own, in continuous time, from a diffuse start."""

from numpy.typing import ArrayLike

from .ready_made_matrices import Columns, ReadyMade, Recipe


def level(
    columns: Columns = None,
    *,
    measurement_std: ArrayLike | None = None,
    process_std: ArrayLike | None = None,
    cutoff: ArrayLike | None = None,
    control: bool = False,
) -> ReadyMade:
    """A random walk seen through noise. The state has the name of its column.

    Parameters
    ----------
    columns : int or list of str, optional
        The number m of measurements, or their names. By default they follow the data.
    measurement_std : float or array_like, shape (m,), optional
        The standard deviation of the sensor's noise. `smooth` fits a level that is left out.
    process_std : float or array_like, shape (m,), optional
        How far the level wanders in one unit of time, as a standard deviation.
    cutoff : float or array_like, shape (m,), optional
        In place of `process_std`, the frequency at which half the amplitude passes, in cycles for a unit of time.
    control : bool
        Give each column an input, which adds to the rate of change of the level.

    Returns
    -------
    ContinuousModel

    Examples
    --------
    >>> lf.models.level("depth", measurement_std=2, process_std=0.1).R.tolist()
    [[4.0]]
    """
    return Recipe("level", columns, measurement_std, process_std, control=control, cutoff=cutoff).requested()


def velocity(
    columns: Columns = None,
    *,
    measurement_std: ArrayLike | None = None,
    process_std: ArrayLike | None = None,
    cutoff: ArrayLike | None = None,
    control: bool = False,
) -> ReadyMade:
    """A position whose velocity is a random walk. The states are ``NAME`` and ``NAME_velocity``.

    Parameters
    ----------
    columns : int or list of str, optional
        The number m of measurements, or their names. By default they follow the data.
    measurement_std : float or array_like, shape (m,), optional
        The standard deviation of the sensor's noise. `smooth` fits a level that is left out.
    process_std : float or array_like, shape (m,), optional
        How far the velocity wanders in one unit of time, as a standard deviation.
    cutoff : float or array_like, shape (m,), optional
        In place of `process_std`, the frequency at which half the amplitude passes, in cycles for a unit of time.
    control : bool
        Give each column an input, which adds to the rate of change of the velocity.

    Returns
    -------
    ContinuousModel

    Examples
    --------
    >>> lf.models.velocity(["east", "north"]).states
    ('east', 'east_velocity', 'north', 'north_velocity')
    """
    return Recipe("velocity", columns, measurement_std, process_std, control=control, cutoff=cutoff).requested()


def acceleration(
    columns: Columns = None,
    *,
    measurement_std: ArrayLike | None = None,
    process_std: ArrayLike | None = None,
    cutoff: ArrayLike | None = None,
    control: bool = False,
) -> ReadyMade:
    """A position whose acceleration is a random walk: ``NAME``, ``NAME_velocity`` and ``NAME_acceleration``.

    Parameters
    ----------
    columns : int or list of str, optional
        The number m of measurements, or their names. By default they follow the data.
    measurement_std : float or array_like, shape (m,), optional
        The standard deviation of the sensor's noise. `smooth` fits a level that is left out.
    process_std : float or array_like, shape (m,), optional
        How far the acceleration wanders in one unit of time, as a standard deviation.
    cutoff : float or array_like, shape (m,), optional
        In place of `process_std`, the frequency at which half the amplitude passes, in cycles for a unit of time.
    control : bool
        Give each column an input, which adds to the rate of change of the acceleration.

    Returns
    -------
    ContinuousModel

    Examples
    --------
    >>> lf.models.acceleration("height").states
    ('height', 'height_velocity', 'height_acceleration')
    """
    return Recipe("acceleration", columns, measurement_std, process_std, control=control, cutoff=cutoff).requested()


def seasonal(
    columns: Columns = None,
    *,
    period: ArrayLike,
    harmonics: int = 2,
    trend: str = "velocity",
    measurement_std: ArrayLike | None = None,
    process_std: ArrayLike | None = None,
    seasonal_std: ArrayLike | None = None,
    cutoff: ArrayLike | None = None,
    control: bool = False,
) -> ReadyMade:
    """A trend plus cycles. The states are ``NAME_trend``, ``NAME_cycle1``, ``NAME_cycle1_quadrature`` and so on.

    Parameters
    ----------
    columns : int or list of str, optional
        The number m of measurements, or their names. By default they follow the data.
    measurement_std : float or array_like, shape (m,), optional
        The standard deviation of the sensor's noise. `smooth` fits a level that is left out.
    process_std : float or array_like, shape (m,), optional
        How far the trend's last state wanders in one unit of time, as a standard deviation.
    cutoff : float or array_like, shape (m,), optional
        In place of `process_std`, the frequency of which half passes into the trend, in cycles for a unit of time.
    control : bool
        Give each column an input, which adds to the rate of change of the trend's last state.
    period : float or list of float
        The length of each season, in the unit of time. Dates count in seconds.
    harmonics : int
        The cycles for each period.
    trend : {"level", "velocity", "acceleration"}
        The model of the trend.
    seasonal_std : float or array_like, shape (m,), optional
        How far a cycle wanders in one unit of time.

    Returns
    -------
    ContinuousModel

    Examples
    --------
    >>> lf.models.seasonal("sales", period=12, harmonics=1, trend="level").states
    ('sales_trend', 'sales_cycle1', 'sales_cycle1_quadrature')
    """
    levels = measurement_std, process_std, seasonal_std
    return Recipe(trend, columns, *levels, period, harmonics, control, cutoff).requested()
