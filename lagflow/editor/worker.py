"""The process that does the library's work, so that a runaway can be stopped and the file can still be saved."""

import asyncio
import contextlib
import gc
import multiprocessing
import os
import signal
import threading
import traceback
from multiprocessing.connection import Connection

from .requests import Answer, Request
from .workspace import Workspace


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)


def _serve(connection: Connection, workspace: Workspace) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the server ends this process.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    from .evaluation import Evaluator

    # As in the commands: tracing a diagram makes many small objects, and searching them for garbage slows every answer.
    gc.freeze()
    gc.set_threshold(50_000)
    evaluator = Evaluator(workspace)
    with contextlib.suppress(EOFError, OSError):
        while True:
            request = connection.recv()
            try:
                answer = evaluator.answer(request)
            except MemoryError:
                answer = {"error": "there is not enough memory for this diagram"}
            except Exception as error:
                traceback.print_exc()
                answer = {"error": f"lagflow itself failed, with {error!r}. The terminal has the details"}
            connection.send(answer)


class Worker:
    """Answers one request at a time."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._turn = workspace, asyncio.Lock()
        self._stops = 0
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, self._workspace), daemon=True)
        self._process.start()
        theirs.close()

    def _exchange(self, request: Request) -> Answer:
        self._connection.send(request)
        return dict(self._connection.recv())

    async def ask(self, request: Request) -> Answer:
        stops = self._stops
        async with self._turn:
            if stops == self._stops:
                if not self._process.is_alive():
                    self._connection.close()
                    self._start()
                try:
                    return await asyncio.to_thread(self._exchange, request)
                except (EOFError, OSError):
                    self._end()
        if stops != self._stops:
            return {"error": "Stopped.", "interrupted": True}
        return {"error": "the calculation ended without an answer; it may have run out of memory"}

    def _end(self) -> None:
        self._process.kill()
        self._process.join()

    def stop(self) -> None:
        """End the present work and drop what waits. The next request starts a new process."""
        self._stops += 1
        self._end()
