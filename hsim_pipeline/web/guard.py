"""Who may ask either server: whoever has the token, at the server's own address, and from no other site's page.

A program sends the token in a header. A person follows a link that holds it, and gets a cookie in exchange.
"""

import hashlib
import ipaddress
import secrets
import socket
from contextlib import suppress
from urllib.parse import quote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose

LOOPBACK = ("127.0.0.1", "localhost", "::1")
_EVERYWHERE = ("0.0.0.0", "::")
_COOKIE_SECONDS = 30 * 86_400
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cross-Origin-Resource-Policy": "same-origin",
}
_NO_TOKEN = "this needs hsim's token: follow the link that the command printed, or send 'Authorization: Bearer TOKEN'"


def _same(given: str, right: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), right.encode())


class Guard:
    """Another site's page can reach loopback through the user's browser: by its own name, or from its own origin."""

    def __init__(self, app: ASGIApp, host: str, token: str) -> None:
        self._app, self._token, self._is_everywhere = app, token, host in _EVERYWHERE
        self._names = {*LOOPBACK, socket.gethostname().lower() if self._is_everywhere else host.lower()}
        # A browser shares cookies among a host's ports, so one link opens both servers. Each token has its own.
        digest = hashlib.sha256(token.encode()).hexdigest()
        self._cookie, self._pass = f"hsim-{digest[:8]}", digest[8:]

    def _is_ours(self, authority: str) -> bool:
        with suppress(ValueError):
            name = urlsplit(f"//{authority}").hostname or ""
            return "@" not in authority and (
                name in self._names or (self._is_everywhere and bool(ipaddress.ip_address(name)))
            )
        return False

    def _answer_in_its_place(self, request: HTTPConnection) -> Response | None:
        """A refusal, or the cookie for a link. None lets the request through."""
        authority = request.headers.get("host", "")
        if not self._is_ours(authority):
            return JSONResponse({"faults": ["the Host header is not this server's address"]}, 403)
        if request.headers.get("origin", f"http://{authority}").lower() != f"http://{authority}".lower():
            return JSONResponse({"faults": ["the request comes from another site's page"]}, 403)
        if request.scope.get("method") == "GET" and _same(request.query_params.get("token", ""), self._token):
            # So that the token stays out of the address bar and the history.
            welcome = RedirectResponse(request.url.remove_query_params("token"), 303)
            welcome.set_cookie(self._cookie, self._pass, _COOKIE_SECONDS, httponly=True, samesite="lax")
            return welcome
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        has_token = scheme.lower() == "bearer" and _same(bearer.strip(), self._token)
        if has_token or _same(request.cookies.get(self._cookie, ""), self._pass):
            return None
        return JSONResponse({"faults": [_NO_TOKEN]}, 401, {"WWW-Authenticate": "Bearer"})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        answer: ASGIApp = self._app
        if scope["type"] != "lifespan" and (own := self._answer_in_its_place(HTTPConnection(scope))):
            answer = own if scope["type"] == "http" else WebSocketClose()
        await answer(scope, receive, send_with_headers)


def link(url: str, token: str) -> str:
    """For a person to follow."""
    return f"{url}?token={quote(token, safe='')}"
