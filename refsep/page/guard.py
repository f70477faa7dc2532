"""What every request must pass. The port is open to all of this machine's users, and to any site in their browsers."""

import hmac
import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LARGEST = 2**20
"""Bytes in a request's body."""
_LOCAL = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")
"""Any port will do, as an SSH tunnel may have another."""
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(self, app: ASGIApp, secret: str) -> None:
        """Every path starts with the secret."""
        self.app, self.secret = app, secret

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers = Headers(scope=scope)
        if not _LOCAL.fullmatch(host := headers.get("host", "")):
            return 421, "This page answers only under the name 127.0.0.1 or localhost."
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return 403, "This page answers no other site."
        given = [*scope["path"].split("/"), ""][1]
        if not hmac.compare_digest(given.encode(errors="replace"), self.secret.encode()):
            return 403, "Open the whole address that refsep mark printed."
        # The server gives a body no longer than its stated length, so only one of no stated length could pass that.
        if "transfer-encoding" in headers:
            return 411, "A request must state its length."
        return (413, "The request is too large.") if int(headers.get("content-length", 0)) > LARGEST else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if refusal := self._refusal(scope):
            await PlainTextResponse(refusal[1], refusal[0], {"Connection": "close"})(scope, receive, sending)
        else:
            await self.app(scope, receive, sending)
