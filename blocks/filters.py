"""A constant linear filter, from polynomials, second-order sections or state-space matrices."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Literal

import numpy as np
from pydantic import model_validator

from .base import Block, Setting, State, register
from .sample_time import Paced, number
from .scipy_systems import filter_keys, is_discrete
from .sections import Matrices, in_series
from .symbolic.errors import EquationError
from .symbolic.functions import vcat
from .symbolic.operations import Array
from .symbolic.shapes import check_size, describe
from .symbolic.values import Unknown, Value, constant, entries_of, symbol, zeros

_FORMS = frozenset({"b", "a", "A", "B", "C", "D", "sos"})
"""The keys by which a filter may be given."""


def _normalised(numerator: Array, denominator: Array) -> tuple[Array, Array]:
    if not denominator.size or denominator[0] == 0:
        raise EquationError("the first coefficient of the denominator must not be zero")
    if not np.isfinite([numerator, denominator]).all():
        raise EquationError("the coefficients must be finite")
    return numerator / denominator[0], denominator / denominator[0]


def from_polynomials(numerator: Array, denominator: Array) -> Matrices:
    """Transposed direct form II for two coefficient lists of one length, as ``scipy.signal.lfilter`` uses."""
    b, a = _normalised(numerator, denominator)
    order, _ = check_size((len(a) - 1, len(a) - 1))
    A = np.eye(order, k=1)
    A[:, :1] = -a[1:, None]
    return A, (b[1:] - a[1:] * b[0])[:, None], np.eye(1, order), b[:1, None]


class LinearSystem(Block):
    """The fields and checks of a filter given by ``b`` and ``a``, by ``A``, ``B``, ``C`` and ``D``, or by ``sos``."""

    b: Setting = None
    a: Setting = None
    A: Setting = None
    B: Setting = None
    C: Setting = None
    D: Setting = None
    initial: Setting = 0
    sos: Setting = None

    @model_validator(mode="before")
    @classmethod
    def _from_system(cls, given: object) -> object:
        if not isinstance(given, Mapping) or "system" not in given or "system" in cls.model_fields:
            return given
        keys = dict(given)
        system = keys.pop("system")
        discrete = not hasattr(cls, "derivative")
        if is_discrete(system) not in (discrete, None):
            kind, block = ("continuous", "continuous_filter") if discrete else ("discrete", "filter")
            raise ValueError(f"the system is in {kind} time, so it needs a block of type {block}")
        if twice := sorted(keys.keys() & _FORMS):
            raise ValueError(f"give system or {twice[0]}, not both")
        return filter_keys(system, discrete) | keys

    @model_validator(mode="after")
    def _one_form(self) -> "LinearSystem":
        given = {name for name, value in self if name in _FORMS and value is not None}
        if given - {"a"} != {"b"} and given - {"D"} != set("ABC") and given != {"sos"}:
            raise ValueError("a filter takes either b and an optional a, or A, B, C and an optional D, or sos")
        return self

    @property
    def order(self) -> int:
        """The number of states for each channel."""
        return len(self.matrices()[0]) if self.b is None else len(_normalised(*self.polynomials())[1]) - 1

    def polynomials(self) -> tuple[Array, Array]:
        """The coefficients, padded to one length."""
        b, a = np.ravel(self.b), np.ravel(1.0 if self.a is None else self.a)
        size = max(len(b), len(a))
        return np.pad(b, (0, size - len(b))), np.pad(a, (0, size - len(a)))

    def _section_rows(self) -> Array:
        rows: Array = np.atleast_2d(np.squeeze(self.sos))
        if rows.ndim != 2 or rows.shape[1] != 6 or not rows.size:
            raise EquationError("sos must have a row of six numbers, b0 b1 b2 a0 a1 a2, for each section")
        return rows

    def matrices(self) -> Matrices:
        """``A``, ``B``, ``C`` and ``D``, whichever form was given."""
        if self.b is not None:
            return from_polynomials(*self.polynomials())
        A, B, C = np.atleast_2d(self.A), np.atleast_2d(self.B), np.atleast_2d(self.C)
        # A flat list, whether it arrives as a row or as a column, is one input or one output.
        B, C = B.T if B.shape == (1, len(A)) else B, C.T if C.shape == (len(A), 1) else C
        n, shape = len(A), (len(C), B.shape[1])
        D = np.zeros(shape) if self.D is None or np.array_equal(self.D, 0) else np.atleast_2d(self.D)
        for name, matrix, wanted in (
            ("A", A, (n, n)),
            ("B", B, (n, shape[1])),
            ("C", C, (shape[0], n)),
            ("D", D, shape),
        ):
            if matrix.shape != wanted:
                raise EquationError(
                    f"{name} must be {wanted[0]}x{wanted[1]}, but it is {len(matrix)}x{matrix.shape[1]}"
                )
        return A, B, C, D

    def channels(self, signal: Value) -> Value:
        """The input as the matrices take it: polynomials filter every entry on its own.

        Parameters
        ----------
        signal : Value
            The input.
        """
        if self.A is None:
            return signal.reshape(1, signal.size)
        width = self.matrices()[1].shape[1]
        if isinstance(signal, Unknown) and signal.guess:
            return symbol((width, 1))
        if signal.shape[0] != width:
            raise EquationError(f"B needs an input {width} wide, but {self.source!r} is {describe(signal.shape)}")
        return signal

    def start(self, signal: Value) -> Value:
        """The initial state, with a column for each channel.

        Parameters
        ----------
        signal : Value
            The input.
        """
        shape = (self.order, self.channels(signal).shape[1])
        initial = constant(self.initial)
        if not initial.is_number and initial.shape not in (shape, (shape[0], 1)):
            raise EquationError(f"initial is {describe(initial.shape)}, but the filter's state is {describe(shape)}")
        return constant(np.broadcast_to(entries_of(initial), shape))

    def feedthrough(self, port: str) -> set[str]:
        """The input is needed within the step only if ``D`` is not zero.

        Parameters
        ----------
        port : str
            The name of an output.
        """
        return {"signal"} if self.matrices()[3].any() else set()

    def output(self, signal: Value, state: Value) -> Value:
        """``C state + D in``.

        Parameters
        ----------
        signal, state : Value
            The input, and the state with a column for each channel.
        """
        _, _, C, D = self.matrices()
        result = constant(C) @ state + constant(D) @ self.channels(signal)
        return result.reshape(*signal.shape) if self.A is None else result

    def motion(self, signal: Value, state: Value) -> Value:
        """``A state + B in``.

        Parameters
        ----------
        signal, state : Value
            The input, and the state with a column for each channel.
        """
        A, B, _, _ = self.matrices()
        return constant(A) @ state + constant(B) @ self.channels(signal)


@register
class Filter(LinearSystem, Paced):
    """``out = b(1/z) / a(1/z) in``, or ``state(k+1) = A state + B in`` with ``out = C state + D in``.

    Parameters
    ----------
    b, a : 1-D array_like or str, optional
        The numerator and the denominator (1 by default), as ``scipy.signal.lfilter`` takes them. Each entry of the
        input is filtered on its own.
    A, B, C, D : array_like or str, optional
        In place of ``b`` and ``a``: matrices of shapes (n, n), (n, inputs), (outputs, n) and (outputs, inputs).
        ``D`` is zero by default.
    sos : (sections, 6) array_like or str, optional
        In place of ``b`` and ``a``: second-order sections, as ``scipy.signal.sosfilt`` takes them. A filter of high
        order keeps its digits only in this form.
    system : optional
        In place of all these, from Python: a discrete system of SciPy or python-control.
    dt : float or str, optional
        The sampling period that it was designed for. A diagram in continuous time must run it at that period.
    initial : float, array_like or str, default 0
        The first state. For polynomials it is ``lfilter``'s ``zi``, and for sections ``sosfilt``'s as one column.

    Examples
    --------
    >>> block = lf.blocks.Filter(source="u", b=[1], a=[1, -0.5])
    >>> diagram = lf.Diagram(inputs={"u": 1}, blocks={"y": block}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[8, 0, 0])["y"].T
    array([[8., 4., 2.]])
    """

    type: Literal["filter"] = "filter"
    dt: Setting = None

    def _placed(self) -> Block:
        if self.dt is not None and self._time_step and not math.isclose(dt := number("dt", self.dt), self._interval):
            raise EquationError(
                f"it was designed for a period of {dt:g}, but would run every {self._interval:g}; "
                f"give it 'sample_time: {dt:g}'"
            )
        return self

    def _sections(self) -> list[tuple[Array, Array]]:
        return [_normalised(row[:3], row[3:]) for row in self._section_rows()]

    def _through_sections(self, signal: Value, state: Value) -> tuple[Value, Value]:
        """The output and the next state, with each section in transposed direct form II."""
        passing, following = self.channels(signal), []
        for index, (b, a) in enumerate(self._sections()):
            first, second = state[2 * index : 2 * index + 1], state[2 * index + 1 : 2 * index + 2]
            entering, passing = passing, b[0] * passing + first
            following += [b[1] * entering - a[1] * passing + second, b[2] * entering - a[2] * passing]
        return passing.reshape(*signal.shape), vcat(*(part.stretch(passing.shape) for part in following))

    def matrices(self) -> Matrices:
        if self.sos is None:
            return super().matrices()
        return reduce(in_series, (from_polynomials(b, a) for b, a in self._sections()))

    # Polynomials shift the state instead of multiplying it by A: the work grows only with the order, and without
    # feedback a missing value leaves the filter again.

    def polynomials(self) -> tuple[Array, Array]:
        for name, coefficients in (("b", self.b), ("a", self.a)):
            if sum(size > 1 for size in np.shape(coefficients)) > 1:
                raise EquationError(f"{name} must be a flat list of coefficients; for matrices, give A, B, C and D")
        return _normalised(*super().polynomials())

    def feedthrough(self, port: str) -> set[str]:
        if self.b is None:
            return super().feedthrough(port)
        return {"signal"} if self.polynomials()[0][0] else set()

    def output(self, signal: Value, state: Value) -> Value:
        if self.sos is not None:
            return self._through_sections(signal, state)[0]
        if self.b is None:
            return super().output(signal, state)
        direct = constant(self.polynomials()[0][:1]) @ self.channels(signal)
        return (state[:1] + direct if self.order else direct).reshape(*signal.shape)

    def motion(self, signal: Value, state: Value) -> Value:
        if self.sos is not None:
            return self._through_sections(signal, state)[1]
        if self.b is None:
            return super().motion(signal, state)
        if not self.order:
            return state
        b, a = self.polynomials()
        shifted = vcat(state[1:], zeros(1, state.shape[1]))
        return shifted + constant(-a[1:]) @ state[:1] + constant(b[1:] - a[1:] * b[0]) @ self.channels(signal)

    def states(self, signal: Value) -> dict[str, State]:
        """The filter's state.

        Parameters
        ----------
        signal : Value
            The input.
        """
        return {"state": State(self.start(signal))}

    def update(self, signal: Value, state: Value) -> dict[str, Value]:
        """The next state.

        Parameters
        ----------
        signal, state : Value
            The input, and the state with a column for each channel.
        """
        return {"state": self.motion(signal, state)}
