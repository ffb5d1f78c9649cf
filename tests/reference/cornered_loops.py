"""Random loops with a corner or a jump, each as the keys of a diagram and as equations for SciPy.

A mass on a spring is driven towards a moving target by a PI controller. Its position is ``y``.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

KINDS = ("saturation", "dead zone", "lookup", "drag", "end stop", "detent", "switch", "late load")
TABLE = [-2, -0.3, 0.2, 2], [-1.5, -0.9, 0.6, 1.2]


@dataclass(frozen=True)
class CorneredLoop:
    kind: str
    kp: float
    ki: float
    damping: float
    size: float
    """Of the corner."""
    frequency: float
    time_step: float
    steps: int

    def diagram(self):
        size = self.size
        actuator = {
            "saturation": {"type": "saturation", "in": "c", "low": -size, "high": size},
            "dead zone": {"type": "dead_zone", "in": "c", "low": -size, "high": size},
            "lookup": {"type": "lookup", "in": "c", "x": TABLE[0], "y": TABLE[1]},
            "drag": f"c - {5 * size} * v * abs(v)",
            "end stop": f"c - 200 * max(y - {size / 3}, 0)",
            "detent": f"c + {size} * (y > 0.2)",
            "switch": {"type": "switch", "in": ["c", f"c + {size}"], "control": "y > 0.2"},
            "late load": f"c - {size} * (t > {3 + size})",
        }[self.kind]
        blocks = {
            "t": {"type": "time"},
            "c": {"type": "pid", "in": f"sin({self.frequency} * t) - y", "kp": self.kp, "ki": self.ki},
            "force": actuator,
            "v": {"type": "integrator", "in": f"force - {self.damping} * v - y"},
            "y": {"type": "integrator", "in": "v"},
        }
        return {"time_step": self.time_step, "blocks": blocks, "outputs": {"y": "y"}}

    def _force(self, t, c, y, v):
        size = self.size
        match self.kind:
            case "saturation":
                return min(max(c, -size), size)
            case "dead zone":
                return c - min(max(c, -size), size)
            case "lookup":
                return np.interp(c, *TABLE)
            case "drag":
                return c - 5 * size * v * abs(v)
            case "end stop":
                return c - 200 * max(y - size / 3, 0)
            case "late load":
                return c - size * (t > 3 + size)
        return c + size * (y > 0.2)

    def response(self):
        """``y`` at the start of each step."""

        def rates(t, x):
            y, v, integral = x
            error = np.sin(self.frequency * t) - y
            return v, self._force(t, self.kp * error + integral, y, v) - self.damping * v - y, self.ki * error

        times = np.arange(self.steps) * self.time_step
        return solve_ivp(rates, (0, times[-1]), [0, 0, 0], "DOP853", times, rtol=1e-9, atol=1e-11).y[0]


def random_cornered_loop(seed):
    rng = np.random.default_rng([seed, 2])
    kp, ki, damping, size, frequency = (10 ** rng.uniform([0, -1, -0.7, -0.5, -0.5], [1.3, 0, 0.5, 0.2, 0.5])).tolist()
    time_step = float(f"{10 ** rng.uniform(-2.5, -0.4):.2g}")
    return CorneredLoop(KINDS[seed % len(KINDS)], kp, ki, damping, size, frequency, time_step, round(20 / time_step))
