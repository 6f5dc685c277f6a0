"""Serving only the planner's own page, on this machine."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from swsim import limits

HOST = "127.0.0.1"


class OwnPageOnly:
    """Any site that the browser visits can send it to a local port, or point a name at one."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        self._app = app
        self._hosts = [f"{name}:{port}" for name in (HOST, "localhost")]
        sockets = " ".join(f"ws://{host}" for host in self._hosts)
        # Shiny writes scripts and styles into the page, and evaluates which fields to hide.
        self._policy = (
            "default-src 'self'; script-src 'self' 'unsafe-inline' 'unsafe-eval'; "
            "img-src 'self' data:; "
            f"style-src 'self' 'unsafe-inline'; connect-src 'self' {sockets}; "
            "frame-ancestors 'none'"
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["Content-Security-Policy"] = self._policy
            await send(message)

        refusal = None if scope["type"] == "lifespan" else self._refusal(scope)
        if refusal is None:
            await self._app(scope, receive, send_with_policy)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await refusal(scope, receive, send)

    def _refusal(self, scope: Scope) -> PlainTextResponse | None:
        headers = Headers(scope=scope)
        host = headers.get("host")
        is_own = (
            host in self._hosts
            and headers.get("origin", f"http://{host}") == f"http://{host}"
            and headers.get("sec-fetch-site", "none") in ("none", "same-origin")
        )
        if not is_own:
            address = f"http://{self._hosts[0]}"
            return PlainTextResponse(f"Type {address} in the browser's address bar.", 403)
        length = headers.get("content-length", "0")
        if "transfer-encoding" in headers or int(length) > limits.FILE_BYTES:
            return PlainTextResponse("That is larger than a scenario file can be.", 413)
        return None
