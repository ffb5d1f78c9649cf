"""A result, its verdict, and the Markdown that shows it."""

import os
import platform
import re
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

AGREEMENT = 1e-5
"""In standard deviations. dynamax adds 1e-9 to the matrices that it inverts, which rules out a much tighter bound."""
PACKAGES = ["lagflow", "numpy", "llvmlite", "scipy", "statsmodels", "dynamax", "jax", "gtsam", "filterpy"]
HEADER = ["Job", "lagflow", "Against", "Its figure", "Ratio", "Target", "Difference", "Result"]


@dataclass(frozen=True)
class Row:
    """One measurement. Smaller figures are better.

    `at_least` bounds theirs / ours. `at_most` bounds ours / theirs or, with nothing to compare against, ours itself.
    """

    job: str
    ours: float = 0.0
    unit: str = ""
    against: str = ""
    theirs: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    difference: float | None = None
    failure: str = ""
    headline: str = ""
    """The job in plain words, which puts it in the summary. The other figure must then be the fastest that we know."""

    @property
    def ratio(self) -> float | None:
        if self.theirs is None:
            return None
        return self.theirs / self.ours if self.at_most is None else self.ours / self.theirs

    @property
    def lost(self) -> bool:
        """Whether a peer does better. Under `at_most` the other figure is a yardstick of lagflow's own, and no peer."""
        return self.at_most is None and self.theirs is not None and self.theirs < self.ours

    @property
    def verdict(self) -> str:
        if self.failure:
            return "failed"
        if self.difference is not None and not self.difference <= AGREEMENT:
            return "answers differ"
        figure = self.ours if self.ratio is None else self.ratio
        if self.at_least is not None:
            return "met" if figure >= self.at_least else "missed"
        if self.at_most is not None:
            return "met" if figure <= self.at_most else "missed"
        return "no target"

    def cells(self) -> list[str]:
        if self.failure:
            return [self.job, *[""] * 6, "failed: " + " ".join(self.failure.replace("|", "/").split())[:200]]
        suffix = f" {self.unit}" if self.theirs is None else "x"
        return [
            self.job,
            _figure(self.ours, f" {self.unit}"),
            self.against,
            _figure(self.theirs, f" {self.unit}"),
            _figure(self.ratio, "x"),
            _figure(self.at_least, suffix, "≥ ") or _figure(self.at_most, suffix, "≤ "),
            "" if self.difference is None else f"{self.difference:.0e}",
            self.verdict,
        ]


def _figure(value: float | None, suffix: str, prefix: str = "") -> str:
    return "" if value is None else f"{prefix}{float(f'{value:.3g}'):g}{suffix}"


def summary(rows: list[Row]) -> str:
    """The headline jobs and every loss, from the widest lead to the worst loss."""
    lines = [["Job", "lagflow", "Fastest other way", "Its figure", "lagflow is"], ["---"] * 5]
    for row in sorted((row for row in rows if row.headline or row.lost), key=lambda row: -(row.ratio or 0)):
        ratio, unit = row.ratio or 1.0, f" {row.unit}"
        factor = float(f"{max(ratio, 1 / ratio):.2g}")
        better, worse = ("smaller", "larger") if row.unit == "MiB" else ("faster", "slower")
        verdict = "the same" if factor == 1 else f"{factor:g} times {worse if row.lost else better}"
        job = row.headline or row.job
        lines.append([job, _figure(row.ours, unit), row.against, _figure(row.theirs, unit), verdict])
    return _markdown(lines)


def _markdown(lines: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def table(rows: list[Row]) -> str:
    return _markdown([HEADER, ["---"] * len(HEADER), *(row.cells() for row in rows)])


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", cpuinfo.read_text()) if cpuinfo.exists() else None
    processor = named[1] if named else platform.processor()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    installed = {each.name.lower(): each.version for each in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in PACKAGES if name in installed)
    system = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    return f"{processor}, {cores} cores, {memory:.0f} GiB; {system}; {versions}."
