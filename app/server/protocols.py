"""uvicorn's HTTP and WebSocket protocols, with limits on what one connection may cost the process."""

import asyncio
import time
from http import HTTPStatus

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from app.records.access import proxies

MOST_HEAD_BYTES = 65_536
MOST_TARGET_BYTES = 8192
MOST_PARAMETERS = 100

_PIECE_BYTES = 512
_SLICE_SECONDS, _MOST_OWED_SECONDS = 0.001, 0.003
_PART_OF_THE_TIME = 0.1
_MOST_FRAGMENTS = 65_536
_MOST_UNSENT_BYTES = 8 * 2**20


class Http(HttpToolsProtocol):
    """uvicorn reads a request's line and headers however long they are."""

    _head_bytes: int | None = 0
    """None while a body is being read."""
    _refusal: HTTPStatus | None = None

    def data_received(self, data: bytes) -> None:
        while self._head_bytes is not None and len(data) > (room := MOST_HEAD_BYTES - self._head_bytes):
            if room <= 0:
                self._refusal = HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE
                self.send_400_response("")
                return
            self.data_received(data[:room])
            if self.transport.is_closing() or self.transport.get_protocol() is not self:
                return
            data = data[room:]
        if self._head_bytes is not None:
            self._head_bytes += len(data)
        super().data_received(data)

    def on_url(self, url: bytes) -> None:
        super().on_url(url)
        # FastAPI goes through all the parameters again for each of them.
        if len(self.url) > MOST_TARGET_BYTES or self.url.count(b"&") >= MOST_PARAMETERS:
            self._refusal = HTTPStatus.REQUEST_URI_TOO_LONG
            raise ValueError("the parser stops at this, and uvicorn then refuses the request")

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        super().on_message_complete()

    def send_400_response(self, msg: str) -> None:
        if self._refusal is None:
            super().send_400_response(msg)
            return
        status = f"HTTP/1.1 {self._refusal.value} {self._refusal.phrase}"
        self.transport.write(f"{status}\r\ncontent-length: 0\r\nconnection: close\r\n\r\n".encode())
        self.transport.close()


class WebSocket(WebSocketsSansIOProtocol):
    """It reads in slices. One read can hold 40,000 pings or fragments, which no limit on messages would count."""

    _unread = b""
    _owed_seconds = _owed_at = 0.0
    _resting: asyncio.TimerHandle | None = None

    async def run_asgi(self) -> None:
        # uvicorn verifies a client's certificate, and does not pass it on.
        if tls := self.transport.get_extra_info("ssl_object"):
            presented = proxies.Presented(tls.getpeercert(binary_form=True), verified=True)
            self.scope[proxies.CERTIFICATE] = presented  # type: ignore[literal-required]
        await super().run_asgi()

    def data_received(self, data: bytes) -> None:
        self._unread += data
        if self._resting is None:
            self._read_a_slice()
        else:
            self.transport.pause_reading()

    def _read_a_slice(self) -> None:
        data, taken, began, now = self._unread, 0, time.thread_time(), time.monotonic()
        owed = before = max(0.0, self._owed_seconds - (now - self._owed_at) * _PART_OF_THE_TIME)
        while taken < len(data) and owed < _SLICE_SECONDS and not self.transport.is_closing():
            super().data_received(data[taken : taken + _PIECE_BYTES])
            taken, owed = taken + _PIECE_BYTES, before + time.thread_time() - began
        self._unread, self._owed_seconds, self._owed_at = data[taken:], min(owed, _MOST_OWED_SECONDS), now
        has_rested, self._resting = self._resting is not None, None
        if self.transport.is_closing():
            return
        if len(self.frames) > _MOST_FRAGMENTS or self.transport.get_write_buffer_size() > _MOST_UNSENT_BYTES:
            self.transport.abort()
        elif self._unread:
            self.transport.pause_reading()
            self._resting = self.loop.call_later(self._owed_seconds / _PART_OF_THE_TIME, self._read_a_slice)
        elif has_rested and not self.read_paused:
            self.transport.resume_reading()
