"""Seeded tables with the truth behind them: ordinary ones that look special, and odd layouts of them."""

import random
import statistics
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import accumulate

TIME_NAMES = ["t", "time", "Time", "timestamp", "time_ms", "time_s", "Time (s)", "TimeUS", "millis", "step", "year"]
STARTS = [0, 1, 100, 105, 500, 1000, 1200, 1950, 2001, 10_000, 12_000, 21_364, 100_000, 120_000, 202_001, 1_700_000_000]
STEPS = [1, 2, 5, 10, 20, 25, 30, 50, 100, 250, 1000]
NAMES = ["x", "y", "count", "total", "mean", "max", "min", "sum", "n", "V", "h", "cases", "born", "range", "level"]
WORDS = [
    "Total",
    "total",
    "Sum",
    "Mean",
    "average",
    "Max",
    "Min",
    "SD",
    "Count",
    "Median",
    "Range",
    "Mode",
    "Max value",
]
LABELS = ["North", "good", "poor", "Ann", "Bob", "AL", "CA", "NY", "Eva", "site", "probe", "low", "high", "Ida", "Gus"]
FOOTERS = {
    "Total": sum,
    "Sum (all)": sum,
    "Mean": statistics.mean,
    "Max": max,
    "Min value": min,
    "SD": statistics.stdev,
    "Median": statistics.median,
    "Count": len,
}
CLOCKS = [("utc", "%H%M%S", 7), ("hhmm", "%H%M", 900), ("date", "%y%m%d", 86400), ("when", "%Y-%m-%dT%H:%M:%S", 45)]


@dataclass
class Written:
    header: list[list[str]]
    rows: list[list[str]]
    options: dict
    names: tuple
    values: list[list[float]]
    times: list[float] | None
    keys: list[str] | None
    delimiter: str
    above: tuple = ()
    below: tuple = ()

    def text(self, rows=None):
        """With the first so many rows only, it is the file while it grows."""
        lines = [*self.above, *self.header, *self.rows[:rows], *(self.below if rows is None else ())]
        return "".join(self.delimiter.join(cells) + "\n" for cells in lines)


def counter(rng, count):
    step = rng.choice(STEPS)
    steps = rng.choice(
        [
            lambda: step,
            lambda: step,
            lambda: step + rng.randint(0, 2),
            lambda: step * rng.choice([1, 1, 1, 1, 2, 3]),
            lambda: rng.randint(1, 2 * step),
        ]
    )
    return list(accumulate((steps() for _ in range(count - 1)), initial=rng.choice(STARTS)))


def measurements(rng, count):
    kind = rng.choice(["years", "counts", "small", "rising", "decimals", "decimals"])
    if kind == "rising":
        return list(accumulate(rng.randint(1, 20) for _ in range(count)))
    if kind == "decimals":
        return [round(rng.gauss(12, 3), 2) for _ in range(count)]
    low, high = {"years": (1950, 2030), "counts": (100, 2400), "small": (0, 12)}[kind]
    return [rng.randint(low, high) for _ in range(count)]


def labels(rng, count):
    """Some are words for statistics, and the last often is."""
    pool = rng.sample(WORDS, rng.randint(1, 3)) + rng.sample(LABELS, rng.choice([2, len(LABELS)]))
    chosen = rng.sample(pool, count) if count <= len(pool) and rng.random() < 0.5 else rng.choices(pool, k=count)
    return chosen if rng.random() < 0.5 else [*chosen[:-1], pool[0]]


def could_be_a_footer(names, columns):
    """Whether a row with a statistic's name happens to have numbers that are one, which no reader could know."""
    functions = [*FOOTERS.values(), statistics.pstdev, lambda above: max(above) - min(above)]
    return any(
        (
            names[row] in WORDS
            and all(any(abs(each(column[:row]) - column[row]) <= 0.5 for each in functions) for column in columns)
        )
        or (names[row] in WORDS and any(sum(column[:row]) == column[row] for column in columns))
        for row in range(2, len(names))
        if names[row] not in names[:row]
    )


def ordinary(seed):
    rng = random.Random(seed)
    count, names = rng.choice([4, 5, 8, 8, 12, 30, 70]), rng.sample(NAMES, rng.randint(1, 4))
    columns = [measurements(rng, count) for _ in names]
    header, cells, options, times, keys = [list(names)], list(columns), {}, None, None
    if len(names) == 4 and rng.random() < 0.5:
        header = [["left", "", "right", ""], names[:2] * 2]
        names = [f"{side}_{name}" for side in ("left", "right") for name in names[:2]]
    elif rng.random() < 0.6:
        times, options["time"] = counter(rng, count), rng.choice(TIME_NAMES)
        header[0].insert(0, options["time"])
        cells.insert(0, times)
    if len(header) == 1 and rng.random() < 0.5:
        while could_be_a_footer(words := labels(rng, count), columns):
            pass
        header[0].insert(place := rng.choice([0, 0, 0, len(cells)]), name := rng.choice(["name", "state", "rating"]))
        cells.insert(place, words)
        if rng.random() < 0.3:
            keys, options["by"] = words, name
    rows = [list(map(str, row)) for row in zip(*cells, strict=True)]
    values = [list(map(float, row)) for row in zip(*columns, strict=True)]
    return Written(header, rows, options, tuple(names), values, times, keys, rng.choice(",,,;\t"))


def odd(seed):
    """An ordinary table with clock times, row numbers, a title, settings, units or a footer."""
    rng, table = random.Random(-seed - 1), ordinary(seed)
    (*_, names), time = table.header, table.options.get("time")
    if time and rng.random() < 0.4:
        name, pattern, step = rng.choice(CLOCKS)
        times, column = [k * step for k in range(len(table.rows))], names.index(time)
        start = datetime(2024, 2, 27, 10, 14, 50 * (step < 60))
        for row, seconds in zip(table.rows, times, strict=True):
            row[column] = (start + timedelta(seconds=seconds)).strftime(pattern)
        names[column], table = name, replace(table, times=times, options=table.options | {"time": name})
    is_labelled = names[0] in ("name", "state", "rating")
    if len(table.header) == 1 and rng.random() < 0.3:
        table.header.append([rng.choice(["m/s", "[kPa]", "degC"]) if name in table.names else "" for name in names])
    if (time or is_labelled) and not table.keys and rng.random() < 0.6:
        columns = dict(zip(table.names, zip(*table.values, strict=True), strict=True))
        used = {row[0] for row in table.rows}
        footer = [
            [label, *(f"{FOOTERS[label](columns[name]):.6g}" if name in columns else "" for name in names[1:])]
            for label in rng.sample(sorted(FOOTERS.keys() - used), rng.randint(1, 3))
        ]
        table.below = (*[[]] * rng.randint(0, 1), *footer, *rng.choice([[], [[], ["Source: a survey of our own"]]]))
    elif len(table.header) == 1 and rng.random() < 0.2:
        table = replace(table, header=[["", *names]], rows=[[str(k), *row] for k, row in enumerate(table.rows)])
    settings = [["Device", "Baro"], ["Rate", "100"], []] if time else [["Station log"], []]
    if len(names) > 1:  # Over a lone name such as V, a title could be the name and that its unit.
        table.above = rng.choice([(), [["Station log"]], [["# made by a logger, version 2"]], settings])
    return table
