"""Keeping other sites and other users of the machine away from the editor."""

import hmac

from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose

HEADERS = {
    # The page can load nothing from another host and run no inline script. CodeMirror writes its own styles.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "object-src 'none'; base-uri 'self'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    """Lets a request through only with our own Host, no other Origin, and the token.

    The token is the query of the first page and the first folder of every other path. A cookie would be sent to
    every other server on this machine, whatever its port.
    """

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self.app, self.token = app, token
        # A browser leaves out the usual port.
        self.hosts = {name if port == 80 else f"{name}:{port}" for name in ("127.0.0.1", "localhost")}

    def refusal(self, scope: Scope) -> str:
        headers = Headers(scope=scope)
        if len(hosts := headers.getlist("host")) != 1 or hosts[0] not in self.hosts:
            return "The editor answers only to 127.0.0.1 and localhost."
        if any(origin != f"http://{hosts[0]}" for origin in headers.getlist("origin")):
            return "The editor answers only its own page."
        given = scope["path"].removeprefix("/").partition("/")[0] or QueryParams(scope["query_string"]).get("token", "")
        if not hmac.compare_digest(given.encode(errors="replace"), self.token.encode()):
            return "Open the whole address that 'lagflow edit' printed, with its token."
        return ""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        if scope["type"] == "websocket":  # The page uses none.
            await WebSocketClose()(scope, receive, send)
        elif reason := self.refusal(scope):
            await PlainTextResponse(reason, 403)(scope, receive, with_headers)
        else:
            await self.app(scope, receive, with_headers)
