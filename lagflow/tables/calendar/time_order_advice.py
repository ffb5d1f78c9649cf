"""What to do about a time that runs backwards. Sorting would scramble rows whose clock has only started again."""

import contextlib
from collections import Counter
from collections.abc import Sequence

import numpy as np

from .date_fields import DAY, Floats, by_shape
from .time_zones import HOUR

_WRAPS = {24: "a day", 60: "a minute", HOUR: "an hour", DAY: "a day", 7 * DAY: "a week"}
_WRAPS |= {2**bits: f"a counter of {bits} bits" for bits in (16, 24, 32)}
_DETOUR = 2  # Rows that are only out of order give no longer a path when sorted, and two runs mixed give a far longer.


def is_stuck(times: Sequence[object]) -> bool:
    """Whether more than four in five show one time. A few rows prove nothing."""
    return max(Counter(times).values(), default=0) > max(0.8 * len(times), 4)


def fall_remedy(before: str, after: str, step: float, times: Floats, metres: Floats | None) -> str | None:
    """``None`` if sorting suits the ``times`` around and a track's ``metres``. ``step`` led to ``before``, or is 0."""
    even = "or leave out --time and give the step with --dt"
    with contextlib.suppress(ValueError):
        high, low = float(before), float(after)
        for period, what in _WRAPS.items():
            if step and 0 <= low < high < period and low + period - high <= min(3 * step, period / 4):
                return f"The times seem to start again after {what}. Add {period} to those that follow, {even}."
    clocks = list(by_shape([before])) + list(by_shape([after]))
    if all(stamps.form and not stamps.has_day and not stamps.text("span") for stamps in clocks):
        high, low = (int(stamps.clock(None, np.zeros(1, np.int64))[0][0]) for stamps in clocks)
        if high - low > (HOUR if clocks[0].text("hour") else HOUR // 2):
            return f"The clock may have started again, as on a new day. Add the dates, as in --time date,time, {even}."
    if all(stamps.has_day and stamps.text("hour") and not stamps.text("half") for stamps in clocks):
        high, low = (int(stamps.number("hour")[0]) for stamps in clocks)
        if (high, low) == (12, 1):
            return f"The clock seems to start again after 12 hours. Add AM and PM to the times, {even}."
    if is_stuck(times.tolist()):
        return f"The clock stands still. Put the times right, {even}."
    if metres is not None and _length(metres[np.argsort(times, kind="stable")]) > _DETOUR * _length(metres):
        return f"In the order of these times the track would jump to and fro. Put them right, {even}."
    return None


def _length(metres: Floats) -> float:
    return float(np.nansum(np.hypot(*np.diff(metres, axis=0).T)))
