"""The proportional, integral and derivative controller."""

import math
from typing import Literal

from .base import Block, Operand, Setting, State, register
from .nonlinear import limited
from .sample_time import Paced, number
from .symbolic.errors import EquationError
from .symbolic.functions import maximum, minimum
from .symbolic.values import Value, select, zeros


class Terms(Paced):
    """What the sampled and the continuous controller share. ``lagged`` is the input behind ``1 / (tf s + 1)``."""

    kp: Setting = 0
    ki: Setting = 0
    kd: Setting = 0
    tf: Setting = 0
    low: Operand = -math.inf
    high: Operand = math.inf

    @property
    def _gains(self) -> tuple[float, ...]:
        return number("kp", self.kp), number("ki", self.ki), number("kd", self.kd), number("tf", self.tf)

    @property
    def _difference(self) -> float:
        """The interval of the backward difference that stands for ``s``."""
        return self._interval if self._is_sampled else 0.0

    def _slope(self, signal: Value, lagged: Value) -> Value:
        return (signal - lagged) / (self._gains[3] + self._difference)

    def _demand(self, signal: Value, integral: Value | None, lagged: Value | None) -> Value:
        """The output before its limits."""
        kp, ki, kd, _ = self._gains
        demand = (kp + ki * self._difference) * signal + zeros(*signal.shape)
        if integral is not None:
            demand += integral
        return demand if lagged is None else demand + kd * self._slope(signal, lagged)

    @property
    def _is_limited(self) -> bool:
        return bool(self.model_fields_set & {"low", "high"})

    def _rates(self, signal: Value, integral: Value | None, lagged: Value | None) -> dict[str, Value]:
        """Without the limits."""
        rates = {} if lagged is None else {"lagged": self._slope(signal, lagged)}
        return rates if integral is None else rates | {"integral": self._gains[1] * signal}

    def _winding(
        self, signal: Value, low: Value, high: Value, integral: Value, lagged: Value | None
    ) -> tuple[Value, Value]:
        """Where the integral would push the output further above its upper limit, and further below its lower."""
        demand, push = self._demand(signal, integral, lagged), self._gains[1] * signal
        return (demand > high) * (push > 0), (demand < low) * (push < 0)

    def feedthrough(self, port: str) -> set[str]:
        """A continuous controller with only an integral term does not need its input at once.

        Parameters
        ----------
        port : str
            The name of an output.
        """
        kp, _, kd, _ = self._gains
        return {"low", "high", "signal"} if kp or kd or self._is_sampled else {"low", "high"}

    def states(self, signal: Value) -> dict[str, State]:
        """One for the integral term and one for the derivative term, if their gains are not zero.

        Parameters
        ----------
        signal : Value
            The input.
        """
        _, ki, kd, tf = self._gains
        if tf < 0:
            raise EquationError("tf must not be negative")
        if kd and not tf + self._difference:
            raise EquationError(
                "in continuous time a derivative term needs a filter: give its time constant tf, such as a tenth of "
                "kd / kp, or give the block a sample_time"
            )
        return {name: State(zeros(*signal.shape)) for name, gain in (("integral", ki), ("lagged", kd)) if gain}

    def output(
        self, signal: Value, low: Value, high: Value, integral: Value | None = None, lagged: Value | None = None
    ) -> Value:
        """The sum of the three terms, within its limits.

        Parameters
        ----------
        signal, low, high : Value
            The input, and the limits of the output.
        integral, lagged : Value, optional
            The integral term, and the input behind the derivative's filter.
        """
        demand = self._demand(signal, integral, lagged)
        return limited(demand, low, high) if self._is_limited else demand


class _ContinuousPid(Terms):
    def derivative(
        self, signal: Value, low: Value, high: Value, integral: Value | None = None, lagged: Value | None = None
    ) -> dict[str, Value]:
        rates = self._rates(signal, integral, lagged)
        if integral is not None and self._is_limited:
            above, below = self._winding(signal, low, high, integral, lagged)
            rates["integral"] = select(above + below, 0, rates["integral"])
        return rates


@register
class Pid(Terms):
    """``out = (kp + ki / s + kd s / (tf s + 1)) in``, kept between ``low`` and ``high`` without winding up.

    In a discrete diagram, or with a ``sample_time`` T, the backward difference ``(1 - 1/z) / T`` stands for ``s``.

    Parameters
    ----------
    kp, ki, kd : float or str, default 0
        The proportional, integral and derivative gains. Each entry of the input is controlled on its own.
    tf : float or str, default 0
        The time constant of the derivative's filter, which continuous time needs.
    low, high : float, array_like or str, optional
        Limits of the output. The integral goes no further than brings the output to one.

    Examples
    --------
    >>> block = lf.blocks.Pid(source="u", kp=2, ki=1, high=4.5)
    >>> diagram = lf.Diagram(inputs={"u": 1}, blocks={"y": block}, outputs={"y": "y"})
    >>> lf.Simulation(diagram).run(u=[1, 1, 1, 1, 0])["y"].T
    array([[3. , 4. , 4.5, 4.5, 2.5]])
    """

    type: Literal["pid"] = "pid"

    def _placed(self) -> Block:
        if self._is_sampled:
            return self
        continuous = _ContinuousPid.model_construct(self.model_fields_set, **dict(self))
        continuous._time_step = self._time_step
        return continuous

    def update(
        self, signal: Value, low: Value, high: Value, integral: Value | None = None, lagged: Value | None = None
    ) -> dict[str, Value]:
        """Move each state on by one interval.

        Parameters
        ----------
        signal, low, high, integral, lagged : Value
            As for ``output``.
        """
        states, rates = {"integral": integral, "lagged": lagged}, self._rates(signal, integral, lagged)
        moved = {name: state + self._interval * rates[name] for name, state in states.items() if state is not None}
        if integral is not None and self._is_limited:
            # As in continuous time, the integral moves until the output meets its limit, and is never pushed back.
            above, below = self._winding(signal, low, high, integral, lagged)
            kp, _, kd, _ = self._gains
            others = kp * signal if lagged is None else kp * signal + kd * self._slope(signal, lagged)
            up_to, down_to = maximum(integral, high - others), minimum(integral, low - others)
            moved["integral"] = select(above, up_to, select(below, down_to, moved["integral"]))
        return moved
