"""The guards, saving, and stopping, on a real server."""

import json
import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from editing import LOOP, serving

from lagflow.editor.workspace import Workspace


def test_it_listens_on_loopback_only(server):
    listening = [each.laddr for each in psutil.Process(server.process.pid).net_connections() if each.status == "LISTEN"]
    assert listening == [("127.0.0.1", server.port)]
    assert len(server.token) >= 32


@pytest.mark.parametrize("name", ["127.0.0.1", "localhost"])
def test_its_own_page_is_answered(server, name):
    host = f"{name}:{server.port}"
    status, headers, _ = server.send("GET", f"/?token={server.token}", Host=host, Origin=f"http://{host}")
    assert status == 200
    assert "default-src 'self'" in headers["Content-Security-Policy"]
    assert "Set-Cookie" not in headers


@pytest.mark.parametrize(
    "target", ["/", "/?token=", "/?token=0", "/?token=%C3%A9", "/main.js", "/0/main.js", "//main.js", "/api/open"]
)
def test_nothing_is_served_without_the_token(server, target):
    for method in ("GET", "POST"):
        status, _, body = server.send(method, target)
        assert status == 403
        assert server.token.encode() not in body


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "elsewhere.invalid"},
        {"Host": "127.0.0.1.elsewhere.invalid:PORT"},
        {"Host": "127.0.0.1"},
        {"Origin": "http://elsewhere.invalid:PORT"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
    ids=str,
)
def test_another_host_or_origin_is_refused_even_with_the_token(server, headers):
    headers = {name: value.replace("PORT", str(server.port)) for name, value in headers.items()}
    save = json.dumps({"text": "lost", "version": server.ask("version")["version"]})
    assert server.send("POST", f"/{server.token}/api/save", save, **headers)[0] == 403
    assert server.send("GET", f"/{server.token}/main.js", **headers)[0] == 403
    assert server.send("GET", f"/?token={server.token}", **headers)[0] == 403
    assert server.path.read_text() == LOOP


def test_no_socket_is_accepted(server):
    upgrade = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec_WebSocket_Version": "13"}
    upgrade["Sec_WebSocket_Key"] = "AAAAAAAAAAAAAAAAAAAAAA=="
    for origin in ("http://elsewhere.invalid", f"http://127.0.0.1:{server.port}"):
        assert server.send("GET", f"/{server.token}/", Origin=origin, **upgrade)[0] == 403


def test_only_the_pages_own_files_are_served(server):
    assert server.send("GET", f"/{server.token}/main.js")[0] == 200
    for target in ("../server.py", "%2e%2e/server.py", "codemirror/../codemirror.py", "leak.yaml"):
        assert server.send("GET", f"/{server.token}/{target}")[0] == 404


def test_a_request_cannot_name_a_file_outside_the_folder(server):
    outside = server.path.parent.parent
    (outside / "model.yaml").write_text("{format: 1, A: 1, H: 1, Q: 1, R: 1}")
    (outside / "data.csv").write_text("z\n1\n")
    for name in ("../model.yaml", str(outside / "model.yaml")):
        assert "there is no model" in server.ask("check", text=LOOP, model=name)["error"]
        assert "valid" in server.ask("check", text=LOOP, settings={"K": name})["error"]
    for name in ("../data.csv", str(outside / "data.csv")):
        answer = server.ask("simulate", design={"text": LOOP}, source={"kind": "file", "file": name})
        assert "there is no measurement file" in answer["error"]
    assert "path: Extra" in server.ask("save", text="", version=None, path="other.yaml")["error"]
    assert "no action" in server.ask("_table")["error"]


def test_a_change_on_disk_is_not_overwritten_unasked(server):
    opened = server.ask("open")
    server.path.write_text("theirs")
    for version in (opened["version"], None):
        assert server.ask("save", text="mine", version=version)["conflict"]
    assert server.path.read_text() == "theirs"
    server.ask("save", text="mine", version=server.ask("version")["version"])
    assert server.path.read_text() == "mine"
    assert sorted(os.listdir(server.path.parent)) == ["leak.yaml", "log.csv"]


def test_saving_keeps_line_ends_and_the_byte_order_mark(server):
    original = b"\xef\xbb\xbf" + LOOP.replace("\n", "\r\n").encode()
    server.path.write_bytes(original)
    opened = server.ask("open")
    assert opened["text"] == LOOP
    server.ask("save", text=LOOP + "# é\n", version=opened["version"])
    assert server.path.read_bytes() == original + "# é\r\n".encode()


@pytest.mark.slow
def test_a_runaway_can_be_stopped_and_the_file_saved_meanwhile(server):
    with ThreadPoolExecutor() as pool:
        runaway = pool.submit(server.ask, "simulate", design={"text": LOOP}, steps=10**15)
        time.sleep(1)
        assert "version" in server.ask("save", text="mine", version=server.ask("version")["version"])
        assert not runaway.done()
        server.ask("stop")
        assert runaway.result(10)["interrupted"]
    assert server.ask("check", text=LOOP)["verdict"] == "stable"


@pytest.mark.slow
@pytest.mark.parametrize("end", ["terminate", "kill"])
def test_no_process_outlives_the_command(tmp_path, end):
    with ThreadPoolExecutor() as pool, serving(tmp_path / "new.yaml") as server:
        assert server.ask("check", text=server.ask("open")["text"])["verdict"] == "stable"
        pool.submit(server.ask, "simulate", design={"text": LOOP}, steps=10**15)
        time.sleep(0.5)
        children = psutil.Process(server.process.pid).children()
        getattr(server.process, end)()
        server.process.wait(10)
        _, left = psutil.wait_procs(children, 5)
        assert children
        assert [child for child in left if child.status() != psutil.STATUS_ZOMBIE] == []
    assert os.listdir(tmp_path) == []


def test_a_shipped_name_is_a_copy_that_the_first_save_makes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    workspace = Workspace.open("meditch")
    text = workspace.read()["text"]
    assert text.startswith("# Meditch's")
    assert os.listdir() == []
    workspace.save(text + "# mine\n", None)
    assert Workspace.open("meditch").read()["text"] == (tmp_path / "meditch.yaml").read_text() == text + "# mine\n"


def test_the_command_names_what_is_wrong(lagflow, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folder.yaml").mkdir()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for arguments, words in [
            (["medich"], "Did you mean 'meditch'"),
            (["nowhere/new.yaml"], "does not exist"),
            (["folder.yaml"], "not a file"),
            (["new.yaml", "absent.csv"], "absent.csv"),
            (["new.yaml"], "Try --port 0"),
        ]:
            code, out, err = lagflow("edit", *arguments, "--no-browser", "--port", taken.getsockname()[1])
            assert (code, out) == (2, "")
            assert words in err
