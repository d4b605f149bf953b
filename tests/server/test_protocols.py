import asyncio
from contextlib import suppress

import pytest

UPGRADE = "Upgrade: websocket\r\nConnection: Upgrade\r\n"


async def status_of(server, request):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    try:
        writer.write(request.encode())
        return int((await asyncio.wait_for(reader.readline(), 30)).split()[1])
    finally:
        writer.close()
        with suppress(OSError):
            await writer.wait_closed()


@pytest.mark.parametrize("upgrade", ["", UPGRADE], ids=["request", "handshake"])
@pytest.mark.parametrize(
    ("target", "header", "status"),
    [("/" + "a" * 8192, "", 414), ("/?" + "a&" * 100, "", 414), ("/", "a" * 65_536, 431)],
    ids=["path", "parameters", "header"],
)
async def test_a_head_that_is_too_long_is_refused(api, upgrade, target, header, status):
    head = f"GET {target} HTTP/1.1\r\nHost: a\r\n{upgrade}Cookie: {header}"
    assert await status_of(api.server, head[:65_537] if header else f"{head}\r\n\r\n") == status


async def test_a_body_does_not_count_towards_the_head_of_its_request_or_of_the_next(api):
    site = await api.site()
    for _ in range(3):
        body = "start,price_per_kwh\n2030-01-05T17:00Z,0.25" + "\n" * 200_000
        reply = await api.put(f"/sites/{site}/prices", content=body, headers={"X-Padding": "a" * 40_000})
        assert reply.json()["highest"] == 0.25
