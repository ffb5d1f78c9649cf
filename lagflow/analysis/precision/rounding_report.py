"""What is found of a precision's errors, as numbers and in words."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context
from typing import NamedTuple

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.precision.fixed_point_scaling import FixedPoint
from lagflow.runtime.precision.formats import WORD_BITS
from lagflow.support.locks import cached_property

USABLE_DIGITS, ENOUGH_DIGITS = 1, 3
LONGEST_WORD = 48
"""Beyond it, float64 can no longer tell the rounding from its own."""
RESOLVED = 1e-13
"""A change by a smaller share of a signal may be float64's own rounding."""
COEFFICIENTS = "(coefficients)"
OWN_GAINS = "These figures are those of its stationary form, and leave out the errors in working out its gains."


class Bounds(NamedTuple):
    """For each entry of each output."""

    dead_band: Mapping[str, Array]
    from_coefficients: Mapping[str, Array]
    drift: Mapping[str, Array]
    sticking: Container[str]
    """The outputs that a loop feeds."""
    needs_rest: bool = False


class LostIncrement(NamedTuple):
    block: str
    most: float
    last_bit: float

    def __str__(self) -> str:
        return (
            f"Rounding leaves no digit of what a step adds to the state of {self.block}: that is at most "
            f"{self.most:.2g}, and its last bit is worth up to {self.last_bit:.2g}."
        )


class ShortRange(NamedTuple):
    """A wire that was given less room than its worst case."""

    wire: str
    worst: float
    held: float
    is_reached: bool
    """Whether some input is sure to take it there. Otherwise it is only a bound."""

    def __str__(self) -> str:
        return (
            f"The wire {self.wire} {'can' if self.is_reached else 'may'} reach {self.worst:.4g}, but its word holds "
            f"only {self.held:.4g}. It saturates beyond that, which the noise leaves out."
        )


@dataclass(frozen=True, eq=False)
class Rounding:
    """The error that a precision leaves in the outputs, compared with a run in float64.

    `stability` gives it as ``report.rounding``. The noise is that for white inputs, uniform within their ranges, and
    the dead band is that for constant ones.

    Attributes
    ----------
    precision : str
        The arithmetic.
    noise, signal : mapping of str to ndarray
        For each entry of each output, the root mean square of its error and of the output itself. The error includes
        that of the rounded coefficients. It is infinite if it grows without limit.
    causes : mapping of str to float
        The share of the noise's power that each block makes in the worst entry, the largest first. An input stands for
        its own rounding, and ``(coefficients)`` for theirs. Only theory gives them, so there may be none.
    measured : bool
        Whether the noise comes from a seeded run and not from theory, as it does if the diagram is not linear or has
        gains that vary or no input, if its rounding errors are not white, or if few digits are left.
    can_overflow : bool
        In fixed point, whether rounding errors may grow until a word overflows.

    Examples
    --------
    >>> rounding = lf.stability(lf.load("kalman_filter", stationary=True), precision="fixed16").rounding
    >>> round(rounding.digits), rounding.word_length, bool(rounding.dead_band["x"][0] < 1e-3)
    (4, 13, True)
    """

    precision: str
    noise: Mapping[str, Array]
    signal: Mapping[str, Array]
    causes: Mapping[str, float]
    measured: bool = False
    can_overflow: bool = False
    _search: Callable[[], int | None] | None = field(default=None, repr=False)
    _swamped: frozenset[str] = field(default=frozenset(), repr=False)
    _bound: Callable[[], Bounds] | None = field(default=None, repr=False)
    _driven: Mapping[str, Array] = field(default_factory=dict, repr=False)
    """The root mean square of what the inputs add to each output, as `counted_against` takes it."""
    _lost: Sequence[LostIncrement] = field(default=(), repr=False)
    _short: Sequence[ShortRange] = field(default=(), repr=False)
    _is_of_converged_gains: bool = field(default=False, repr=False)
    _words: FixedPoint | None = field(default=None, repr=False)

    @property
    def digits(self) -> float:
        """How many decimal digits are right, of what the inputs do to the worst output.

        An offset does not count as signal. There are none if an integrator's increments are lost to rounding.
        """
        return min([*map(self._digits, self.noise), 0.0 if self._lost else math.inf])

    def _digits(self, name: str) -> float:
        signal = self.signal[name]
        return digits_left(counted_against(signal**2, self._driven.get(name, signal) ** 2), self.noise[name] ** 2)

    @property
    def usable(self) -> bool:
        """Whether at least one digit of every output is right."""
        return self.digits >= USABLE_DIGITS

    @cached_property
    def _bounds(self) -> Bounds:
        if self._bound:
            return self._bound()
        unknown = {name: np.full(len(noise), math.inf) for name, noise in self.noise.items()}
        return Bounds(unknown, {}, unknown, ())

    @property
    def dead_band(self) -> Mapping[str, Array]:
        """For each entry of each output, a bound on the error that a constant input leaves for ever.

        It holds for any input within range and from any earlier state, whether a state sticks or runs in a limit
        cycle. It includes the rounding of the input and of the coefficients. It is infinite if no bound is known. A
        loop that passes a limit is taken to come to rest, and an output that has a ``drift`` is bounded by its range.
        """
        return self._bounds.dead_band

    @property
    def drift(self) -> Mapping[str, Array]:
        """For each entry of each output, the most that a step adds to its error for good, as in an integrator.

        It is zero where errors die away, and infinite if no bound is known.
        """
        return self._bounds.drift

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
        yield from map(self._noise_sentence, self.noise)
        if causes := [f"{share:.0%} from {name}" for name, share in list(self.causes.items())[:4] if share >= 0.005]:
            yield f"Its power is {', '.join(causes).replace(COEFFICIENTS, 'the rounded coefficients')}."
        yield from map(str, (*self._lost, *self._short))
        if self.can_overflow:
            yield "No scaling can rule out that rounding errors overflow a word."
        finite = [name for name, noise in self.noise.items() if np.isfinite(noise).all()]
        yield from map(self._dead_band_sentence, finite)
        if finite and self._is_of_converged_gains:
            yield OWN_GAINS

    def _noise_sentence(self, name: str) -> str:
        noise = self.noise[name]
        if not np.isfinite(noise).all():
            return f"In {self.precision}, the rounding errors in {name} do not die away."
        if self.measured and not (noise.any() or self.signal[name].any()):
            return f"In {self.precision}, the rounding noise in {name} is unknown: it stayed at zero in a trial run."
        digits, how = self._digits(name), "measured" if self.measured else "predicted"
        text = f"In {self.precision}, the rounding noise in {name} is {noise.max():.2g} ({how})"
        if self._lost:  # The run may not have gone where that happens.
            return f"{text}."
        left = f"leaves {digits:.1f} digits" if digits >= USABLE_DIGITS else "leaves no digit"
        return f"{text}, which {left if digits < math.inf else 'is none'}."

    def _dead_band_sentence(self, name: str) -> str:
        band = self.dead_band[name]
        if not np.isfinite(band).all():
            return f"No bound is known on the dead band of {name}, the error that a constant input can leave for ever."
        if drift := self.drift[name].max():
            pace = f"by up to {rounded_up(drift)} a step" if drift < math.inf else "ever faster"
            return (
                f"The error in {name} can drift {pace}, since a state adds up its rounding errors. Only limits and "
                f"ranges bound its dead band, at {rounded_up(band.max())}."
            )
        how = "stuck, or in a limit cycle, " * (name in self._bounds.sticking)
        text = f"The dead band of {name} is {rounded_up(band.max())}: a constant input can leave it {how}"
        text += "up to that far off."
        if (misfit := self._bounds.from_coefficients[name][band.argmax()]) > band.max() / 100:
            text += f" Of that, {misfit:.2g} is from the rounded coefficients."
        return text + " That holds once the loops with a limit have come to rest." * self._bounds.needs_rest

    def word_length_sentence(self) -> str:
        """The ``word_length`` in words. It takes several more predictions, so a report leaves it out."""
        kind = "words" if self.precision in WORD_BITS else "significands"
        if self.word_length:
            return f"For {ENOUGH_DIGITS} digits, this realization needs {kind} of {self.word_length} bits."
        if self._search:
            return f"No {kind} of up to {LONGEST_WORD} bits leave {ENOUGH_DIGITS} digits in this realization."
        return "The word length is known only for a linear diagram with constant gains, whose response dies away."

    def to_dict(self) -> dict[str, object]:
        """The attributes by name, with ``digits``, ``usable``, ``dead_band``, ``drift`` and ``word_length``."""
        names = "precision noise signal causes measured can_overflow digits usable dead_band drift word_length"
        return {name: getattr(self, name) for name in names.split()}


def rounded_up(bound: float) -> str:
    """With two digits, and still a bound."""
    return f"{float(Context(2, ROUND_CEILING).create_decimal(str(bound))):.2g}"


def counted_against(signal: Array, driven: Array) -> Array:
    """The mean square that digits are counted against: the part that the inputs drive, or all if they drive none."""
    return np.where(driven > RESOLVED**2 * signal, np.minimum(driven, signal), signal)


def digits_left(signal: Array, noise: Array) -> float:
    """From mean squares. An entry that is zero on paper is judged against the largest."""
    signal = np.where(signal > 0, signal, signal.max(initial=0.0))
    with np.errstate(all="ignore"):
        digits = np.where(noise == 0, math.inf, np.log10(signal / noise) / 2)
    return float(np.nan_to_num(digits, nan=-math.inf, posinf=math.inf, neginf=-math.inf).min(initial=math.inf))
