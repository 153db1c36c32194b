"""There is no login. So only a page of this server, or a program on its address, may ask, and only so much."""

import ipaddress
import socket
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK = ("127.0.0.1", "localhost", "::1")
MOST_BYTES = 8_000_000
_EVERYWHERE = ("0.0.0.0", "::")
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class Guard:
    """Another site's page can reach loopback through the user's browser: by its own name, or from its own origin."""

    def __init__(self, app: ASGIApp, host: str) -> None:
        self._app, self._is_everywhere = app, host in _EVERYWHERE
        self._names = {*LOOPBACK, socket.gethostname().lower() if self._is_everywhere else host.lower()}

    def _is_ours(self, authority: str) -> bool:
        with suppress(ValueError):
            name = urlsplit(f"//{authority}").hostname or ""
            return "@" not in authority and (
                name in self._names or (self._is_everywhere and bool(ipaddress.ip_address(name)))
            )
        return False

    def _stranger(self, headers: Headers) -> str | None:
        if not self._is_ours(authority := headers.get("host", "")):
            return "the Host header is not this server's address"
        if headers.get("origin", f"http://{authority}").lower() != f"http://{authority}".lower():
            return "the request comes from another site's page"
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if refusal := self._stranger(Headers(scope=scope)):
            return await JSONResponse({"faults": [refusal]}, 403)(scope, receive, send_with_headers)
        # Counted as it comes, since a request need not say its length.
        body, has_more = bytearray(), True
        while has_more and len(body) <= MOST_BYTES:
            if (message := await receive())["type"] != "http.request":
                return None
            body += message.get("body", b"")
            has_more = message.get("more_body", False)
        if len(body) > MOST_BYTES:
            refusal = f"the request is over the limit of {MOST_BYTES:,} bytes"
            return await JSONResponse({"faults": [refusal]}, 413)(scope, receive, send_with_headers)
        whole: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def receive_again() -> Message:
            return whole.pop() if whole else await receive()

        return await self._app(scope, receive_again, send_with_headers)
