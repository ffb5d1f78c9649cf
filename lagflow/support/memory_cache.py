"""Remembering the results of slow work."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from .locks import Lock

Result = TypeVar("Result")


class Cache(Generic[Result]):
    """The results used last. Threads that want the same one wait for the first to make it."""

    def __init__(self, size: int = 64) -> None:
        self._size, self._lock = size, Lock()
        self._results: dict[Hashable, Result] = {}

    def get(self, key: Hashable, make: Callable[[], Result]) -> Result:
        with self._lock:
            result = self._results[key] = self._results.pop(key) if key in self._results else make()
            if len(self._results) > self._size:
                del self._results[next(iter(self._results))]
        return result
