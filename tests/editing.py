"""Starting ``lagflow edit`` and a browser, for the tests of the editor."""

import contextlib
import http.client
import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import pytest

LOOP = """\
# A leaky accumulator.
format: 1
title: Leak
params:
  K: 0.5  # the share that is kept
inputs: {z: 1}
blocks:
  total: {type: sum, in: [z, kept]}
  before: {type: delay, in: total}
  kept: {type: gain, in: before, gain: K}
outputs: {x: total}
"""


@dataclass
class Server:
    process: subprocess.Popen
    address: str
    path: Path

    @property
    def port(self):
        return urlsplit(self.address).port

    @property
    def token(self):
        return self.address.partition("token=")[2]

    def send(self, method, target, body=None, **headers):
        """The status, headers and body. Whatever the headers say, the request goes to this server."""
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)) as connection:
            connection.request(method, target, body, {name.replace("_", "-"): value for name, value in headers.items()})
            response = connection.getresponse()
            return response.status, response.headers, response.read()

    def ask(self, action, **request):
        return json.loads(self.send("POST", f"/{self.token}/api/{action}", json.dumps(request))[2])


@contextlib.contextmanager
def serving(path, *arguments, **options):
    command = [sys.executable, "-m", "lagflow.cli", "edit", *(arguments or [path]), "--port", "0", "--no-browser"]
    with subprocess.Popen(command, cwd=path.parent, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield Server(process, process.stdout.readline().strip(), path)
        finally:
            process.send_signal(signal.SIGTERM)
            try:
                process.wait(20)
            finally:
                process.kill()


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        give_up = pytest.fail if os.environ.get("LAGFLOW_NEEDS_BROWSER") else pytest.skip
        give_up("the editor's page is not tested, since there is no chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])
