"""What a target's arithmetic does to a diagram: to its coefficients, and to its outputs."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from lagflow.analysis.linear.converged_gains import stationary
from lagflow.analysis.linear.signal_flow import SignalFlow
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.rewriting import rebuilt
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import main_outputs
from lagflow.runtime.precision.fixed_point_scaling import scaled
from lagflow.runtime.precision.float32_counters import all_values
from lagflow.runtime.precision.formats import SIGNIFICANT_BITS, WORD_BITS, Scaling, rounded
from lagflow.runtime.precision.network_building import network_of
from lagflow.runtime.precision.sum_networks import NoNetwork
from lagflow.runtime.precision.word_layout import laid_out
from lagflow.runtime.program import Program
from lagflow.runtime.simulation import program_for, program_to_scale
from lagflow.support.errors import DiagramError

from .dead_bands import in_fixed_point, in_floats
from .measured_noise import START_STEPS, by_output, measured
from .noise_prediction import Noise, Predictor
from .rounding_report import ENOUGH_DIGITS, LONGEST_WORD, Bounds, Rounding, digits_left

MEASURED_STEPS, MOST_MEASURED_STEPS = 2000, 2**20
MEASURED_RESPONSES = 30
"""A run so many times as long as the impulse response finds the noise to within about half a decibel."""
MOST_MEASURED_NUMBERS = 10**8
"""Registers times steps, which take a second or so."""


def wide_blocks_of(diagram: Diagram, precision: str, scaling: Scaling, outputs: list[str] | None) -> set[str]:
    if precision != "fixed16":
        return set()
    program = program_to_scale(diagram, scaling, main_outputs(diagram) if outputs is None else outputs)
    return laid_out(program, precision, replace(scaling, default_range=1))[0].wide_blocks


def with_rounded_gains(precision: str, wide: Collection[str], flow: SignalFlow) -> SignalFlow:
    """Each coefficient that multiplies a signal, as the target holds it."""

    def change(value: Value, args: list[Value]) -> Value | None:
        if value.op not in ("mul", "matmul", "div") or value not in flow.signals:
            return None
        node = flow.origins.get(value)
        bits = SIGNIFICANT_BITS["fixed32" if node and node.path in wide else precision]
        if value.op == "div" and precision in WORD_BITS and value.args[1] not in flow.signals:
            return args[0] * rounded(1 / args[1], bits)
        pairs = zip(value.args, args, strict=True)
        return rebuilt(value, [new if old in flow.signals else rounded(new, bits) for old, new in pairs])

    return flow.changed(change) if precision != "double" else flow


def rounding(
    diagram: Diagram, precision: str, scaling: Scaling, outputs: list[str] | None = None, is_stable: bool = False
) -> Rounding:
    """An input with no range has the range one. ``is_stable`` is the verdict of the rounded poles."""
    outputs = main_outputs(diagram) if outputs is None else outputs
    program, scaling = program_to_scale(diagram, scaling, outputs), replace(scaling, default_range=1)
    converged = None if precision in WORD_BITS else stationary(diagram)
    inputs = {name: value for name, value in program.inputs.items() if name not in program.feeds}
    sizes = scaling.input_ranges(inputs)
    network, words = None, None
    if precision in WORD_BITS:
        network, ranges = laid_out(program, precision, scaling)
        words = None if network.is_linear else scaled(network, WORD_BITS[precision], ranges)
    else:
        with contextlib.suppress(NoNetwork):
            network = network_of(program_for(converged, outputs) if converged else program)
    if network is None or not network.is_linear:
        longest = max((memory.slots * max(memory.node.every, 1) for memory in program.memories), default=0)
        return measured(program, precision, sizes, max(MEASURED_STEPS, 8 * longest), words)
    if converged and precision == "float":
        # A wide prior can use up all digits before the gains converge.
        start = measured(program, precision, sizes, START_STEPS + diagram.params.get("lag", 0))
        if start.digits < ENOUGH_DIGITS:
            return start
    found = _predicted(Predictor(network, np.concatenate([np.zeros(0), *sizes.values()])), program, precision, sizes)
    if is_stable and precision not in WORD_BITS and not found.measured and found.digits == -math.inf:
        return measured(program, precision, sizes, MOST_MEASURED_STEPS)  # It does die away, but too slowly to sum.
    return found


def _predicted(predictor: Predictor, program: Program, precision: str, sizes: Mapping[str, Array]) -> Rounding:
    is_fixed, bits = precision in WORD_BITS, _bits(precision)
    # float64 cannot round to its own length, but from a shorter one the noise halves with each bit.
    tried = min(bits, LONGEST_WORD - 8)
    noise = predictor.noise(tried, is_fixed)
    search = partial(_word_length, predictor, is_fixed, tried, noise) if predictor.on_paper else None
    if noise is None:
        infinite = by_output(program, np.full(len(predictor.exact.leaving), math.inf))
        return Rounding(precision, infinite, infinite, {}, False, is_fixed, search)
    found = Rounding(
        precision,
        noise=by_output(program, np.sqrt(noise.total) * 2.0 ** (tried - bits)),
        signal=by_output(program, np.sqrt(noise.signal)),
        causes=_shares(noise),
        can_overflow=noise.words is not None and not noise.words.is_safe,
        _search=search,
        _swamped=noise.swamped if tried == bits else frozenset(),
        _bound=partial(_bounds, predictor, program, precision, noise),
    )
    has_inputs = bool(predictor.exact.entering)
    if has_inputs and (noise.is_white or tried < bits):
        return found
    return _from_a_run(found, program, sizes, noise) if has_inputs or not found.can_overflow else found


def _bits(precision: str) -> int:
    return WORD_BITS.get(precision, SIGNIFICANT_BITS[precision])


def _shares(noise: Noise) -> dict[str, float]:
    if not noise.total.any():
        return {}
    worst = (noise.total / np.where(noise.signal > 0, noise.signal, noise.signal.max() or 1)).argmax()
    powers = {name: float(power[worst]) for name, power in noise.by_block.items() if power[worst] > 0}
    return {name: powers[name] / sum(powers.values()) for name in sorted(powers, key=lambda name: -powers[name])}


def _bounds(predictor: Predictor, program: Program, precision: str, noise: Noise) -> Bounds:
    if noise.words:
        band = in_fixed_point(predictor.exact, noise.words, noise.response)
    else:
        divides = any(value.op == "div" for value in all_values(program))
        band = in_floats(predictor.exact, precision, divides, predictor.ranges, noise.response)
    return Bounds(*(by_output(program, each) for each in band))


def _from_a_run(predicted: Rounding, program: Program, sizes: Mapping[str, Array], noise: Noise) -> Rounding:
    """For errors that are not white, as those of a state are that moves by few of its last bits, or has settled."""
    precision, length = predicted.precision, noise.response.length
    most = max(MOST_MEASURED_NUMBERS // len(noise.response.from_inputs[0]), MEASURED_STEPS)
    steps = min(max(length * (MEASURED_RESPONSES if sizes else 1), MEASURED_STEPS), MOST_MEASURED_STEPS, most)
    run = measured(program, precision, sizes, steps, noise.words)
    if not sizes:
        found = replace(predicted, noise=run.noise, signal=run.signal, causes={}, measured=True)
    elif steps >= length or run.digits < predicted.digits:  # A shorter run may end before the errors have built up.
        found = replace(predicted, noise=run.noise, measured=True)
    else:
        return predicted

    def word_length() -> int | None:
        if not predicted.word_length:
            return None
        spare = max(min((found.digits - ENOUGH_DIGITS) / math.log10(2), 53), -LONGEST_WORD)
        bits = max(predicted.word_length, _bits(precision) - math.floor(spare))
        return bits if bits <= LONGEST_WORD else None

    return replace(found, _search=word_length)


def _word_length(predictor: Predictor, is_fixed: bool, bits: int, noise: Noise | None) -> int | None:
    """A search between a length that is too short and one that is enough. Each bit is worth 0.3 digits."""
    too_short, enough = 3, LONGEST_WORD + 1
    while True:
        digits = -math.inf if noise is None else digits_left(noise.signal, noise.total)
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
