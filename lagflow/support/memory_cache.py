"""Remembering the results of slow work."""

import weakref
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from .locks import Lock

Result = TypeVar("Result")


class Cache(Generic[Result]):
    """The results used last. Threads that want the same one wait for the first to make it."""

    def __init__(self, size: int = 64) -> None:
        self._size, self._lock = size, Lock()
        self._results: dict[Hashable, Result] = {}

    def get(self, key: Hashable, make: Callable[[], Result], holds: Callable[[Result], bool] | None = None) -> Result:
        """``holds`` says whether a result from before may still be used."""
        with self._lock:
            is_known = key in self._results and (holds is None or holds(self._results[key]))
            result = self._results[key] if is_known else make()
            self._results.pop(key, None)
            self._results[key] = result
            if len(self._results) > self._size:
                del self._results[next(iter(self._results))]
        return result


class LifetimeCache(Generic[Result]):
    """Results that follow from an object that never changes, kept for as long as that very object lives."""

    def __init__(self) -> None:
        self._results: dict[int, dict[Hashable, Result]] = {}

    def get(self, owner: object, key: Hashable, make: Callable[[], Result]) -> Result:
        # By identity, since comparing two owners may cost as much as the work.
        if id(owner) not in self._results:
            weakref.finalize(owner, self._results.pop, id(owner), None)
        results = self._results.setdefault(id(owner), {})
        if key not in results:
            results[key] = make()
        return results[key]
