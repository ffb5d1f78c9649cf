"""The estimates of many series, and the arrays that threads gather them in."""

from __future__ import annotations

import operator
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np

from ...blocks.symbolic.operations import Array
from ...support.errors import DataError
from ..results import Estimates, deviations


@dataclass(frozen=True, eq=False, repr=False)
class Panel(Estimates):
    """The estimates of many series. ``panel[i]`` gives those of one.

    If the measurements were one array, ``mean``, ``cov``, ``std`` and ``rejected`` have a leading series axis. If they
    were a list, these are lists. ``loglik`` is an array. Series with the same gaps may share one read-only ``cov``.
    """

    failures: Mapping[int, str] = field(default_factory=dict, kw_only=True)
    """Why a series could not be smoothed, by its number. Its results are NaN."""
    _one: Callable[[Panel, int], Estimates] = field(kw_only=True)

    @property
    def std(self) -> Any:
        cov: Any = self.cov
        return [deviations(each) for each in cov] if isinstance(cov, list) else deviations(cov)

    def _one_series(self, what: str) -> Any:
        raise DataError(f"{what} takes the estimates of one series: choose one, as in estimates[0].{what}()")

    def __getitem__(self, number: int) -> Estimates:
        return self._one(self, range(len(self))[operator.index(number)])

    def __iter__(self) -> Iterator[Estimates]:
        return (self[number] for number in range(len(self)))

    def __repr__(self) -> str:
        failed = f", {len(self.failures)} failed" * bool(self.failures)
        return f"<Estimates of {len(self)} series{failed}, lag {self.lag}, from {self.structure}>"


class Sheets:
    """One array for each output, with the series end to end. Threads write to different series without a lock."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self.ends = list(accumulate(lengths, initial=0))
        self.loglik = np.full(len(lengths), np.nan)
        self.failures: dict[int, Exception] = {}
        self.shared: dict[int, Array] = {}
        """The covariances of the series that need none of their own."""
        self._arrays: dict[str, Array] = {}
        self._lock = threading.Lock()

    def place(self, name: str, number: int, shape: tuple[int, ...]) -> Array:
        """Where one series' output goes, given the shape of one step of it."""
        if name not in self._arrays:
            with self._lock:
                if name not in self._arrays:
                    self._arrays[name] = _allocate((self.ends[-1], *shape), bool if name == "rejected" else float)
        return self._arrays[name][self.ends[number] : self.ends[number + 1]]

    def put(self, number: int, found: Mapping[str, Array]) -> None:
        for name, array in found.items():
            if name == "loglik":
                self.loglik[number] = array.sum()
            elif name == "P":
                self.place(name, number, array.shape[1:])[:] = array
            elif name in ("x", "rejected"):
                self.place(name, number, array.shape[1:2])[:] = array[:, :, 0]

    def put_means(self, numbers: Sequence[int], means: Array) -> None:
        """Those of several series of one length, in rising order. Neighbours take one copy, which spares the GIL."""
        self.place("x", numbers[0], means.shape[2:])
        if numbers[-1] - numbers[0] == len(numbers) - 1:
            self._arrays["x"][self.ends[numbers[0]] : self.ends[numbers[-1] + 1]].reshape(means.shape)[:] = means
            return
        for number, mean in zip(numbers, means, strict=True):
            self.place("x", number, mean.shape[1:])[:] = mean

    def gathered(self, name: str, stacked: bool) -> Any:
        """An output as one array with a series axis, or as a list. None if the job has no such output."""
        count, shared = len(self.loglik), self.shared if name == "P" else {}
        if (sample := next(iter(shared.values()), self._arrays.get(name))) is None:
            return None
        shape = sample.shape[1:]
        for number in self.failures:
            self.place(name, number, shape)[:] = 0 if name == "rejected" else np.nan
        if not stacked:
            return [shared[i] if i in shared else self.place(name, i, shape) for i in range(count)]
        if len(shared) == count and all(each is sample for each in shared.values()):
            return np.broadcast_to(sample, (count, *sample.shape))
        for number, array in shared.items():
            self.place(name, number, shape)[:] = array
        return self._arrays[name].reshape(count, self.ends[1], *shape)


def _allocate(shape: tuple[int, ...], kind: type) -> Array:
    try:
        return np.empty(shape, kind)
    except MemoryError:
        raise MemoryError(f"the results of {shape[0]:,} rows do not fit; smooth_parquet works in parts") from None
