"""The ports that a server process listens on, with TLS or without."""

import asyncio
import ipaddress
import socket
import ssl
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

import uvicorn
from starlette.types import ASGIApp

from app.core.errors import StartupError
from app.core.settings import PREFIX, Settings
from app.gateway.frames import MOST_FRAME_BYTES
from app.records.access import certificates, proxies
from app.server import protocols

_BACKLOG = 4096
# libuv accepts one connection for each descriptor in a turn of the loop. With one, a busy process lets in 200 a second,
# and an operator's request waits behind a whole fleet.
_ACCEPTED_AT_ONCE = 32
# While a thread works, the loop waits this long for the interpreter after each system call. The default is 5 ms.
_SWITCH_SECONDS = 0.0001


@dataclass(frozen=True)
class Port:
    socket: socket.socket
    tls: ssl.SSLContext | None

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return f"http{'s' if self.tls else ''}://{f'[{host}]' if ':' in host else host}:{port}"

    def warning(self, settings: Settings) -> str | None:
        host, port = self.socket.getsockname()[:2]
        if self.tls or ipaddress.ip_address(host).is_loopback:
            return None
        remedy = "let only your proxy reach it" if settings.trusted_proxies else f"set {PREFIX}TLS_CERT, or use a proxy"
        return f"listening on {host}:{port} without TLS, so passwords and keys cross the network in the clear; {remedy}"


@contextmanager
def ports(host: str, port: int, settings: Settings) -> Iterator[list[Port]]:
    """With a certificate, `port` serves TLS, unless the settings give TLS a port of its own."""
    tls = certificates.server_context(settings)
    wanted = [(port, tls)] if settings.tls_port is None else [(port, None), (settings.tls_port, tls)]
    with ExitStack() as stack:
        yield [Port(stack.enter_context(_listen(host, number)), context) for number, context in wanted]


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except OSError as error:
        raise StartupError(
            f"cannot listen on {host}:{port} ({error.strerror}); choose another --port or --host"
        ) from None


class Server(uvicorn.Server):
    def __init__(self, app: ASGIApp, settings: Settings, on: list[Port], before_stop: Callable[[], None]) -> None:
        self._ports, self._before_stop = on, before_stop
        config = uvicorn.Config(
            proxies.TrustedProxies(app, settings.trusted_proxies),
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            http=protocols.Http,
            ws=protocols.WebSocket,
            ws_max_size=MOST_FRAME_BYTES,
            ws_per_message_deflate=False,
            # Pings keep a NAT's mapping alive. Some chargers never answer them, and must not be cut off for it.
            ws_ping_interval=60,
            ws_ping_timeout=None,
            timeout_graceful_shutdown=10,
        )
        super().__init__(config)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        sys.setswitchinterval(_SWITCH_SECONDS)
        # uvicorn has one TLS setting for all of its sockets.
        await super().startup(sockets=[])
        protocol = partial(
            self.config.http_protocol_class,
            config=self.config,  # type: ignore[call-arg]
            server_state=self.server_state,
            app_state=self.lifespan.state,
        )
        loop = asyncio.get_running_loop()
        for port in self._ports:
            for each in (port.socket, *(port.socket.dup() for _ in range(_ACCEPTED_AT_ONCE - 1))):
                self.servers.append(await loop.create_server(protocol, sock=each, ssl=port.tls, backlog=_BACKLOG))

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._before_stop()
        await super().shutdown(sockets)
