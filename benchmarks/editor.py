"""The editor's updates, as the requests that its page sends to a real server."""

import http.client
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import urlsplit

from .measure import REPEATS, process
from .report import Row

LAGFLOW = (sys.executable, "-m", "lagflow.cli")
UPDATES = 15


class Page:
    def __init__(self, address: str) -> None:
        self.connection, self.token = http.client.HTTPConnection(urlsplit(address).netloc), address.partition("=")[2]
        self.wires: list[str] = []

    def ask(self, action: str, **request: Any) -> dict[str, Any]:
        self.connection.request("POST", f"/{self.token}/api/{action}", json.dumps(request))
        answer: dict[str, Any] = json.load(self.connection.getresponse())
        if "error" in answer:
            raise RuntimeError(answer["error"])
        return answer

    def update(self, draw: bool, **design: Any) -> float:
        """The seconds until the page has the verdict, the poles, the plots and the value of every wire."""
        start = time.perf_counter()
        verdict = self.ask("check", **design)["verdict"]
        if draw:
            self.wires = self.ask("draw", design=design)["wires"]
        shown = {"wires": self.wires, "scope": ["z"], "outputs": ["x"]}
        frame = self.ask("simulate", design=design, source={"kind": "model"}, steps=50, window=100, **shown)
        if verdict != "stable" or not frame["values"]:
            raise RuntimeError(f"the ladder was {verdict}, with {len(frame['values'])} wires")
        return time.perf_counter() - start


def updates(scale: int) -> Iterator[Row]:
    """Every update has numbers or a text that the server has not seen. The median is given."""
    check = min(process(*LAGFLOW, "check", "innovation_ladder", "--lag", 3).seconds for _ in range(REPEATS + 1))
    command = [*LAGFLOW, "edit", "innovation_ladder", "--port", "0", "--no-browser"]
    with TemporaryDirectory() as folder, subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout is not None
            page = Page(server.stdout.readline().decode().strip())
            text = page.ask("open")["text"]
            page.update(True, text=text)
            factors = [1 + (count + 1) / 100 for count in range(UPDATES)]
            slider = [page.update(False, text=text, settings={"R": [[factor]]}) for factor in factors]
            edit = [page.update(True, text=text.replace("gain: stage.K", f"gain: {f} * stage.K")) for f in factors]
            lag = [page.update(True, text=text, settings={"lag": lag}) for lag in (1, 2, 4, 5, 6)]
        finally:
            server.terminate()
    for job, seconds, limit in (("moving R", slider, 0.1), ("editing a gain", edit, 0.5), ("moving the lag", lag, 0.5)):
        job = f"Editor, innovation ladder at lag 3: {job}"
        yield Row(job, statistics.median(seconds), "s", "lagflow check as a process", check, at_most=limit)
