"""What a target's arithmetic does to a diagram: to its coefficients, and to its outputs."""

from __future__ import annotations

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
from lagflow.runtime.precision.fixed_point_scaling import FixedPoint, has_plain_scaling, scaled
from lagflow.runtime.precision.float32_counters import all_values
from lagflow.runtime.precision.formats import SIGNIFICANT_BITS, WORD_BITS, Scaling, rounded
from lagflow.runtime.precision.impulse_responses import ImpulseResponses
from lagflow.runtime.precision.named_wires import program_to_scale
from lagflow.runtime.precision.sum_networks import Network, NoNetwork
from lagflow.runtime.precision.word_layout import laid_out
from lagflow.runtime.program import Program
from lagflow.support.errors import DiagramError

from .dead_bands import can_stick, in_fixed_point, in_floats
from .lost_increments import lost_increments
from .measured_noise import START_STEPS, by_output, measured
from .noise_prediction import Noise, Predictor
from .rounding_report import ENOUGH_DIGITS, LONGEST_WORD, Bounds, Rounding, counted_against, digits_left
from .worst_cases import known_bounds, short_ranges

MEASURED_STEPS, PIECEWISE_STEPS, MOST_MEASURED_STEPS = 2000, 20_000, 2**20
MEASURED_RESPONSES = 30
"""A run so many times as long as the impulse response finds the noise to within about half a decibel."""
COARSE_DIGITS = 2
"""With fewer, signals span so few steps of a word that theory was found up to 4 dB short of a run."""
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
    sizes = scaling.input_ranges({name: value for name, value in program.inputs.items() if name not in program.feeds})
    ranges = np.concatenate([np.zeros(0), *sizes.values()])
    converged = None if precision in WORD_BITS else stationary(diagram)
    try:
        network = _network(program_to_scale(converged, scaling, outputs) if converged else program, precision, scaling)
    except NoNetwork:
        if precision in WORD_BITS:
            raise
        return measured(program, precision, sizes, _steps_to_fill(program))
    if converged and precision == "float":
        # A wide prior can use up all digits before the gains converge.
        start = measured(program, precision, sizes, START_STEPS + diagram.params.get("lag", 0), is_start=True)
        if start.digits < ENOUGH_DIGITS:
            return start
    found = _of_network(network, program, precision, sizes, ranges, is_stable)
    short = list(short_ranges(network, WORD_BITS[precision], ranges)) if precision in WORD_BITS else []
    return replace(found, _short=short, _is_of_converged_gains=converged is not None)


def is_bounded_by_limits(diagram: Diagram, scaling: Scaling, outputs: list[str]) -> bool:
    """Whether its own limits are known to bound all its states, with no help from the ranges of wires."""
    of_inputs = replace(scaling.of_ports(diagram.inputs), default_range=1)
    try:
        network, ranges = laid_out(program_to_scale(diagram, of_inputs, outputs), "fixed32", of_inputs)
    except NoNetwork:
        return False
    return known_bounds(network, ranges) is not None


def _of_network(
    network: Network, program: Program, precision: str, sizes: Mapping[str, Array], ranges: Array, is_stable: bool
) -> Rounding:
    if not network.is_linear:
        return _in_pieces(network, program, precision, sizes, ranges)
    predictor = Predictor(network, ranges)
    if predictor.on_paper is None and not has_plain_scaling(network):
        return _in_pieces(network, program, precision, sizes, ranges)  # Only its range bounds an integrator.
    found = _predicted(predictor, program, precision, sizes)
    if is_stable and precision not in WORD_BITS and not found.measured and found.digits == -math.inf:
        return measured(program, precision, sizes, MOST_MEASURED_STEPS)  # It does die away, but too slowly to sum.
    return found


def _network(program: Program, precision: str, scaling: Scaling) -> Network:
    """That of a float has the ranges of its wires too, which bound its errors."""
    if precision in WORD_BITS:
        return laid_out(program, precision, scaling)[0]
    return laid_out(program, "fixed32", replace(scaling, fraction_bits={}))[0]


def _steps_to_fill(program: Program) -> int:
    longest = max((memory.slots * max(memory.node.every, 1) for memory in program.memories), default=0)
    return max(MEASURED_STEPS, 8 * longest)


def _affordable(steps: int, network: Network) -> int:
    return max(min(steps, MOST_MEASURED_STEPS, MOST_MEASURED_NUMBERS // len(network.registers)), MEASURED_STEPS)


def _in_pieces(
    network: Network, program: Program, precision: str, sizes: Mapping[str, Array], ranges: Array
) -> Rounding:
    words = scaled(network, WORD_BITS[precision], ranges) if precision in WORD_BITS else None
    steps = max(_steps_to_fill(program), _affordable(PIECEWISE_STEPS * network.period, network))
    return replace(
        measured(program, precision, sizes, steps, words),
        can_overflow=words is not None and not words.is_safe,
        _bound=partial(_bounds, network, program, precision, ranges, words, None),
        _lost=lost_increments(network, precision, ranges, words),
        _words=words,
    )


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
        _bound=partial(_bounds, predictor.exact, program, precision, predictor.ranges, noise.words, noise.response),
        _driven=by_output(program, np.sqrt(noise.driven)),
        _words=noise.words,
    )
    has_inputs = bool(predictor.exact.entering)
    is_coarse = is_fixed and found.digits < COARSE_DIGITS
    if has_inputs and (tried < bits or (noise.is_white and not is_coarse)):
        return found
    return _from_a_run(found, predictor.exact, program, sizes, noise) if has_inputs or not found.can_overflow else found


def _bits(precision: str) -> int:
    return WORD_BITS.get(precision, SIGNIFICANT_BITS[precision])


def _shares(noise: Noise) -> dict[str, float]:
    if not noise.total.any():
        return {}
    signal = counted_against(noise.signal, noise.driven)
    worst = (noise.total / np.where(signal > 0, signal, signal.max() or 1)).argmax()
    powers = {name: float(power[worst]) for name, power in noise.by_block.items() if power[worst] > 0}
    return {name: powers[name] / sum(powers.values()) for name in sorted(powers, key=lambda name: -powers[name])}


def _bounds(
    network: Network,
    program: Program,
    precision: str,
    ranges: Array,
    words: FixedPoint | None,
    response: ImpulseResponses | None,
) -> Bounds:
    divides = any(value.op == "div" for value in all_values(program))
    band = (
        in_fixed_point(network, words, response) if words else in_floats(network, precision, divides, ranges, response)
    )
    total, from_coefficients, drift = (by_output(program, each) for each in band[:3])
    sticking = {name for name, entries in network.outputs.items() if can_stick(network, entries.ravel().tolist())}
    return Bounds(total, from_coefficients, drift, sticking, band.needs_rest)


def _from_a_run(
    predicted: Rounding, network: Network, program: Program, sizes: Mapping[str, Array], noise: Noise
) -> Rounding:
    """For errors that are not white, as those of a state are that moves by few of its last bits, or has settled."""
    precision, length = predicted.precision, noise.response.length
    steps = _affordable(length * (MEASURED_RESPONSES if sizes else 1), network)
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
        digits = -math.inf if noise is None else digits_left(counted_against(noise.signal, noise.driven), noise.total)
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
