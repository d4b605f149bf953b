"""Whole messages over the socket between a planner and a strategy's process."""

import socket
import time

_LENGTH_BYTES = 8
_CHUNK_BYTES = 1 << 20


def send(link: socket.socket, message: bytes, deadline: float | None = None) -> None:
    """Raises `TimeoutError` at the deadline, which is on the `time.monotonic` scale."""
    _wait_until(link, deadline)
    link.sendall(len(message).to_bytes(_LENGTH_BYTES) + message)


def receive(link: socket.socket, deadline: float | None = None) -> bytes:
    """Raises `TimeoutError` likewise, and `EOFError` if the other end has gone."""
    return _read(link, int.from_bytes(_read(link, _LENGTH_BYTES, deadline)), deadline)


def _read(link: socket.socket, count: int, deadline: float | None) -> bytes:
    read = bytearray()
    while len(read) < count:
        _wait_until(link, deadline)
        if not (chunk := link.recv(min(count - len(read), _CHUNK_BYTES))):
            raise EOFError
        read += chunk
    return bytes(read)


def _wait_until(link: socket.socket, deadline: float | None) -> None:
    # A socket takes neither a timeout that has passed nor an endless one.
    link.settimeout(None if deadline is None else min(max(deadline - time.monotonic(), 1e-3), 1e6))
