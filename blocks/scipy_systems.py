"""Reading the linear systems of SciPy and python-control, by their attributes, so that neither is imported for it."""

from typing import Any

import numpy as np

from .symbolic.operations import Array


def is_system(given: object) -> bool:
    return hasattr(given, "dt") and any(hasattr(given, name) for name in ("A", "den", "gain"))


def is_discrete(system: Any) -> bool:
    if not is_system(system):
        raise ValueError(
            "a system must be a transfer function, a state space or zeros and poles from scipy.signal or "
            f"python-control, but this is a {type(system).__name__}"
        )
    return bool(system.dt)


def sampling_period(system: Any) -> float | None:
    """Both libraries write True for a discrete system whose period is not given."""
    return None if system.dt is True or not system.dt else float(system.dt)


def state_space(system: Any) -> dict[str, Array]:
    """``A``, ``B``, ``C`` and ``D``."""
    try:
        realized = system if hasattr(system, "A") else system.to_ss()
    except (ValueError, TypeError, NotImplementedError) as error:
        raise ValueError(f"the system has no state-space form: {error}") from None
    return {"A": _real(realized.A), "B": _real(realized.B), "C": _real(realized.C), "D": _real(realized.D)}


def filter_keys(system: Any) -> dict[str, float | Array]:
    """The keys of a filter block, in the form nearest to the system's own, so that no digits are lost."""
    discrete, period = is_discrete(system), sampling_period(system)
    keys: dict[str, float | Array] = {} if period is None else {"dt": period}
    if hasattr(system, "gain"):
        if discrete:
            return keys | {"sos": _sections(system)}
        system = system.to_tf()
    if hasattr(system, "A") or _channels(system) > 1:
        return keys | state_space(system)
    b, a = np.trim_zeros(_real(system.num).ravel(), "f"), _real(system.den).ravel()
    if len(b) > len(a):
        raise ValueError("the system has more zeros than poles, so it cannot be run")
    # Powers of z become powers of 1/z, in which the numerator starts late.
    return keys | {"b": np.pad(b, (len(a) - len(b), 0)) if discrete or not b.size else b, "a": a}


def _channels(system: Any) -> int:
    return int(system.ninputs * system.noutputs if hasattr(system, "ninputs") else system.inputs * system.outputs)


def _real(numbers: Array) -> Array:
    if np.iscomplexobj(numbers) and np.imag(numbers).any():
        raise ValueError("the system has complex coefficients")
    return np.array(np.real(numbers), dtype=np.float64)


def _sections(system: Any) -> Array:
    from scipy.signal import zpk2sos

    delay = len(system.poles) - len(system.zeros)
    if delay < 0:
        raise ValueError("the system has more zeros than poles, so it cannot be run")
    # zpk2sos makes up the missing zeros with zeros at the origin, which takes away the delay.
    delays = [[0, 0, 1, 1, 0, 0]] * (delay // 2) + [[0, 1, 0, 1, 0, 0]] * (delay % 2)
    return np.array([*zpk2sos(system.zeros, system.poles, system.gain), *delays], dtype=np.float64)
