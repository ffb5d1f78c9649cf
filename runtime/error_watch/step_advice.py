"""Finding a step that would do, by running a record again with ever shorter ones."""

import math
from collections.abc import Iterator

import numpy as np

from lagflow.blocks.symbolic.loops import everything
from lagflow.runtime.overflow import IF_UNSTABLE
from lagflow.runtime.program import Watch
from lagflow.support.errors import LagflowError, Overflow

from .difference import TOLERANCE, Difference, grace
from .grid import Grid, shorter_step
from .record import Record, Replays

DIVISORS = (1, 2, 4, 10, 20, 40, 100, 200, 400, 1000, 2000, 4000, 10_000)
"""Whole, so that every duration stays a whole number of steps."""
MOST_WORK = {"compiled": 1e9, "numpy": 5e6}
"""The entries that one trial may compute, which takes a second or a few."""
PIECE = 2**14
"""The rows of a trial that are held at once."""
AIM = TOLERANCE / 2
MODERATE = 1e30
"""A state that is larger than this is on its way to overflow too."""


def _most_substeps(replays: Replays, record: Record) -> float:
    sweep = replays.engine.program.passes[0]
    work = sum(value.size for value in everything(sweep.body.roots(sweep.outputs)))
    return MOST_WORK[replays.engine.backend] / (work * record.count)


def _trial(replays: Replays, record: Record, divisor: int, events: int) -> Difference | None:
    """What an audit of a shorter step would find, in the rows of that step. None if the run cannot be finished."""
    in_pieces = divisor > 1 and len(replays.engine.program.passes) == 1  # A backward pass takes the record whole.
    run, closer = (replays.of(record, Grid(divisor, is_close, in_pieces)) for is_close in (False, True))
    piece, late = record.count, grace(events, record.count)
    if in_pieces:  # Its lateness must be within half of what is allowed, as its error must.
        piece, late = math.ceil(PIECE / divisor), grace(events, record.count * divisor // 2)
    difference = Difference(sum(value.size for value in replays.engine.program.outputs.values()))
    while count := min(piece, record.stop - run.step):
        rows, closer_rows = run.advance(record, count), closer.advance(record, count)
        if (np.isfinite(rows) & ~np.isfinite(closer_rows)).any():
            return None
        difference.add(rows, closer_rows, late)
    return difference


def _differences(replays: Replays, record: Record, events: int) -> Iterator[tuple[int, Difference]]:
    """Each divisor of the step from one, with its trial."""
    most = max(_most_substeps(replays, record) / 3, DIVISORS[1])
    for divisor in (each for each in DIVISORS if each <= most):
        try:
            difference = _trial(replays, record, divisor, events)
        except LagflowError:  # Such as delay lines too large to hold.
            return
        if difference is None:
            return
        yield divisor, difference


def advice(replays: Replays, record: Record, entry: int, error: float, least: float, is_over: bool, events: int) -> str:
    """What to do about the ``error`` of an entry of the results, of which some may stem from before the record."""
    trials: list[tuple[float, float, float]] = []
    inherited = 1.0
    for divisor, difference in _differences(replays, record, events):
        if divisor == 1 and difference.error[entry]:
            inherited = max(error / difference.error[entry], 1)
        step = shorter_step(replays.time_step, divisor)
        share = inherited * difference.shares(difference.error, least, is_over).max()
        if divisor > 1 and share <= AIM:
            return f"A time_step of {step:.15g} would do for a run this long: a shorter one changes less than {AIM:.1%}"
        trials.append((step, share, inherited * difference.error[entry]))
    if len(trials) < 2:
        return "With a shorter step the run cannot be finished"
    (longer, longer_share, longer_error), (step, share, error) = trials[-3:][0], trials[-1]
    if share < 0.6 * longer_share:
        order = min(math.log(longer_share / share) / math.log(longer / step), 4)
        needed = replays.time_step / _round_up(replays.time_step / step * (share / AIM) ** (1 / order))
        return f"A time_step of {needed:.15g} should do for a run this long, going by trials down to {step:.15g}"
    if error < 0.6 * longer_error:
        return (
            f"With a time_step of {step:.15g} it is still off by about {2 * error:.2g}, and a shorter one helps only "
            "in proportion, as when a signal chatters about a jump. Round the jump off, as tanh(x / width) does sign(x)"
        )
    cause = "The diagram may be chaotic or unstable, so that it magnifies any error, however small"
    if events:
        cause = "Each switch or reset waits for the end of its step, and over a run this long the waits may add up"
    return f"No time_step down to {step:.15g} is enough. {cause}"


def _round_up(divisor: float) -> float:
    decade = 10.0 ** math.floor(math.log10(divisor))
    return next(digit * decade for digit in (2, 4, 10) if digit * decade >= divisor)


def explained(error: Overflow, replays: Replays, record: Record) -> Overflow:
    """The error of a record's last step, which blames the step if a shorter one avoids the overflow."""
    time_step, is_confirmed = replays.time_step, False
    for divisor in (each for each in (10, 100, 1000) if each <= _most_substeps(replays, record)):
        try:
            replay = replays.of(record, Grid(divisor))
            replay.space.watch = Watch.ANYTHING
            replay.advance(record, record.count)
            if not (np.abs(replay.space.state[1:]) > MODERATE).any():
                return Overflow(
                    f"{str(error).removesuffix(f'. {IF_UNSTABLE}')}, because the time_step {time_step:g} is too long: "
                    f"with {time_step / divisor:g} the run stays finite over the same time"
                )
        except Overflow:
            pass
        except LagflowError:
            continue
        is_confirmed = True
    return error if is_confirmed else Overflow(f"{error} Its time_step of {time_step:g} may also be too long.")
