"""What a target's arithmetic does to a diagram: to its coefficients, and to its outputs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from lagflow.analysis.linear.converged_gains import stationary
from lagflow.analysis.linear.signal_flow import SignalFlow
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.rewriting import rebuilt
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import main_outputs
from lagflow.runtime.engine import Engine
from lagflow.runtime.precision import in_precision
from lagflow.runtime.precision.formats import SIGNIFICANT_BITS, WORD_BITS, Ranges, input_ranges, rounded
from lagflow.runtime.precision.sum_networks import NoNetwork, network_of
from lagflow.runtime.program import Program
from lagflow.runtime.simulation import program_for
from lagflow.support.errors import DiagramError, SimulationError
from lagflow.support.locks import cached_property

from .noise_prediction import COEFFICIENTS, Noise, Predictor

ENOUGH_DIGITS = 3
LONGEST_WORD = 48
"""Beyond it, float64 can no longer tell the rounding from its own."""
MEASURED_STEPS, START_STEPS, MOST_MEASURED_STEPS = 2000, 30, 2**20


def with_rounded_gains(precision: str, flow: SignalFlow) -> SignalFlow:
    """Each coefficient that multiplies a signal, as the target holds it."""
    bits = SIGNIFICANT_BITS[precision]

    def change(value: Value, args: list[Value]) -> Value | None:
        if value.op not in ("mul", "matmul", "div") or value not in flow.signals:
            return None
        if value.op == "div" and precision in WORD_BITS and value.args[1] not in flow.signals:
            return args[0] * rounded(1 / args[1], bits)
        pairs = zip(value.args, args, strict=True)
        return rebuilt(value, [new if old in flow.signals else rounded(new, bits) for old, new in pairs])

    return flow.changed(change) if bits < 53 else flow


@dataclass(frozen=True, eq=False)
class Rounding:
    """The error that a precision leaves in the outputs, for white inputs that are uniform within their ranges.

    `stability` gives it as ``report.rounding``.

    Attributes
    ----------
    precision : str
        The arithmetic.
    noise, signal : mapping of str to ndarray
        For each entry of each output, the root mean square of its error and of the output itself. The error includes
        that of the rounded coefficients. It is infinite if it grows without limit.
    causes : mapping of str to float
        The share of the noise's power that each block makes in the worst entry, the largest first. An input stands for
        its own rounding, and ``(coefficients)`` for theirs.
    measured : bool
        Whether the noise comes from a seeded run and not from theory, as it does if the diagram is not linear or has
        gains that vary or no input, or if a filter's start leaves few digits. There are then no ``causes``.
    can_overflow : bool
        In fixed point, whether rounding errors may grow until a word overflows.

    Examples
    --------
    >>> rounding = lf.stability(lf.load("kalman_filter", stationary=True), precision="fixed16").rounding
    >>> round(rounding.digits), rounding.word_length
    (4, 13)
    """

    precision: str
    noise: Mapping[str, Array]
    signal: Mapping[str, Array]
    causes: Mapping[str, float]
    measured: bool = False
    can_overflow: bool = False
    _search: Callable[[], int | None] | None = field(default=None, repr=False)
    _swamped: frozenset[str] = field(default=frozenset(), repr=False)

    @property
    def digits(self) -> float:
        """How many decimal digits of the worst output are right."""
        return min((_digits(self.signal[name] ** 2, noise**2) for name, noise in self.noise.items()), default=math.inf)

    @cached_property
    def word_length(self) -> int | None:
        """The fewest bits of a word, or of a float's significand, that are stable and leave three digits.

        It is worked out on first use. None if 48 do not, or if theory does not apply.
        """
        return self._search() if self._search else None

    def sentences(self) -> Iterator[str]:
        """The same in words."""
        if not self.noise:
            yield f"The rounding noise in {self.precision} is unknown: a run on random inputs fails in double too."
        for name, noise in self.noise.items():
            if np.isfinite(noise).all():
                shown = max(_digits(self.signal[name] ** 2, noise**2), 0)
                left = f"which leaves {shown:.1f} digits" if shown < math.inf else "which is none"
                how = "measured" if self.measured else "predicted"
                yield f"In {self.precision}, the rounding noise in {name} is {noise.max():.2g} ({how}), {left}."
            else:
                yield f"In {self.precision}, the rounding errors in {name} do not die away."
        if causes := [f"{share:.0%} from {name}" for name, share in list(self.causes.items())[:4] if share >= 0.005]:
            yield f"Its power is {', '.join(causes).replace(COEFFICIENTS, 'the rounded coefficients')}."
        if self.can_overflow:
            yield "No scaling can rule out that they overflow a word."

    def word_length_sentence(self) -> str:
        """The ``word_length`` in words. It takes several more predictions, so a report leaves it out."""
        kind = "words" if self.precision in WORD_BITS else "significands"
        if self.word_length:
            return f"For {ENOUGH_DIGITS} digits, this realization needs {kind} of {self.word_length} bits."
        if self._search:
            return f"No {kind} of up to {LONGEST_WORD} bits leave {ENOUGH_DIGITS} digits in this realization."
        return "The word length is known only for a linear diagram with constant gains, whose response dies away."

    def to_dict(self) -> dict[str, Any]:
        """The attributes by name, with ``digits`` and ``word_length``."""
        return {
            "precision": self.precision,
            "noise": self.noise,
            "signal": self.signal,
            "causes": self.causes,
            "measured": self.measured,
            "can_overflow": self.can_overflow,
            "digits": self.digits,
            "word_length": self.word_length,
        }


def _digits(signal: Array, noise: Array) -> float:
    """From mean squares. An entry that is zero on paper is judged against the largest."""
    signal = np.where(signal > 0, signal, signal.max(initial=0.0))
    with np.errstate(all="ignore"):
        digits = np.where(noise == 0, math.inf, np.log10(signal / noise) / 2)
    return float(np.nan_to_num(digits, nan=-math.inf, posinf=math.inf, neginf=-math.inf).min(initial=math.inf))


def _by_output(program: Program, squares: Array) -> dict[str, Array]:
    ends = np.cumsum([value.size for value in program.outputs.values()], dtype=int)
    return dict(zip(program.outputs, np.split(np.sqrt(squares), ends), strict=False))


def rounding(
    diagram: Diagram, precision: str, ranges: Ranges, outputs: list[str] | None = None, is_stable: bool = False
) -> Rounding:
    """An input with no range has the range one. ``is_stable`` is the verdict of the rounded poles."""
    outputs = main_outputs(diagram) if outputs is None else outputs
    program, converged = program_for(diagram, outputs), None if precision in WORD_BITS else stationary(diagram)
    inputs = {name: value for name, value in program.inputs.items() if name not in program.feeds}
    sizes = input_ranges(inputs, ranges, 1)
    try:
        network = network_of(program_for(converged, outputs) if converged else program)
    except NoNetwork:
        if precision in WORD_BITS:
            raise
        longest = max((memory.slots * max(memory.node.every, 1) for memory in program.memories), default=0)
        return _measured(program, precision, sizes, max(MEASURED_STEPS, 8 * longest))
    if converged and precision == "float":
        # A wide prior can use up all digits before the gains converge.
        start = _measured(program, precision, sizes, START_STEPS + diagram.params.get("lag", 0))
        if start.digits < ENOUGH_DIGITS:
            return start
    found = _predicted(Predictor(network, np.concatenate([np.zeros(0), *sizes.values()])), program, precision)
    if is_stable and precision not in WORD_BITS and not found.measured and found.digits == -math.inf:
        return _measured(program, precision, sizes, MOST_MEASURED_STEPS)  # It does die away, but too slowly to sum.
    return found


def _predicted(predictor: Predictor, program: Program, precision: str) -> Rounding:
    is_fixed, bits = precision in WORD_BITS, WORD_BITS.get(precision, SIGNIFICANT_BITS[precision])
    # float64 cannot round to its own length, but from a shorter one the noise halves with each bit.
    tried = min(bits, LONGEST_WORD - 8)
    noise = predictor.noise(tried, is_fixed)
    search = partial(_word_length, predictor, is_fixed, tried, noise) if predictor.on_paper else None
    if noise is None:
        infinite = _by_output(program, np.full(len(predictor.exact.leaving), math.inf))
        return Rounding(precision, infinite, infinite, {}, False, is_fixed, search)
    if not predictor.exact.entering and noise.is_safe:
        return _without_inputs(program, precision, noise.steps, search)
    shares = {}
    if noise.total.any():
        worst = (noise.total / np.where(noise.signal > 0, noise.signal, noise.signal.max() or 1)).argmax()
        powers = {name: float(power[worst]) for name, power in noise.by_block.items() if power[worst] > 0}
        shares = {name: powers[name] / sum(powers.values()) for name in sorted(powers, key=lambda name: -powers[name])}
    levels = _by_output(program, noise.total * 4.0 ** (tried - bits)), _by_output(program, noise.signal)
    swamped = noise.swamped if tried == bits else frozenset()
    return Rounding(precision, *levels, shares, False, not noise.is_safe, search, swamped)


def _without_inputs(program: Program, precision: str, steps: int, search: Callable[[], int | None] | None) -> Rounding:
    """Signals that settle make errors that are not white: a state sticks once its step is under half its last bit."""
    found = _measured(program, precision, {}, min(max(steps, MEASURED_STEPS), MOST_MEASURED_STEPS))

    def word_length() -> int | None:
        if not (search and (stable := search())):
            return None
        spare = max(min((found.digits - ENOUGH_DIGITS) / math.log10(2), 53), -LONGEST_WORD)
        bits = max(stable, WORD_BITS.get(precision, SIGNIFICANT_BITS[precision]) - math.floor(spare))
        return bits if bits <= LONGEST_WORD else None

    return replace(found, _search=word_length)


def _word_length(predictor: Predictor, is_fixed: bool, bits: int, noise: Noise | None) -> int | None:
    """A search between a length that is too short and one that is enough. Each bit is worth 0.3 digits."""
    too_short, enough = 3, LONGEST_WORD + 1
    while True:
        digits = -math.inf if noise is None else _digits(noise.signal, noise.total)
        too_short, enough = (too_short, bits) if digits >= ENOUGH_DIGITS else (bits, enough)
        if enough - too_short <= 1:
            return enough if enough <= LONGEST_WORD else None
        if math.isfinite(digits):
            bits += math.ceil((ENOUGH_DIGITS - digits) / math.log10(2))
        else:
            bits = (too_short + enough) // 2 if enough <= LONGEST_WORD else LONGEST_WORD
        bits = min(max(bits, too_short + 1), enough - 1)
        try:
            noise = predictor.noise(bits, is_fixed)
        except DiagramError:
            noise = None


def _measured(program: Program, precision: str, sizes: Mapping[str, Array], steps: int) -> Rounding:
    """From a run. float64 has nothing finer to be compared with, so it gets the noise of float, scaled down."""
    steps, random = min([steps, *map(len, program.feeds.values())]), np.random.default_rng(0)
    inputs = {
        name: (size * random.uniform(-1, 1, (steps, len(size)))).reshape(steps, *program.inputs[name].shape)
        for name, size in sizes.items()
    }

    def run(version: Program) -> Array:
        engine = Engine(version, "numpy" if steps < 2 * START_STEPS else "compiled")
        outputs = engine.run(engine.workspace(), inputs, steps).values()
        return np.hstack([np.zeros((steps, 0)), *(each.reshape(steps, -1) for each in outputs)])

    try:
        exact = run(program)
    except SimulationError:
        return Rounding(precision, {}, {}, {}, True)
    try:
        tried = "float" if precision == "double" else precision
        error = run(in_precision(program, tried, sizes)) - exact
        error *= 2.0 ** (SIGNIFICANT_BITS[tried] - SIGNIFICANT_BITS[precision])
    except SimulationError:
        error = np.full_like(exact, math.inf)
    with np.errstate(all="ignore"):
        noise, signal = (_by_output(program, (each**2).mean(axis=0)) for each in (error, exact))
    return Rounding(precision, noise, signal, {}, True)
