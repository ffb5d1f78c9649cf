"""What to do about a time that runs backwards. Sorting would scramble rows whose clock has only started again."""

import contextlib

from .date_fields import DAY, by_shape
from .time_zones import HOUR

_WRAPS = {60: "a minute", HOUR: "an hour", DAY: "a day", 7 * DAY: "a week"}
_WRAPS |= {2**bits: f"a counter of {bits} bits" for bits in (16, 24, 32)}


def fall_remedy(before: str, after: str, step: float) -> str:
    """``step`` is the size of the step that led to ``before``, or 0."""
    even = "or leave out --time and give the step with --dt"
    with contextlib.suppress(ValueError):
        high, low = float(before), float(after)
        for period, what in _WRAPS.items():
            if step and 0 <= low < high < period and low + period - high <= min(3 * step, period / 4):
                return f"The times seem to start again after {what}. Add {period} to those that follow, {even}."
    clocks = list(by_shape([before])) + list(by_shape([after]))
    if all(stamps.form and not stamps.has_day and not stamps.text("span") for stamps in clocks):
        high, low = (int(stamps.clock(None)[0][0]) for stamps in clocks)
        if high - low > (HOUR if clocks[0].text("hour") else HOUR // 2):
            return f"The clock may have started again, as on a new day. Add the dates, as in --time date,time, {even}."
    if all(stamps.has_day and stamps.text("hour") and not stamps.text("half") for stamps in clocks):
        high, low = (int(stamps.number("hour")[0]) for stamps in clocks)
        if (high, low) == (12, 1):
            return f"The clock seems to start again after 12 hours. Add AM and PM to the times, {even}."
    return "Add --sort to put the rows in time order."
