"""A network link on loopback that can go silent, as one does in a failover or behind a firewall that forgets it."""

import asyncio
import threading
from contextlib import suppress
from dataclasses import dataclass, field


@dataclass(eq=False)
class _Connection:
    is_silent: bool
    writers: list = field(default_factory=list)
    sent: bytes = b""


class Link:
    """Passes connections on from its own `port` to a port of loopback, or to a Unix socket's path.

    A silent connection stays open at both ends and swallows what is sent, so only a timeout can reveal it.
    """

    def __init__(self, target):
        self.target, self._is_cut, self._connections, self._tasks = target, False, set(), set()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        listening = asyncio.start_server(self._serve, "127.0.0.1", 0)
        self._listener = asyncio.run_coroutine_threadsafe(listening, self._loop).result()
        self.port = self._listener.sockets[0].getsockname()[1]

    def forget(self, that_sent=b""):
        """The open connections go silent for good, or those that began with these bytes. New ones work."""
        forgotten = [each for each in self._connections.copy() if that_sent in each.sent]
        for connection in forgotten:
            connection.is_silent = True
        return len(forgotten)

    def cut(self):
        """Every connection goes silent for good, and so does each new one until `mend`."""
        self._is_cut = True
        self.forget()

    def mend(self):
        self._is_cut = False

    def close(self):
        asyncio.run_coroutine_threadsafe(self._close(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _close(self):
        self._listener.close()
        for connection in self._connections:
            for writer in connection.writers:
                writer.transport.abort()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _serve(self, reader, writer):
        connection, task = _Connection(self._is_cut, [writer]), asyncio.current_task()
        self._connections.add(connection)
        self._tasks.add(task)
        try:
            if connection.is_silent:
                await self._pass_on(connection, reader, None)
            else:
                far_reader, far_writer = await self._open()
                connection.writers.append(far_writer)
                await asyncio.gather(
                    self._pass_on(connection, reader, far_writer), self._pass_on(connection, far_reader, writer)
                )
        except OSError:
            pass
        finally:
            for each in connection.writers:
                each.close()
            self._connections.discard(connection)
            self._tasks.discard(task)

    async def _open(self):
        if isinstance(self.target, int):
            return await asyncio.open_connection("127.0.0.1", self.target)
        return await asyncio.open_unix_connection(self.target)

    async def _pass_on(self, connection, reader, writer):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                if writer is not connection.writers[0] and len(connection.sent) < 4096:
                    connection.sent += data[:4096]
                if not connection.is_silent:
                    writer.write(data)
                    await writer.drain()
        if not connection.is_silent:
            writer.close()
