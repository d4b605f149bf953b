"""A client's address, and whether it used TLS: from its socket, or from a trusted proxy's headers."""

import base64
import ipaddress
import re
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import unquote

from starlette.datastructures import Headers
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from app.core.settings import Network

CERTIFICATE_HEADER = "x-client-cert"
CERTIFICATE = "chargeloom.certificate"
"""Where in the scope a client's certificate is."""


@dataclass(frozen=True)
class Presented:
    der: bytes | None = None
    verified: bool = False
    """By our own TLS handshake."""


def address_of(connection: HTTPConnection) -> str:
    return connection.client.host if connection.client else ""


def is_encrypted(connection: HTTPConnection) -> bool:
    return connection.scope["scheme"] in ("https", "wss")


def is_within(address: str, networks: Sequence[Network]) -> bool:
    try:
        parsed = ipaddress.ip_address(address)
    except ValueError:
        return False
    return any((getattr(parsed, "ipv4_mapped", None) or parsed) in network for network in networks)


class TrustedProxies:
    """From any other address, forwarding headers are ignored."""

    def __init__(self, app: ASGIApp, networks: Sequence[Network]) -> None:
        self._app, self._networks = app, networks
        self._forwarded: ASGIApp = ProxyHeadersMiddleware(app, [str(each) for each in networks])  # type: ignore[arg-type, assignment]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not (self._networks and scope.get("client") and is_within(scope["client"][0], self._networks)):
            await self._app(scope, receive, send)
            return
        # With two such headers, one of them is the client's own.
        sent = Headers(scope=scope).getlist(CERTIFICATE_HEADER)
        if sent:
            scope[CERTIFICATE] = Presented(_der(sent[0]) if len(sent) == 1 else None)
        await self._forwarded(scope, receive, send)


def _der(header: str) -> bytes | None:
    """From URL-encoded PEM, as nginx sends it, or from base64, as HAProxy, Caddy and Traefik do."""
    try:
        return base64.b64decode(re.sub("-----[A-Z ]+-----", "", unquote(header).partition("-----END")[0].split(",")[0]))
    except ValueError:
        return None
