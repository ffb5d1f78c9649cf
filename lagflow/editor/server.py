"""The editor's web server."""

import asyncio
import socket
from importlib.util import find_spec
from pathlib import Path

import uvicorn
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from lagflow.support import limits
from lagflow.support.errors import DataError, LagflowError

from .access_guard import Guard
from .palette import add_block
from .requests import ACTIONS, AddBlock, Answer, Save, SetParam
from .text_edits import TextEdit
from .worker import Worker
from .workspace import Conflict, Workspace

PAGE = Path(__file__).with_name("page")
MOST_BYTES = 4 * limits.DOCUMENT_BYTES


def _bundle(name: str) -> StaticFiles:
    """CodeMirror or ECharts, as NiceGUI ships them.

    Its own pages are not used: they keep their state on the server, and reload when the connection is lost.
    """
    spec = find_spec("nicegui")
    folder = Path(spec.origin).parent / "elements" / name / "dist" if spec and spec.origin else None
    if folder is None or not (folder / "index.js").is_file():
        raise DataError("the editor needs NiceGUI 4: install lagflow with its edit extra")
    return StaticFiles(directory=folder)


async def _body(request: Request) -> bytes:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MOST_BYTES:
            raise DataError(f"the text is too large: the limit is {limits.DOCUMENT_BYTES:,} bytes")
    return bytes(body)


def _set_param(workspace: Workspace, request: SetParam) -> Answer:
    return {"text": TextEdit(request.text, workspace.path.name).set_param(request.name, request.value)}


def _add_block(workspace: Workspace, request: AddBlock) -> Answer:
    text, name = add_block(TextEdit(request.text, workspace.path.name), request.type, request.line)
    return {"text": text, "line": workspace.parse(text).lines["blocks", name]}


def application(workspace: Workspace, worker: Worker, token: str) -> Starlette:
    async def index(_: Request) -> Response:
        return HTMLResponse((PAGE / "index.html").read_text(encoding="utf-8").replace("{token}", token))

    async def answer(action: str, body: bytes) -> Answer:
        if action in ACTIONS:
            return await worker.ask(ACTIONS[action].model_validate_json(body))
        if action == "open":
            start = {
                "model": next(iter(workspace.models), ""),
                "file": workspace.data and next(iter(workspace.tables())),
            }
            return {**workspace.read(), **start, "path": str(workspace.path), "name": workspace.path.name}
        if action == "version":
            return {"version": workspace.version()}
        if action == "save":
            save = Save.model_validate_json(body)
            return {"version": workspace.save(save.text, save.version)}
        if action == "set_param":
            return await asyncio.to_thread(_set_param, workspace, SetParam.model_validate_json(body))
        if action == "add_block":
            return await asyncio.to_thread(_add_block, workspace, AddBlock.model_validate_json(body))
        if action == "stop":
            worker.stop()
            return {}
        raise DataError(f"there is no action {action!r}")

    async def api(request: Request) -> Response:
        try:
            return JSONResponse(await answer(request.path_params["action"], await _body(request)))
        except ValidationError as error:
            problem = error.errors()[0]
            return JSONResponse({"error": ": ".join([*map(str, problem["loc"][-1:]), problem["msg"]])}, 400)
        except Conflict as error:
            return JSONResponse({"error": str(error), "conflict": True}, 409)
        except LagflowError as error:
            return JSONResponse({"error": str(error)}, 400)

    inside = [
        Route("/api/{action}", api, methods=["POST"]),
        Mount("/codemirror", _bundle("codemirror")),
        Mount("/echarts", _bundle("echart")),
        Mount("/", StaticFiles(directory=PAGE)),
    ]
    return Starlette(routes=[Route("/", index), Mount(f"/{token}", routes=inside)])


class _Server(uvicorn.Server):
    worker: Worker

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self.worker.stop()  # Otherwise the server would wait for a request that runs away.
        await super().shutdown(sockets)


def serve(workspace: Workspace, listener: socket.socket, token: str) -> None:
    """Answer on a socket until interrupted."""
    worker = Worker(workspace)
    try:
        app = Guard(application(workspace, worker, token), listener.getsockname()[1], token)
        server = _Server(
            uvicorn.Config(app, log_level="warning", lifespan="off", proxy_headers=False, timeout_graceful_shutdown=2)
        )
        server.worker = worker
        server.run([listener])
    finally:
        worker.stop()
