"""Locks that survive a fork. A child has only the thread that forked, so a lock held by any other would stay held."""

import os
import threading
import weakref
from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar, overload

Result = TypeVar("Result")

no_fork = threading.RLock()
"""A fork waits for this. Hold it over work that a child could not take up half done: compiling, and late imports."""


class Lock:
    """A reentrant lock that is free again in the child of a fork. What it guards must be sound at any moment."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        _locks.add(self)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


class cached_property(Generic[Result]):
    """As in ``functools``, but without the lock that it shares between all instances before Python 3.12."""

    def __init__(self, method: Callable[[Any], Result]) -> None:
        self._method, self.__doc__ = method, method.__doc__

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type | None = None) -> Result: ...
    def __get__(self, instance: object, owner: type | None = None) -> Result | Self:
        if instance is None:
            return self
        result: Result = instance.__dict__.setdefault(self._method.__name__, self._method(instance))
        return result


_locks: weakref.WeakSet[Lock] = weakref.WeakSet()


def _after_fork_in_child() -> None:
    no_fork.release()
    for lock in _locks:
        if lock._lock.acquire(blocking=False):  # It is free, or this thread holds it and will release it.
            lock._lock.release()
        else:
            lock._lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=no_fork.acquire, after_in_parent=no_fork.release, after_in_child=_after_fork_in_child)
