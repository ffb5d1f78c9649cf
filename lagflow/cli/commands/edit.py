import os
import secrets
import socket
import sys
import threading
import webbrowser
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from lagflow.cli.model_flags import LagOption, ModelChoice, SetOption, model_and_params, option
from lagflow.cli.table_flags import ReaderFlags
from lagflow.editor.workspace import Workspace
from lagflow.support.errors import DataError

USUAL_PORT = 8631


def command(
    *,
    diagram: Annotated[
        str, typer.Argument(metavar="FILE", help="A diagram file, old or new, or a shipped name to start from a copy.")
    ],
    data: Annotated[Path | None, typer.Argument(metavar="DATA", help="A measurement file to take inputs from.")] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=65535, help="The port to listen on; 0 picks a free one.")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    include: Annotated[
        list[Path] | None, option("FILE", "A diagram file in another folder, which this one may use. Repeatable.")
    ] = None,
    choice: ModelChoice,
    lag: LagOption = None,
    settings: SetOption = None,
    reading: ReaderFlags,
) -> None:
    """Edit, see and step a diagram in the browser.

    The page is served to this machine only, at the address that is printed. Ctrl-C ends it.
    """
    if not all(map(find_spec, ("nicegui", "starlette", "uvicorn"))):
        raise DataError("the editor needs NiceGUI: install lagflow with its edit extra, as in pip install '.[edit]'")
    for path in filter(None, [data, *(include or ())]):
        if not path.is_file():
            raise DataError(f"Cannot read {path}: there is no such file.")
    model, params = model_and_params(choice, lag, settings)
    workspace = replace(
        Workspace.open(diagram),
        params=params,
        data=data and data.resolve(),
        reader_options={name: value for name, value in vars(reading).items() if value is not None},
        included=tuple(path.resolve() for path in include or ()),
    )
    if model is not None:
        name = os.path.relpath(Path(choice.file).resolve(), workspace.path.parent) if choice.file else choice.model
        workspace.models[str(name)] = model
    with _listen(port) as listener:
        token = secrets.token_hex(16)
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/?token={token}"
        print(address, flush=True)
        state = "" if workspace.path.exists() else ", which the first save will make"
        print(f"Editing {workspace.path}{state}. Ctrl-C ends the editor.", file=sys.stderr)
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        from lagflow.editor.server import serve

        serve(workspace, listener, token)


def _listen(port: int | None) -> socket.socket:
    """The usual port comes first, since a browser keeps unsaved text apart for each port."""
    try:
        listener = socket.create_server(("127.0.0.1", USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        raise DataError(f"Cannot listen on port {port}: {os.strerror(error.errno or 0)}. Try --port 0.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
