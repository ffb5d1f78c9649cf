"""The noise that rounding adds to a network of sums, predicted from its impulse responses.

Each register's rounding is a source of white noise, whose size is found by rounding samples of its own terms. The
impulse response from there to an output says how much of it arrives. Rounded coefficients add an error of their own,
which is the difference of two impulse responses. The inputs are white, and uniform within their ranges.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.precision.fixed_point_scaling import FixedPoint, scaled
from lagflow.runtime.precision.formats import rounded
from lagflow.runtime.precision.impulse_responses import (
    ImpulseResponses,
    impulse_responses,
    joint_squares,
    squared_differences,
    zero_input_response,
)
from lagflow.runtime.precision.sum_networks import ONE, Network

from .rounding_report import COEFFICIENTS

SAMPLES = 1000
LAGS = 4
"""The steps over which an error's correlation is looked for. They show that of poles near 1, -1 and the axes."""
WHITE = 1.6
"""The most by which correlation may raise the noise's power, which is 2 dB, for the prediction to stand."""


class Noise(NamedTuple):
    """Mean squares, for each entry of the outputs."""

    signal: Array
    driven: Array
    """The part of the signal that comes from the inputs."""
    total: Array
    by_block: dict[str, Array]
    swamped: frozenset[str]
    """The blocks in whose states the noise outweighs the signal. In float it then feeds on itself."""
    is_white: bool
    """Whether the errors are as the prediction takes them: not correlated in time."""
    response: ImpulseResponses
    words: FixedPoint | None


class Predictor:
    def __init__(self, exact: Network, ranges: Array) -> None:
        self.exact, self.ranges, self.deviations = exact, ranges, ranges / math.sqrt(3)
        self.on_paper = impulse_responses(exact, only_inputs=True)

    def noise(self, bits: int, is_fixed: bool) -> Noise | None:
        """For words, or else significands, of so many bits. None if rounding errors do not die away."""
        network = self.exact.with_bits(bits - is_fixed)
        if self.on_paper is None or (response := impulse_responses(network)) is None:
            return None
        count = max(len(response.from_inputs), len(self.on_paper.from_inputs))
        level, exact_level = (zero_input_response(each, 0 * self.ranges, count)[1] for each in (network, self.exact))
        samples, leaving = self._samples(response, level), network.leaving
        words = scaled(self.exact, bits, self.ranges, response) if is_fixed else None
        step = partial(_float_step, network, bits) if words is None else partial(_fixed_step, words)
        errors, persistence = self._errors(step, samples)
        variances, offsets = response.squares * errors.var(axis=1), response.plain * errors.mean(axis=1)
        variances, in_states = variances[: len(leaving)], variances[len(leaving) :].sum(axis=1)
        if twins := _correlated_sources(network, response, np.asarray(errors.any(axis=1)), words):
            together = joint_squares(network, twins, len(response.from_inputs))
            for train, squares in zip(twins, together.T, strict=True):
                own = [register for _, register, _ in train]
                variances[:, own] = squares[:, None] * errors[own].var(axis=1) / len(own)
        states = zip(network.lines, in_states, strict=False)
        swamped = {network.registers[line.read].block for line, own in states if 0 < samples[line.read].var() < own}

        wanted = self.on_paper.condensed()[:, leaving] * self.deviations
        misfit = squared_differences(response, self.on_paper, leaving) @ self.deviations**2
        shift = (level - exact_level)[leaving]
        members: dict[str, list[int]] = {}
        for number, register in enumerate(network.registers):
            members.setdefault(register.block, []).append(number)
        by_block = {
            name: variances[:, own].sum(axis=1) + offsets[:, own].sum(axis=1) ** 2 for name, own in members.items()
        }
        driven = (wanted**2).sum(axis=(0, 2))
        signal = driven + exact_level[leaving] ** 2
        total = variances.sum(axis=1) + misfit + (offsets.sum(axis=1) + shift) ** 2
        is_white = bool((variances @ (persistence - 1) <= (WHITE - 1) * total).all())
        by_block[COEFFICIENTS] = misfit + shift**2
        feeding_back = frozenset(() if is_fixed else swamped)
        return Noise(signal, driven, total, by_block, feeding_back, is_white, response, words)

    def _errors(self, step: Callable[[Array], tuple[Array, Array]], samples: Array) -> tuple[Array, Array]:
        """Samples of each register's error, and the most by which its correlation in time may raise its power.

        That is (1 + r) / (1 - r), the peak in the spectrum of a first-order process with the correlation r.
        """
        values, first = step(samples)
        centred = first - first.mean(axis=1, keepdims=True)
        power, largest = (centred**2).mean(axis=1), np.zeros(len(first))
        random, lines = np.random.default_rng(1), self.exact.lines
        for _ in range(LAGS):
            values[[line.read for line in lines]] = values[[line.written for line in lines]]
            values[self.exact.entering] = self.ranges[:, None] * random.uniform(-1, 1, (len(self.ranges), 2 * SAMPLES))
            values, later = step(values)
            largest = np.maximum(largest, np.abs((centred * later).mean(axis=1)))
        correlation = np.minimum(largest / np.where(power > 0, power, 1), 1 - 1e-6)
        return first, (1 + correlation) / (1 - correlation)

    def _samples(self, response: ImpulseResponses, level: Array) -> Array:
        """Of all registers at one step. Each comes with its mirror image, so that only a true bias has a mean."""
        spread = (response.condensed() * self.deviations).transpose(0, 2, 1).reshape(-1, len(level))
        spread = np.asarray(np.linalg.qr(spread, mode="r")) if len(spread) > len(level) else spread
        random = np.random.default_rng(0)
        half = spread.T @ random.uniform(-math.sqrt(3), math.sqrt(3), size=(len(spread), SAMPLES))
        samples = np.hstack([half, -half]) + level[:, None]
        samples[ONE] = 1
        return np.asarray(samples)


def _correlated_sources(
    network: Network, response: ImpulseResponses, rounds: NDArray[np.bool_], words: FixedPoint | None
) -> list[list[tuple[int, int, float]]]:
    """The sums that repeat one another, perhaps later or negated, as a copy of a filter does: (delay, register, sign).

    They make the same errors, which are therefore one source and not several.
    """
    delays, signs, shapes = [], [], []
    for own in response.from_inputs.transpose(1, 0, 2):
        delays.append(first := int(own.any(axis=1).argmax()))
        start = own[first : first + 8].ravel()
        signs.append(math.copysign(1, start[start != 0][0]) if start.any() else 1.0)
        shapes.append((signs[-1] * start + 0.0).astype(np.float32).tobytes())
    groups: dict[Hashable, list[tuple[int, int, float]]] = {}
    for number in np.flatnonzero(rounds).tolist():
        terms = [term for term in network.registers[number].terms if term.gate.is_open(math.inf)]
        recipe = tuple(sorted((abs(term.coefficient), shapes[term.source]) for term in terms))
        if terms and response.from_inputs[:, number].any():
            key = shapes[number], recipe, words.exponents[number] if words else 0
            groups.setdefault(key, []).append((delays[number], number, signs[number]))
    return [group for group in groups.values() if len(group) > 1]


def _float_step(network: Network, bits: int, samples: Array) -> tuple[Array, Array]:
    """The registers, and what their own roundings add, in one step from the samples of the inputs and the states."""
    values, errors = rounded(samples, bits), np.zeros_like(samples)
    errors[network.entering] = (values - samples)[network.entering]
    for number, register in enumerate(network.registers):
        if register.terms:
            products = [
                term.coefficient * values[term.source] for term in register.terms if term.gate.is_open(math.inf)
            ]
            total = np.zeros(samples.shape[1])
            for product in products:
                total = rounded(total + rounded(product, bits), bits)
            values[number], errors[number] = total, total - sum(products)
    return values, errors


def _fixed_step(words: FixedPoint, samples: Array) -> tuple[Array, Array]:
    units = np.ldexp(1.0, words.exponents)[:, None]
    values, errors, entering = np.round(samples / units), np.zeros_like(samples), words.network.entering
    errors[entering] = (values - samples / units)[entering]
    for number, (products, shift) in words.sums.items():
        open_ones = [product for product in products if product.gate.is_open(math.inf)]
        terms = [values[each.source] * math.ldexp(each.multiplier, -each.shift) for each in open_ones]
        values[number] = np.round(sum(map(np.floor, terms)) / 2**shift)
        errors[number] = values[number] - sum(terms) / 2**shift
    return values * units, errors * units
