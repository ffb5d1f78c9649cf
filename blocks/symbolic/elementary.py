"""Entrywise functions that are built from the basic operations, so every back end and derivative rule has them."""

from .functions import atan2, cos, equal, exp, floor, maximum, minimum, sin, sqrt
from .values import Term, Value, lift, select


def clip(x: Term, low: Term, high: Term) -> Value:
    """``x`` kept between two limits. A missing value stays missing."""
    return minimum(maximum(x, low), high)


def sign(x: Term) -> Value:
    x = lift(x)
    return select(equal(x, x), (x > 0) - (x < 0), x)


def nearest_whole(x: Term) -> Value:
    """A half goes to the even neighbour, as in NumPy."""
    below = floor(x)
    rest = lift(x) - below
    return below + select(equal(rest, 0.5), below % 2, rest > 0.5)


def tan(x: Term) -> Value:
    return sin(x) / cos(x)


def _other_leg(x: Value) -> Value:
    """``sqrt(1 - x**2)``, in a form that keeps its digits near one."""
    return sqrt((1 - x) * (1 + x))


def asin(x: Term) -> Value:
    return atan2(x, _other_leg(lift(x)))


def acos(x: Term) -> Value:
    return atan2(_other_leg(lift(x)), x)


def tanh(x: Term) -> Value:
    """From the exponential, except near zero, where that cancels and Lambert's continued fraction does not."""
    x = lift(x)
    small = abs(x) < 0.5
    near, fraction = select(small, x, 0), lift(15)
    for odd in range(13, 0, -2):
        fraction = odd + near * near / fraction
    decay = exp(-2 * abs(x))
    far = (1 - decay) / (1 + decay)
    return select(small, near / fraction, select(x < 0, -far, far))


def hypot(a: Term, b: Term) -> Value:
    """``sqrt(a**2 + b**2)``, without squares that could overflow or vanish."""
    a, b = abs(lift(a)), abs(lift(b))
    long, short = select(a < b, b, a), select(a < b, a, b)
    ratio = short / select(long, long, 1)
    return long * sqrt(1 + ratio * ratio)
