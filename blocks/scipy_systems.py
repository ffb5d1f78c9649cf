"""Reading the linear systems of SciPy and python-control, by their attributes, so that neither is imported for it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .sections import (
    DROPPED,
    Matrices,
    Roots,
    continuous_cascade,
    continuous_sections,
    discrete_cascade,
    discrete_sections,
    is_crowded,
    may_multiply_out,
)
from .symbolic.operations import Array

IMPROPER = "the system has more zeros than poles, so it cannot be run"


def is_system(given: object) -> bool:
    return hasattr(given, "dt") and any(hasattr(given, name) for name in ("A", "den", "gain"))


def is_discrete(system: Any) -> bool | None:
    """None for a system of python-control that leaves it open. In SciPy, ``dt=None`` means continuous time."""
    if not is_system(system):
        raise ValueError(
            "a system must be a transfer function, a state space or zeros and poles from scipy.signal or "
            f"python-control, but this is a {type(system).__name__}"
        )
    return None if system.dt is None and hasattr(system, "ninputs") else bool(system.dt)


def sampling_period(system: Any) -> float | None:
    """Both libraries write True for a discrete system whose period is not given."""
    return None if system.dt is True or not system.dt else float(system.dt)


def state_space(system: Any, discrete: bool) -> dict[str, Array]:
    """``A``, ``B``, ``C`` and ``D``, with the states of the system's own ``to_ss`` wherever that loses nothing."""
    if hasattr(system, "gain"):
        zeros, poles, gain = _factors(system)
        if not may_multiply_out(zeros, poles, gain, discrete):
            if discrete:
                return _named(discrete_cascade(zeros, poles, gain))
            return _named(continuous_cascade(continuous_sections(zeros, poles, gain)))
    if not hasattr(system, "A") and _channels(system) == 1:
        b, a = _polynomials(system)
        if b.size and abs(b[0]) < DROPPED * abs(a[0]):
            return _named(_controllable_form(b, a))
    try:
        realized = system if hasattr(system, "A") else system.to_ss()
    except (ValueError, TypeError, NotImplementedError) as error:
        raise ValueError(f"the system has no state-space form: {error}") from None
    return _named((_real(realized.A), _real(realized.B), _real(realized.C), _real(realized.D)))


def filter_keys(system: Any, discrete: bool) -> dict[str, float | Array]:
    """The keys of a filter block, in the form nearest to the system's own, so that no digits are lost."""
    keys: dict[str, float | Array] = {} if (period := sampling_period(system)) is None else {"dt": period}
    if hasattr(system, "A") or _channels(system) > 1:
        return keys | state_space(system, discrete)
    if hasattr(system, "gain"):
        zeros, poles, gain = _factors(system)
        if discrete and (is_crowded(poles) or is_crowded(zeros)):
            return keys | state_space(system, discrete)
        if discrete or not may_multiply_out(zeros, poles, gain, discrete):
            return keys | {"sos": (discrete_sections if discrete else continuous_sections)(zeros, poles, gain)}
    b, a = _polynomials(system)
    # Powers of z become powers of 1/z, in which the numerator starts late.
    return keys | {"b": np.pad(b, (len(a) - len(b), 0)) if discrete or not b.size else b, "a": a}


def _named(matrices: Matrices) -> dict[str, Array]:
    return dict(zip("ABCD", matrices, strict=True))


def _factors(system: Any) -> tuple[Roots, Roots, float]:
    zeros, poles = (np.ravel(roots).astype(np.complex128) for roots in (system.zeros, system.poles))
    if len(zeros) > len(poles):
        raise ValueError(IMPROPER)
    return zeros, poles, _real(system.gain).item()


def _polynomials(system: Any) -> tuple[Array, Array]:
    """The numerator, without leading zeros, and the denominator."""
    if hasattr(system, "gain"):
        zeros, poles, gain = _factors(system)
        numerator, denominator = gain * np.poly(zeros), np.poly(poles)
    else:
        numerator, denominator = system.num, system.den
    b, a = np.trim_zeros(_real(numerator).ravel(), "f"), _real(denominator).ravel()
    if len(b) > len(a):
        raise ValueError(IMPROPER)
    return b, a


def _controllable_form(b: Array, a: Array) -> Matrices:
    order = len(a) - 1
    b, a = np.pad(b, (len(a) - len(b), 0)) / a[0], a / a[0]
    A = np.eye(order, k=-1)
    A[:1] = -a[1:]
    return A, np.eye(order, 1), (b[1:] - b[0] * a[1:])[None], b[:1, None]


def _channels(system: Any) -> int:
    if hasattr(system, "gain"):
        return 1
    return int(system.ninputs * system.noutputs if hasattr(system, "ninputs") else system.inputs * system.outputs)


def _real(numbers: ArrayLike) -> Array:
    array = np.asarray(numbers)
    if np.iscomplexobj(array) and np.imag(array).any():
        raise ValueError("the system has complex coefficients")
    return np.array(np.real(array), dtype=np.float64)
