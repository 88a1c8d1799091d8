"""Checking who may use our server. Whoever can use its API can run code as its owner."""

import base64
import hmac
import os
import re
from collections.abc import Collection
from dataclasses import dataclass

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose

from da_flows.server import peers


@dataclass(frozen=True)
class AccessCheck:
    prefect: ASGIApp
    reports: ASGIApp | None
    hosts: Collection[str] | None  # the server's own names; None if they are not known
    password: str | None  # without one, the owner alone is let in
    origins: Collection[str] = ()  # other sites that the user trusts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self.prefect
        if scope["type"] != "lifespan" and (reason := self._refusal(scope)):
            app = PlainTextResponse(reason, 403) if scope["type"] == "http" else WebSocketClose()
        elif self.reports and scope["type"] == "http" and re.match("/reports(/|$)", scope["path"]):
            app = self._challenge(scope) or self.reports  # Prefect checks its own API's password
        await app(scope, receive, send)

    def _refusal(self, scope: Scope) -> str | None:
        """Return the reason to refuse a request, or None to let it in."""
        headers = Headers(scope=scope)
        if not self.password and not _is_from_owner(scope):
            return (
                "This server lets in only the user who started it. "
                "To let others in, start it with PREFECT_SERVER_API_AUTH_STRING=user:password."
            )
        # A web site can point a name of its own at 127.0.0.1. A tunnel may have any port.
        host = re.sub(r":\d+$", "", headers.get("host", "").lower())
        if self.hosts is not None and host not in self.hosts:
            return f"This server answers only as {', '.join(self.hosts)}."
        if headers.get("origin") not in self.origins and _is_from_another_site(scope, headers):
            return "This server takes no requests from other sites' pages."
        return None

    def _challenge(self, scope: Scope) -> Response | None:
        """Return a response that asks for the password, or None if the request may pass."""
        if not self.password:
            return None
        given = Headers(scope=scope).get("authorization", "").encode("latin-1")
        if hmac.compare_digest(given, b"Basic " + base64.b64encode(self.password.encode())):
            return None
        ask = {"WWW-Authenticate": 'Basic realm="da-cycler", charset="UTF-8"'}
        return PlainTextResponse("The reports need the server's user and password.", 401, ask)


def _is_from_owner(scope: Scope) -> bool:
    client = scope.get("client")
    return client is not None and peers.user_of(client, scope["server"]) == os.geteuid()


def _is_from_another_site(scope: Scope, headers: Headers) -> bool:
    """Return whether another site's page made the request, other than by a plain link.

    Any page in the owner's browser connects as the owner, so checking the user is not enough.
    """
    if site := headers.get("sec-fetch-site"):
        is_link = scope.get("method") == "GET" and headers.get("sec-fetch-dest") == "document"
        return site not in ("same-origin", "none") and not is_link
    origin = headers.get("origin")
    return origin is not None and origin.partition("://")[2] != headers.get("host")
