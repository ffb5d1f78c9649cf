"""Random control loops, each as the keys of a diagram and as transfer functions with exact answers of their own.

loop = random_loop(seed=0)
assert (lf.stability(lf.Diagram(**loop.diagram())).verdict == "stable") == loop.is_stable()

    r -> e -> outer -> c -> [inner] -> u -> delay -> first -> v -> delay -> second -> y -> delay -+
         ^-                    ^-                             |                                   |
         |                     '------------------------------'                                   |
         '----------------------------------------------------------------------------------------'

A `Loop` is described in its own unit of time, and its delays and periods are whole numbers of its ``tick``.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import integrate, linalg, optimize, signal

KINDS = ("continuous", "sampled", "multirate", "sampled", "mixed")
"""In the last, a sampled controller sets the target of an analogue inner loop."""
ALIASES = 300


@dataclass(frozen=True, eq=False)
class Part:
    """``b / a``, the highest power first: of z if it has a ``period`` in ticks, and otherwise of s."""

    b: np.ndarray
    a: np.ndarray
    period: int = 0
    pid: tuple | None = None
    """``kp``, ``ki``, ``kd`` and ``tf``, if it is made from those."""

    def __call__(self, point):
        return np.polyval(self.b, point) / np.polyval(self.a, point)

    def times(self, gain):
        pid = self.pid and (*(gain * each for each in self.pid[:3]), self.pid[3])
        return replace(self, b=gain * self.b, pid=pid)

    @cached_property
    def matrices(self):
        """The controllable canonical form."""
        b, a = np.pad(self.b, (len(self.a) - len(self.b), 0)) / self.a[0], self.a / self.a[0]
        order = len(a) - 1
        return np.vstack([-a[1:], np.eye(order)])[:order], np.eye(order, 1)[:, 0], b[1:] - b[0] * a[1:], b[0]


@dataclass(frozen=True, eq=False)
class Loop:
    seed: int
    kind: str
    tick: float
    outer: Part
    inner: Part | None
    first: Part
    second: Part
    delays: tuple
    """Before, between and after the two parts of the plant."""
    unit: float = 1.0
    """The loop's unit of time, in that of the diagram."""
    steps: int = 1
    """Of the diagram, in a tick."""

    @property
    def time_step(self):
        return self.tick * self.unit / self.steps

    @property
    def period(self):
        """In ticks. It is one if nothing is sampled."""
        return math.lcm(self.outer.period or 1, (self.inner and self.inner.period) or 1)

    def diagram(self):
        """The keys of ``lf.Diagram``, with the input ``r``, the output ``y`` and the wires of the sketch above."""
        return _Writer(self).keys()

    def loop_gain(self, w):
        """Cut at ``c``, in radians for the loop's own unit of time. A loop with two rates has none."""
        w = np.asarray(w, float)
        if not self.outer.period:
            return self.outer(1j * w) * self._plant(1j * w)
        T = self.outer.period * self.tick
        z = np.exp(1j * w * T)
        if self.inner is None:
            A, B, C, late = self._pulse_plant
            states = np.linalg.solve(z[..., None, None] * np.eye(len(A)) - A, (B[0] + B[1] / z[..., None])[..., None])
            return self.outer(z) * (states[..., 0] @ C) / z**late
        s = 1j * (w[..., None] + 2 * np.pi / T * np.arange(-ALIASES, ALIASES + 1))  # Poisson's summation formula.
        return self.outer(z) * (1 - 1 / z) / T * (self._plant(s) / s).sum(axis=-1)

    def _plant(self, s):
        """From ``c`` round to what is taken from ``r``, with an analogue inner loop closed."""
        before, between, after = (np.exp(-s * self.tick * delay) for delay in self.delays)
        forward = self.first(s) * before
        if self.inner is not None:
            forward = self.inner(s) * forward / (1 + self.inner(s) * forward)
        return forward * between * self.second(s) * after

    @cached_property
    def _chain(self):
        """Both parts of the plant with no delay between them: A, B, and the rows that give ``v`` and ``y``."""
        (A1, B1, C1, _), (A2, B2, C2, D2) = self.first.matrices, self.second.matrices
        A = linalg.block_diag(A1, A2)
        A[len(A1) :, : len(A1)] = np.outer(B2, C1)
        return A, np.r_[B1, 0 * B2], np.r_[C1, 0 * C2], np.r_[D2 * C1, C2]

    def _held(self, ticks):
        A, B, _, C = self._chain
        Ad, Bd, *_ = signal.cont2discrete((A, B[:, None], C[None], np.zeros((1, 1))), ticks * self.tick)
        return Ad, Bd[:, 0]

    @cached_property
    def _pulse_plant(self):
        """With all delays moved to the input: Åström and Wittenmark, Computer-Controlled Systems, section 2.3."""
        late, fraction = divmod(sum(self.delays), self.outer.period)
        (A0, B0), (A1, B1) = self._held(self.outer.period - fraction), self._held(fraction)
        return A0 @ A1, (B0, A0 @ B1), self._chain[3], late

    def multipliers(self, outer=1.0, inner=1.0, fed_back=1.0):
        """The poles over a period, if all controllers are sampled, with factors on ``c``, ``u`` and ``v`` fed back."""
        (A, B), (_, _, to_v, to_y) = self._held(1), self._chain
        controllers = [(self.outer, outer), *([(self.inner, inner)] if self.inner else [])]
        sizes = [len(A), self.delays[0], sum(self.delays[1:]), *(len(part.a) - 1 for part, _ in controllers)]
        x, commands, readings, *states = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        commands, readings, held = list(commands), list(readings), [None] * len(controllers)
        for tick in range(self.period):
            readings.append(to_y @ x)
            error = -readings.pop(0)
            for i, (part, factor) in enumerate(controllers):
                if tick % part.period == 0:
                    F, G, H, J = part.matrices
                    held[i], states[i] = factor * (H @ states[i] + J * error), F @ states[i] + np.outer(G, error)
                error = held[i] - fed_back * to_v @ x
            commands.append(held[-1])
            x = A @ x + np.outer(B, commands.pop(0))
        return np.linalg.eigvals(np.vstack([x, *commands, *readings, *states]))

    @cached_property
    def _nyquist_curve(self):
        top = np.pi / (self.outer.period * self.tick) if self.outer.period else 300.0
        w = np.geomspace(1e-4, top, 500 if self.kind == "mixed" else 2000)
        curve = self.loop_gain(w)
        for _ in range(10):  # Until no step turns by much, about the origin or about -1.
            turns = np.abs(np.angle(curve[1:] / curve[:-1])) + np.abs(np.angle((1 + curve[1:]) / (1 + curve[:-1])))
            middles = ((w[1:] + w[:-1]) / 2)[(turns > 0.5) & (np.abs(curve[1:]) > 1e-4 * np.abs(curve).min().clip(1))]
            order = np.argsort(np.r_[w, middles])
            w, curve = np.r_[w, middles][order], np.r_[curve, self.loop_gain(middles)][order]
        return w, curve

    def _roots(self, function, among):
        w, curve = self._nyquist_curve
        changes = np.flatnonzero((function(curve[1:]) * function(curve[:-1]) < 0) & among(curve[1:]))
        return np.array([optimize.brentq(lambda w: function(self.loop_gain(w)), w[i], w[i + 1]) for i in changes])

    @cached_property
    def _real_crossings(self):
        return self._roots(np.imag, lambda L: (L.real < -5e-3) & (L.real > -200))

    @cached_property
    def _winding_curve(self):
        """With its crossings of the negative axis, so that it passes any point there on the right side."""
        (w, curve), crossings = self._nyquist_curve, self._real_crossings
        return np.r_[curve, self.loop_gain(crossings)][np.argsort(np.r_[w, crossings])]

    @cached_property
    def edges(self):
        """The factors on ``c`` from 1/100 to 100 that put a pole on the edge of stability, for a single rate."""
        L = self.loop_gain(np.r_[self._real_crossings, 1e-13, self._nyquist_curve[0][-1:] if self.outer.period else []])
        factors = -1 / L.real[np.abs(L.imag) < 1e-2 * np.abs(L)]
        return np.sort(factors[(factors > 0.01) & (factors < 100)])

    @cached_property
    def phase_margins(self):
        """In degrees, and the frequency of each, for a single rate."""
        w = self._roots(lambda L: np.abs(L) - 1, np.isfinite)
        return np.degrees(np.angle(-self.loop_gain(w))), w

    def is_stable(self, outer=1.0, inner=1.0):
        """With factors on ``c`` and, if it is sampled, on ``u``."""
        if self.kind in ("sampled", "multirate"):
            return bool(np.abs(self.multipliers(outer, inner)).max() < 1)
        # Nyquist's criterion. An inner loop is stable by design, and hides the poles of what it holds.
        poles = np.concatenate([np.roots(part.a) for part in (self.second, *([] if self.inner else [self.first]))])
        integrators = (poles == 0).sum() + bool(self.outer.pid and self.outer.pid[1])
        phase = np.unwrap(np.angle(1 + outer * self._winding_curve))
        return round((phase[-1] - phase[0] - integrators * np.pi / 2) / np.pi) == (poles.real > 0).sum()

    def step_response(self, ticks):
        """``y`` at the start of each of the diagram's steps over so many ticks, for ``r = 1``, by SciPy's DOP853."""
        parts = {"outer": self.outer, "inner": self.inner, "first": self.first, "second": self.second}
        parts = {name: part for name, part in parts.items() if part}
        moving = [name for name, part in parts.items() if not part.period]
        ends = np.cumsum([len(parts[name].a) - 1 for name in moving])
        stored = {name: np.zeros(len(part.a) - 1) for name, part in parts.items() if part.period}
        pieces, held = [], {}
        before, between, after = self.delays

        def wire(name, tick, t, x=None):
            """What a part puts out, at the time ``t`` within a tick. ``x`` is the state, if that tick is under way."""
            if tick < 0:
                return 0.0
            if parts[name].period:
                return held[name, tick - tick % parts[name].period]
            _, _, C, D = parts[name].matrices
            own = np.split(pieces[tick](t) if x is None else x, ends)[moving.index(name)]
            return C @ own + (D * entering(name, tick, t, x) if D else 0.0)

        def entering(name, tick, t, x):
            def late(source, delay):
                return wire(source, tick - delay, t, None if delay else x)

            if name == "outer":
                return 1 - late("second", after)
            if name == "inner":
                return late("outer", 0) - late("first", 0)
            return late("inner" if self.inner else "outer", before) if name == "first" else late("first", between)

        def rates(t, x, tick):
            own = zip(moving, np.split(x, ends), strict=False)
            drives = ((parts[name].matrices, state, entering(name, tick, t, x)) for name, state in own)
            return np.concatenate([A @ state + B * u for (A, B, _, _), state, u in drives])

        x, times, y = np.zeros(ends[-1]), np.arange(self.steps) * self.tick / self.steps, []
        for tick in range(ticks):
            for name in (name for name in stored if tick % parts[name].period == 0):
                (A, B, C, D), u = parts[name].matrices, entering(name, tick, 0.0, x)
                held[name, tick], stored[name] = C @ stored[name] + D * u, A @ stored[name] + B * u
            options = {"dense_output": True, "args": (tick,), "rtol": 1e-11, "atol": 1e-13}
            solution = integrate.solve_ivp(rates, (0, self.tick), x, "DOP853", **options)
            pieces.append(solution.sol)
            x = solution.y[:, -1]
            y += [wire("second", tick, t) for t in times]
        return np.array(y)


def _plant_part(rng, shapes):
    rate, damping = 10 ** rng.uniform(-0.5, 0.5), 10 ** rng.uniform(-2, -0.3)
    b, a = {
        "lag": ([rate], [1, rate]),
        "integrator": ([rate], [1, 0]),
        "servo": ([rate], [1, rate, 0]),
        "resonance": ([9 * rate**2], [1, 6 * damping * rate, 9 * rate**2]),
        "stiff": ([30 * rate**2], np.poly([-rate, -30 * rate])),
        "inverse response": ([-rate / 2, rate**2], np.poly([-rate, -rate])),
        "butterworth": signal.butter(5, 3 * rate, analog=True),
        "unstable": ([rate], [1, -rate / 10]),
    }[rng.choice(shapes)]
    return Part(np.array(b, float), np.array(a, float))


def _controller(rng, period, tick, shapes):
    shape, T = rng.choice(shapes), period * tick
    if shape == "gain":
        return Part(np.ones(1), np.ones(1), period)
    if shape == "lead":
        zero, pole = -(10 ** rng.uniform(-0.5, 0.3)), -(10 ** rng.uniform(0, 1))
        if not period:
            return Part(np.array([1, -zero]), np.array([1, -pole]))
        late = np.zeros(rng.choice([0, 0, 1, 3]))  # Periods that the computation takes.
        return Part(np.array([1, -np.exp(zero * T)]), np.r_[1, -np.exp(pole * T), late], period)
    kp, ki, kd, tf = 1.0, 10 ** rng.uniform(-1.5, -0.7), rng.uniform(0.1, 0.5) * (shape == "pid"), rng.uniform(0.1, 0.3)
    top, bottom = (np.poly1d([1, -1]), np.poly1d([T, 0])) if period else (np.poly1d([1, 0]), np.poly1d([1]))  # Of s.
    b, a = kp * top + ki * bottom, top
    if kd:
        b, a = b * (tf * top + bottom) + kd * top * top, a * (tf * top + bottom)
    return Part(b.coeffs.astype(float), a.coeffs.astype(float), period, (kp, ki, kd, tf))


def _first_edge(loop):
    """The least factor on ``c``, from 1/100 to 100, at which the verdict changes, or None."""
    if loop.kind != "multirate":
        changing = (edge for edge in loop.edges if loop.is_stable(edge * 0.99) != loop.is_stable(edge * 1.01))
        return next(changing, None)
    factors = np.geomspace(0.01, 100, 9)
    verdicts = [loop.is_stable(factor) for factor in factors]
    if not (changes := np.flatnonzero(np.diff(verdicts))).size:
        return None
    return optimize.brentq(lambda k: np.abs(loop.multipliers(k)).max() - 1, *factors[changes[0] :][:2], rtol=1e-3)


def _draft(rng, seed, kind):
    tick, period = 10 ** rng.uniform(-1.7, -0.8), int(rng.choice([1, 1, 2, 3, 4, 7, 10]))
    delays = tuple(int(rng.integers(1, 13)) * (rng.random() < 0.4) for _ in range(3))
    shapes = ["lag", "integrator", "servo", "resonance", "resonance", "stiff", "inverse response", "butterworth"]
    first, second, inner = _plant_part(rng, ["lag", "lag", "stiff", "unstable"]), _plant_part(rng, shapes), None
    if kind in ("multirate", "mixed") or (kind == "continuous" and rng.random() < 0.3):
        fast = int(rng.integers(1, 4)) * (kind == "multirate")
        period = int(rng.choice([2 * fast, 3 * fast, 5 * fast, fast + 1])) if fast else period
        first, inner = _plant_part(rng, ["lag", "stiff", "servo"]), _controller(rng, fast, tick, ["gain", "lead", "pi"])
        alone = Loop(seed, "sampled" if fast else "continuous", tick, inner, None, first, _UNITY, (delays[0], 0, 0))
        inner = inner.times(min(_first_edge(alone) or 6, 6) * rng.uniform(0.2, 0.6))
        if not replace(alone, outer=inner).is_stable():
            return _draft(rng, seed, kind)
    outer = _controller(rng, period * (kind != "continuous"), tick, ["gain", "lead", "pi", "pid"])
    return Loop(seed, kind, tick, outer, inner, first, second, delays)


_UNITY = Part(np.ones(1), np.ones(1))


@cache
def random_loop(seed):
    """With a gain 3% to 25% either side of an edge, and a unit of time from a microsecond to a day."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    while (edge := _first_edge(loop := _draft(rng, seed, kind))) is None:
        pass
    outer = loop.outer.times(edge * rng.uniform(1.03, 1.25) ** rng.choice([-1, 1]))
    return replace(loop, outer=outer, unit=10 ** rng.uniform(-6, 5), steps=int(rng.choice([1, 1, 2, 5])))


@cache
def random_cascade(seed):
    """Both controllers run at one rate, and the outer one has an integrator, which hides the inner loop at rest."""
    rng = np.random.default_rng([seed, 2])
    while True:
        loop = _draft(rng, seed, "multirate")
        loop = replace(loop, outer=_controller(rng, loop.inner.period, loop.tick, ["pi", "pid"]))
        if edge := _first_edge(loop):
            outer = loop.outer.times(edge * rng.uniform(0.1, 1.2))
            return replace(loop, outer=outer, unit=10 ** rng.uniform(-6, 5), steps=int(rng.choice([1, 2, 5])))


def with_inner_measurement(keys, dead_zone=False):
    """A cascade's diagram with the wire ``fed_back``, and perhaps a dead zone ahead of the inner controller."""
    blocks = keys["blocks"] | {"fed_back": {"type": "gain", "in": "v", "gain": 1}, "inner_error": "c - fed_back"}
    if dead_zone:
        blocks["inner_error"] = {"type": "dead_zone", "in": "c - fed_back", "low": -0.1, "high": 0.1}
    return keys | {"blocks": blocks}


class _Writer:
    """Draws a loop with a random choice of blocks. The choice depends on its seed alone."""

    def __init__(self, loop):
        self.loop, self.rng, self.blocks = loop, np.random.default_rng([loop.seed, 1]), {}

    def keys(self):
        loop, (before, between, after) = self.loop, self.loop.delays
        self.blocks["e"] = {"type": "sum", "in": ["r", "-" + self.delayed("measured", "y", after)]}
        command = self.controller("c", "e", loop.outer)
        if loop.inner:
            self.blocks["inner_error"] = "c - v"
            command = self.controller("u", "inner_error", loop.inner)
        self.continuous("v", self.delayed("pipe", self.passing("actuator", command), before), loop.first)
        self.continuous("y", self.delayed("belt", "v", between), loop.second)
        return {"time_step": loop.time_step, "inputs": {"r": 1}, "blocks": self.blocks, "outputs": {"y": "y"}}

    def add(self, name, kind, source, **keys):
        self.blocks[name] = {"type": kind, "in": source, **keys}
        return name

    def time(self, ticks):
        return ticks * self.loop.steps * self.loop.time_step

    def delayed(self, name, source, ticks):
        return self.add(name, "transport_delay", source, duration=self.time(ticks)) if ticks else source

    def passing(self, name, source):
        """Now and then, a block that is not linear but passes all signals of a moderate size."""
        kind = self.rng.choice(["saturation", "lookup", "quantiser", "rate_limit", *[""] * 46])
        period = (self.loop.inner or self.loop.outer).period
        if kind == "rate_limit":  # It is a hold as well, which only a held signal does not notice.
            keys = {"rise": 1e12 / self.loop.unit, "sample_time": self.time(period)}
            return self.add(name, "rate_limit", source, **keys) if period else source
        keys = {"saturation": {"low": -1e12, "high": 1e12}, "lookup": {"x": [-1e4, 1e4], "y": [-1e4, 1e4]}}
        keys["quantiser"] = {"interval": 1e-13}
        return self.add(name, str(kind), source, **keys[kind]) if kind else source

    def controller(self, name, source, part):
        sampled, unit = {"sample_time": self.time(part.period)} if part.period else {}, self.loop.unit
        if part.pid:
            kp, ki, kd, tf = part.pid
            return self.add(name, "pid", source, kp=kp, ki=ki / unit, kd=kd * unit, tf=tf * unit, **sampled)
        if len(part.a) == 1:
            if sampled and self.rng.random() < 0.5:
                source, sampled = self.add(f"{name}_held", "sample_hold", source, period=sampled["sample_time"]), {}
            return self.add(name, "gain", source, gain=part.b[0], **sampled)
        if not sampled:
            return self.continuous(name, source, part)
        if late := len(part.a) - len(part.b):
            source = self.add(f"{name}_late", "delay", source, steps=late, **sampled)
        b, a = part.b, part.a[: len(part.b)]
        form = self.rng.choice(["polynomials", "sections", "matrices", "diagram"])
        if form == "diagram":
            blocks = {"w": f"e - {a[1]} * old", "old": {"type": "delay", "in": "w"}}
            inside = {"inputs": {"e": 1}, "blocks": blocks, "outputs": {"out": f"{b[0]} * w + {b[1]} * old"}}
            self.add(f"{name}_law", "diagram", {"e": source}, use=inside, **sampled)
            return self.add(name, "gain", f"{name}_law.out", gain=1)
        keys = {"polynomials": {"b": b, "a": a}, "sections": {"sos": [[*b, 0, *a, 0]]}}
        keys["matrices"] = dict(zip("ABCD", signal.tf2ss(b, a), strict=True))
        return self.add(name, "filter", source, **keys[form], **sampled)

    def continuous(self, name, source, part):
        form, unit = self.rng.choice(["polynomials", "matrices", "integrators"]), self.loop.unit
        A, B, C, D = part.matrices
        if form == "polynomials":
            b, a = (each * unit ** np.arange(len(each))[::-1] for each in (part.b, part.a))
            return self.add(name, "continuous_filter", source, b=b, a=a)
        if form == "matrices":
            scales = 10 ** self.rng.uniform(-6, 6, len(A))
            keys = {"A": A * scales[:, None] / scales / unit, "B": (B * scales / unit)[:, None], "C": [C / scales]}
            return self.add(name, "continuous_filter", source, **keys, D=D)
        states = [f"{name}_{i}" for i in range(len(A))]

        def weighted(weights):
            terms = zip(weights, [*states, source], strict=True)
            return " + ".join(f"{weight} * {wire}" for weight, wire in terms if weight)

        for state, row in zip(states, np.c_[A, B] / unit, strict=True):
            self.add(state, "integrator", weighted(row))
        self.blocks[name] = weighted([*C, D])
        return name
