"""The block library, and the operations that blocks are written in.

``base`` says what a block is. The built-in ones are in ``arithmetic``, ``delays``, ``filters``, ``sources``,
``nonlinear``, ``pid`` and ``continuous``, and their equations are written in ``symbolic/``. ``design/`` works out
gains for the expressions in diagrams. ``scipy_systems`` reads other libraries' systems, and keeps their zeros and poles
as ``sections``.

Importing this package registers the built-in blocks. The functions here are for the equations of a user's own block.
"""

from .arithmetic import Formula, Gain, Stack, Sum
from .base import Block, Count, Operand, Setting, Signal, State, register
from .continuous import Clock, ContinuousFilter, Integrator, SampleHold, Switch, Time, TransportDelay
from .delays import Advance, Delay, Reverse
from .filters import Filter
from .nonlinear import DeadZone, Lookup, Quantiser, RateLimit, Saturation
from .pid import Pid
from .sources import Constant, Impulse, Noise, Periodic, Ramp, Sine, Step
from .symbolic.functions import (
    atan2,
    call,
    cos,
    diag,
    diagonal,
    equal,
    exp,
    eye,
    floor,
    hcat,
    log,
    maximum,
    minimum,
    ones,
    sin,
    sqrt,
    symmetric,
    total,
    vcat,
)
from .symbolic.linear_algebra import cholesky, inverse, precision, solve, triangular, whiten
from .symbolic.values import Value, constant, select, zeros

__all__ = [
    "Advance", "Block", "Clock", "Constant", "ContinuousFilter", "Count", "DeadZone", "Delay", "Filter", "Formula",
    "Gain", "Impulse", "Integrator", "Lookup", "Noise", "Operand", "Periodic", "Pid", "Quantiser", "Ramp", "RateLimit",
    "Reverse", "SampleHold", "Saturation", "Setting", "Signal", "Sine", "Stack", "State", "Step", "Sum", "Switch",
    "Time", "TransportDelay", "Value", "atan2", "call", "cholesky", "constant", "cos", "diag", "diagonal", "equal",
    "exp", "eye", "floor", "hcat", "inverse", "log", "maximum", "minimum", "ones", "precision", "register", "select",
    "sin", "solve", "sqrt", "symmetric", "total", "triangular", "vcat", "whiten", "zeros",
]  # fmt: skip
