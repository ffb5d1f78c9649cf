"""Passing an interruption on to other threads. Python raises Ctrl-C and the like in the main thread only."""

import os
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Worker(threading.local):
    abandoned: threading.Event | None = None


_worker = _Worker()


class Abandoned(BaseException):
    """Ends a worker whose result nobody waits for any more."""


def stop_if_abandoned() -> None:
    """Long work calls this every so often. It does nothing outside ``map_on_threads``."""
    if _worker.abandoned is not None and _worker.abandoned.is_set():
        raise Abandoned


def map_on_threads(function: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """``[function(item) for item in items]``. An exception or an interruption also ends the calls that have begun."""
    from concurrent.futures import ThreadPoolExecutor, wait

    abandoned = threading.Event()
    pool = ThreadPoolExecutor(threads, "lagflow", setattr, (_worker, "abandoned", abandoned))
    try:
        results = []
        for future in [pool.submit(function, item) for item in items]:
            # A signal that another thread happens to receive does not wake this one.
            while not wait([future], timeout=0.1).done:
                pass
            results.append(future.result())
        return results
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_each(function: Callable[[Item], Result], items: Sequence[Item], threads: int | None = None) -> list[Result]:
    """``[function(item) for item in items]``, on a thread for each core. An exception cancels what has not begun."""
    count = min(threads or cores(), len(items)) if _worker.abandoned is None else 1  # A worker has no core to spare.
    return [function(item) for item in items] if count < 2 else map_on_threads(function, items, count)
