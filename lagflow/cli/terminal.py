"""What a long run shows on standard error, and how it is stopped."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from lagflow.support.messages import NARRATOR, say
from lagflow.tables import Table, TableReader

LONG = 4 * 2**20
"""Bytes from which a file is worth a progress bar."""


@contextlib.contextmanager
def narrating(quiet: bool) -> Iterator[None]:
    """Have the library's messages name flags, and print its remarks unless ``quiet``."""
    token = NARRATOR.set((lambda message: None) if quiet else say)
    try:
        yield
    finally:
        NARRATOR.reset(token)


def shows_progress(table: TableReader, output: Path | None) -> bool:
    rows_on_screen = str(output or "-") == "-" and sys.stdout.isatty()
    return (table.size or 0) >= LONG and sys.stderr.isatty() and not rows_on_screen


@contextlib.contextmanager
def progress(title: str, total: int | None, shown: bool) -> Iterator[Callable[[int], None]]:
    """A bar, as a function that takes how much is done."""
    if not shown:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done: bar.update(task, completed=done)


def tracked(chunks: Iterable[Table], table: TableReader, update: Callable[[int], None]) -> Iterator[Table]:
    for chunk in chunks:
        update(table.source.bytes_read)
        yield chunk


class Interruption:
    """Turns Ctrl-C and SIGTERM into the end of a live input, between rows. A second one stops at once."""

    def __init__(self) -> None:
        self.happened = False
        self._working = False

    def _handle(self, *_: object) -> None:
        again, self.happened = self.happened, True
        if again or not self._working:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    if signal.getsignal(number) not in (signal.SIG_IGN, None):
                        stack.callback(signal.signal, number, signal.signal(number, self._handle))
            yield
        if self.happened:
            raise KeyboardInterrupt

    def ending(self, chunks: Iterable[Table]) -> Iterator[Table]:
        try:
            for chunk in chunks:
                self._working = True
                yield chunk
                self._working = False
                if self.happened:
                    return
        except KeyboardInterrupt:
            self.happened = True
        self._working = True
