"""Diagrams whose events fall between the steps, or whose waves keep time with them, and their closed forms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

TIME_STEP = 0.1
"""That against which they are timed."""


@dataclass(frozen=True)
class Mistimed:
    blocks: dict
    exact: Callable[[np.ndarray], np.ndarray]
    duration: float = 3.0

    def diagram(self, time_step):
        return {"time_step": time_step, "blocks": {"t": {"type": "time"}, **self.blocks}, "outputs": {"y": "y"}}

    def error(self, y, time_step):
        """As a share of the largest value. A row may be on the other side of a jump within 0.1% of the run from it."""
        t, near = np.arange(len(y)) * time_step, 1e-3 * self.duration
        right = self.exact(t)
        has_jump = np.abs(self.exact(t + near) - self.exact(np.maximum(t - near, 0))) > np.ptp(right) / 2
        return np.abs(y - right)[~has_jump].max() / np.abs(right).max()


def _integral(rate, **keys):
    return {"type": "integrator", "in": rate, **keys}


def _switch(control):
    return {"type": "switch", "in": ["0", "1"], "control": control}


def _delayed(signal):
    return {"type": "transport_delay", "in": signal, "duration": 0.3}


def event(kind, share):
    """The event falls at this share of a step."""
    when = round(0.9 + share * TIME_STEP, 12)
    on, y = _switch(f"t >= {when}"), _integral("on")

    def since(t):
        return np.maximum(t - when, 0)

    def bounce(t):
        return np.where(t < when, when**2 - t**2, (t - when) * (2 * when - t))

    v = _integral("-2", reset="y <= 0 and v.before < 0", initial="-0.5 * v.before")
    saw = _integral("1", reset=f"saw.before >= {when}")
    return {
        "sawtooth": Mistimed({"saw": saw, "y": "saw"}, lambda t: t % when, 6),
        "square": Mistimed({"saw": saw, "y": "saw > 0.45"}, lambda t: 1.0 * (t % when > 0.45), 30),
        "bounce": Mistimed({"v": v, "y": _integral("v", initial=when**2)}, bounce, 1.7),
        "release": Mistimed({"y": _integral("1", reset=f"t < {when}")}, since, 2),
        "switch": Mistimed({"on": on, "y": y}, since, 2),
        "dial": Mistimed({"on": _switch(f"t / {2 * when}"), "y": y}, since, 2),
        "pulse": Mistimed(
            {"on": _switch(f"t >= 0.56 and t < {when}"), "y": y}, lambda t: np.clip(t, 0.56, when) - 0.56, 2
        ),
        "second": Mistimed(
            {"first": _switch(f"t >= {when - 0.2 * share * TIME_STEP}"), "on": on, "y": _integral("on + first / 1e6")},
            since,
            2,
        ),
        "delayed": Mistimed({"now": on, "on": _delayed("now"), "y": y}, lambda t: since(t - 0.3), 2),
        "told late": Mistimed(
            {"late": _delayed("t"), "on": _switch(f"late >= {when}"), "y": y}, lambda t: since(t - 0.3), 2
        ),
    }[kind]


def wave(kind, cycles, phase=0.0):
    """The wave has so many cycles in a step."""
    frequency = cycles / TIME_STEP
    w = 2 * np.pi * frequency
    sine, y = {"type": "sine", "frequency": frequency, "phase": phase}, _integral("1 + s")

    def area(t):
        return (np.cos(phase) - np.cos(w * t + phase)) / w

    def total(t):
        return t + area(t)

    def time_on(t):
        return (np.floor(frequency * t) * 0.2 + np.clip(frequency * t % 1 - 0.2, 0, 0.2)) / frequency

    window = f"abs(({frequency} * t) % 1 - 0.3) < 0.1"
    return {
        "sine": Mistimed({"s": sine, "y": y}, total),
        "formula": Mistimed({"s": f"sin({w} * t + {phase})", "y": y}, total),
        "phase": Mistimed({"angle": _integral(f"{w}", initial=phase), "s": "sin(angle)", "y": y}, total),
        "tuned": Mistimed({"f": {"type": "step", "value": frequency}, "s": sine | {"frequency": "f"}, "y": y}, total),
        "squared": Mistimed(
            {"s": sine, "y": _integral("s * s")},
            lambda t: t / 2 - (np.sin(2 * (w * t + phase)) - np.sin(2 * phase)) / (4 * w),
        ),
        "delayed": Mistimed({"now": sine, "s": _delayed("now"), "y": y}, lambda t: t + area(np.maximum(t - 0.3, 0))),
        "late": Mistimed(
            {"s": sine, "on": {"type": "step", "when": 600}, "y": _integral("1 + on * s")},
            lambda t: t + area(np.maximum(t, 600)) - area(600),
            700,
        ),
        "pulses": Mistimed({"y": _integral(window)}, time_on, 30),
        "switched": Mistimed({"on": _switch(window), "y": _integral("on")}, time_on, 30),
    }[kind]


EVENTS = ("sawtooth", "square", "bounce", "release", "switch", "dial", "pulse", "second", "delayed", "told late")
WAVES = ("sine", "formula", "phase", "tuned", "squared", "delayed", "late", "pulses", "switched")
