"""Blocks that work in continuous time, in a diagram that has a ``time_step``."""

from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr

from lagflow.support import limits

from .base import Block, Operand, Setting, State, register
from .delays import DelayLine, filled
from .filters import LinearSystem
from .sections import Matrices, continuous_cascade
from .symbolic.errors import EquationError
from .symbolic.functions import equal, modulo
from .symbolic.operations import Array
from .symbolic.shapes import describe
from .symbolic.values import Unknown, Value, select, zeros


def whole_steps(what: str, duration: ArrayLike, time_step: float, least: int = 1) -> int:
    """The number of steps in a duration, which must end on a step boundary."""
    if np.size(duration) != 1:
        raise EquationError(f"{what} must be a single number")
    duration = float(np.ravel(duration)[0])
    ratio: float = duration / time_step
    if not least - 1e-9 <= ratio <= limits.LAG:
        raise EquationError(
            f"{what} must be from {least} to {limits.LAG:,} steps of {time_step:g}, but is {duration:g}"
        )
    if abs(ratio - round(ratio)) > 1e-12 * max(ratio, 1000):
        below = int(ratio)
        raise EquationError(
            f"{what} is {duration:.12g}, which is {ratio:.12g} steps of {time_step:.12g}. It must be a whole number of "
            f"steps: make it {below * time_step:.12g} or {(below + 1) * time_step:.12g}, or make the step "
            f"{duration / (below + 1):.12g}"
        )
    return round(ratio)


class Timed(Block):
    """A block with settings in units of time."""

    _time_step: float = PrivateAttr(1.0)

    def at_step(self, time_step: float) -> Self:
        """A copy that counts its settings in steps of this length.

        Parameters
        ----------
        time_step : float
            The time from one of its runs to the next.
        """
        copy = self.model_copy()
        copy._time_step = time_step
        return copy

    def steps_in(self, setting: str, least: int = 1) -> int:
        """The whole number of steps in one of its settings.

        Parameters
        ----------
        setting : str
            Its name.
        least : int
            The fewest steps that are allowed.
        """
        return whole_steps(setting, getattr(self, setting), self._time_step, least)


def _single(name: str, value: Value) -> Value:
    if not isinstance(value, Unknown) and value.shape != (1, 1):
        raise EquationError(f"{name} must be a single number, but it is {describe(value.shape)}")
    return value


@register
class Integrator(Block):
    """``d out/dt = in``.

    The port ``before`` is the value that a reset is about to replace, so it may decide on that reset.

    Parameters
    ----------
    initial : number, matrix or expression
        The value at the start, and after a reset. If it follows from ``before``, that port starts at zero.
    reset : number or expression
        The output returns to ``initial`` at the start of each step where this is not zero.

    Examples
    --------
    >>> blocks = {"y": lf.blocks.Integrator(source="2", initial=1)}
    >>> diagram = lf.Diagram(time_step=0.5, blocks=blocks, outputs={"y": "y"})
    >>> lf.Simulation(diagram, "numpy").run(3)["y"][:, 0].round(3)
    array([1., 2., 3.])
    """

    type: Literal["integrator"] = "integrator"
    initial: Operand = 0
    reset: Operand = 0

    _from_rest: bool = PrivateAttr(False)

    def from_rest(self) -> Self:
        """A copy whose port ``before`` is zero at step zero, so that ``initial`` may follow from it."""
        copy = self.model_copy()
        copy._from_rest = True
        return copy

    def feedthrough(self, port: str) -> set[str]:
        """The arguments that a port needs within the same step.

        Parameters
        ----------
        port : str
            ``out`` or ``before``.
        """
        return set() if port == "before" and self._from_rest else super().feedthrough(port)

    def states(self, signal: Value, initial: Value) -> dict[str, State]:
        """The integral.

        Parameters
        ----------
        signal, initial : Value
            The input and the first value, which give its shape.
        """
        return {"state": State(filled(initial, signal))}

    def _started(self, state: Value, initial: Value, step: Value, boundary: Value) -> Value:
        return state if initial.data is not None else select(boundary * equal(step, 0), initial, state)

    def output_before(self, state: Value, initial: Value, step: Value, boundary: Value) -> Value:
        """The integral ahead of a reset.

        Parameters
        ----------
        state, initial, step, boundary : Value
            As for ``output``.
        """
        return state if self._from_rest else self._started(state, initial, step, boundary)

    def output(self, state: Value, initial: Value, reset: Value, step: Value, boundary: Value) -> Value:
        """The integral, after a reset if there is one.

        Parameters
        ----------
        state, initial, reset : Value
            The stored integral, and the two operands.
        step, boundary : Value
            The number of the step, and whether this is its start.
        """
        return select(boundary * _single("reset", reset), initial, self._started(state, initial, step, boundary))

    def update(self, state: Value, initial: Value, reset: Value, step: Value, boundary: Value) -> dict[str, Value]:
        """The jump at the start of a step.

        Parameters
        ----------
        state, initial, reset, step, boundary : Value
            As for ``output``.
        """
        return {"state": self.output(state, initial, reset, step, boundary)}

    def derivative(self, signal: Value) -> dict[str, Value]:
        """The input is the rate.

        Parameters
        ----------
        signal : Value
            The input.
        """
        return {"state": signal}


@register
class ContinuousFilter(LinearSystem):
    """``out = b(s) / a(s) in``, or ``d state/dt = A state + B in`` with ``out = C state + D in``.

    Parameters
    ----------
    b, a : list of numbers
        The highest power of ``s`` comes first, as in ``scipy.signal.lti``. Each entry of the input is filtered apart.
    A, B, C, D : matrix
        In place of ``b`` and ``a``, of the shapes (n, n), (n, i), (o, n) and (o, i). ``D`` is zero unless given.
    sos : matrix
        In place of ``b`` and ``a``: a cascade, with a row ``b0 b1 b2 a0 a1 a2`` for each section, as SciPy's analogue
        designs give it. A filter of high order keeps its digits only in this form.
    initial : number or matrix
        The state at the start.

    Examples
    --------
    >>> blocks = {"y": lf.blocks.ContinuousFilter(source="1", b=[1], a=[1, 1])}
    >>> diagram = lf.Diagram(time_step=0.5, blocks=blocks, outputs={"y": "y"})
    >>> lf.Simulation(diagram, "numpy").run(3)["y"][:, 0].round(3)
    array([0.   , 0.393, 0.632])
    """

    type: Literal["continuous_filter"] = "continuous_filter"

    def polynomials(self) -> tuple[Array, Array]:
        """``b`` and ``a`` at one length, the highest power first."""
        b, a = np.trim_zeros(np.ravel(self.b), "f"), np.ravel(1.0 if self.a is None else self.a)
        if len(b) > len(a):
            raise EquationError("b has a higher degree than a, so the filter would have to differentiate its input")
        return np.pad(b, (len(a) - len(b), 0)), a

    def matrices(self) -> Matrices:
        """``A``, ``B``, ``C`` and ``D``, whichever form was given."""
        if self.sos is None:
            return super().matrices()
        rows = self._section_rows()
        for number, row in enumerate(rows):
            b, a = np.trim_zeros(row[:3], "f"), np.trim_zeros(row[3:], "f")
            if not (np.isfinite(row).all() and len(a) >= max(len(b), 1)):
                raise EquationError(
                    f"section {number} of sos needs finite coefficients, and a denominator of at least its "
                    "numerator's degree"
                )
        return continuous_cascade(rows)

    def states(self, signal: Value) -> dict[str, State]:
        """The state of its realization.

        Parameters
        ----------
        signal : Value
            The input.
        """
        return {"state": State(self.start(signal))}

    def derivative(self, signal: Value, state: Value) -> dict[str, Value]:
        """``A state + B in``.

        Parameters
        ----------
        signal, state : Value
            The input and the state.
        """
        return {"state": self.motion(signal, state)}


@register
class TransportDelay(Timed, DelayLine):
    """``out(t) = in(t - duration)``. It stores the value at every stage of every step.

    Parameters
    ----------
    duration : float
        A whole number of steps, given as a time.
    initial : number, matrix or expression
        The output until ``duration`` has passed.

    Examples
    --------
    >>> blocks = {"t": lf.blocks.Time(), "y": lf.blocks.TransportDelay(source="t", duration=1)}
    >>> diagram = lf.Diagram(time_step=0.5, blocks=blocks, outputs={"y": "y"})
    >>> lf.Simulation(diagram, "numpy").run(5)["y"][:, 0].round(3)
    array([0. , 0. , 0. , 0.5, 1. ])
    """

    type: Literal["transport_delay"] = "transport_delay"
    duration: Setting
    initial: Operand = 0

    staged: ClassVar[bool] = True

    @property
    def length(self) -> int:
        """The duration, in steps."""
        return self.steps_in("duration", 0)


@register
class Switch(Block):
    """Pass on one of several inputs. In continuous time it moves only between steps.

    Parameters
    ----------
    control : number or expression
        The number of the input to pass on, counted from zero.

    Examples
    --------
    >>> blocks = {"t": lf.blocks.Time(), "y": lf.blocks.Switch(source=["5", "7"], control="t >= 1")}
    >>> diagram = lf.Diagram(time_step=0.5, blocks=blocks, outputs={"y": "y"})
    >>> lf.Simulation(diagram, "numpy").run(4)["y"][:, 0].round(3)
    array([5., 5., 7., 7.])
    """

    type: Literal["switch"] = "switch"
    control: Operand

    latched: ClassVar[frozenset[str]] = frozenset({"control"})

    def output(self, signals: list[Value], control: Value) -> Value:
        """The chosen input.

        Parameters
        ----------
        signals : list of Value
            The inputs.
        control : Value
            The number of one.
        """
        shapes = {value.shape for value in signals if not isinstance(value, Unknown) and not value.is_number}
        if len(shapes) > 1:
            sizes = " and ".join(map(describe, sorted(shapes)))
            raise EquationError(f"the inputs of a switch must have one shape, but they are {sizes}")
        chosen = signals[0]
        for number, signal in enumerate(signals[1:], 1):
            chosen = select(_single("control", control) >= number - 0.5, signal, chosen)
        return chosen


@register
class Clock(Timed):
    """One for the first part of each period, and zero for the rest.

    The ports ``rise`` and ``fall`` are one for the single step after each edge.

    Parameters
    ----------
    period : float
        A whole number of steps, given as a time. So are the others.
    width : float, optional
        How long the output is one. By default half the period.
    offset : float
        When a period starts.

    Examples
    --------
    >>> blocks = {"y": lf.blocks.Clock(period=2)}
    >>> diagram = lf.Diagram(time_step=0.5, blocks=blocks, outputs={"y": "y"})
    >>> lf.Simulation(diagram, "numpy").run(5)["y"][:, 0].round(3)
    array([1., 1., 0., 0., 1.])
    """

    type: Literal["clock"] = "clock"
    period: Setting
    width: Setting = None
    offset: Setting = 0

    def _phase(self, step: Value) -> Value:
        return modulo(step - self.steps_in("offset", 0), self.steps_in("period"))

    def _high(self) -> int:
        period = self.steps_in("period")
        high = (period + 1) // 2 if self.width is None else self.steps_in("width")
        if high > period:
            raise EquationError("width is longer than the period")
        return high

    def output(self, step: Value) -> Value:
        """One during the first part of a period.

        Parameters
        ----------
        step : Value
            The number of the step.
        """
        return self._phase(step) < self._high()

    def output_rise(self, step: Value) -> Value:
        """One in the first step of a period.

        Parameters
        ----------
        step : Value
            The number of the step.
        """
        return equal(self._phase(step), 0)

    def output_fall(self, step: Value) -> Value:
        """One in the first step after the output has fallen.

        Parameters
        ----------
        step : Value
            The number of the step.
        """
        return equal(self._phase(step), self._high())


@register
class SampleHold(Timed):
    """Sample the input at the start of each period, and hold it.

    Parameters
    ----------
    period : float, optional
        A whole number of steps, given as a time. By default one step.

    Examples
    --------
    >>> blocks = {"t": lf.blocks.Time(), "y": lf.blocks.SampleHold(source="t", period=1)}
    >>> diagram = lf.Diagram(time_step=0.5, blocks=blocks, outputs={"y": "y"})
    >>> lf.Simulation(diagram, "numpy").run(4)["y"][:, 0].round(3)
    array([0., 0., 1., 1.])
    """

    type: Literal["sample_hold"] = "sample_hold"
    period: Setting = None

    def _due(self, step: Value) -> Value | int:
        steps = 1 if self.period is None else self.steps_in("period")
        return 1 if steps == 1 else equal(modulo(step, steps), 0)

    def states(self, signal: Value) -> dict[str, State]:
        """The last sample.

        Parameters
        ----------
        signal : Value
            The input.
        """
        return {"held": State(zeros(*signal.shape))}

    def output(self, signal: Value, held: Value, step: Value) -> Value:
        """The input at the start of a period, and otherwise the last sample.

        Parameters
        ----------
        signal, held, step : Value
            The input, the last sample and the number of the step.
        """
        return select(self._due(step), signal, held)

    def update(self, signal: Value, held: Value, step: Value) -> dict[str, Value]:
        """Keep the output.

        Parameters
        ----------
        signal, held, step : Value
            As for ``output``.
        """
        return {"held": self.output(signal, held, step)}


@register
class Time(Block):
    """``out(t) = t``, from zero.

    Examples
    --------
    >>> blocks = {"y": lf.blocks.Time()}
    >>> diagram = lf.Diagram(time_step=0.5, blocks=blocks, outputs={"y": "y"})
    >>> lf.Simulation(diagram, "numpy").run(3)["y"][:, 0].round(3)
    array([0. , 0.5, 1. ])
    """

    type: Literal["time"] = "time"

    def output(self, time: Value) -> Value:
        """The time itself.

        Parameters
        ----------
        time : Value
            The time, which moves within a step.
        """
        return time
