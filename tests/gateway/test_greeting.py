"""What a quiet charger is sent. The real waits are minutes long, so the link is a stand-in."""

import asyncio
import time
from types import SimpleNamespace

import pytest

from app.gateway import greeting, v16
from app.live.intake.charger_events import Receipt
from app.records.chargers.capabilities import Overrides


class Quiet:
    dialect = v16.DIALECT
    spawn = staticmethod(asyncio.create_task)

    def __init__(self, heard_at, answers):
        self.heard_at, self.answers, self.asked, self.closed = heard_at, answers, [], False

    async def ask(self, action, payload):
        self.asked.append(payload)
        self.heard_at = time.monotonic() if self.answers else self.heard_at

    async def close(self, code, reason):
        self.closed = True


async def tend(link, unread=()):
    watcher = greeting.Greeting(link, SimpleNamespace(unread=lambda link: unread), Overrides(), Receipt())
    watcher.stop()
    await asyncio.sleep(0)
    watcher.tend()
    await watcher._task


@pytest.mark.parametrize("answers", [True, False])
async def test_a_silent_socket_is_probed_and_closed_only_if_it_stays_silent(monkeypatch, answers):
    monkeypatch.setattr(greeting, "SILENCE_SECONDS", 0.01)
    await tend(link := Quiet(heard_at=0, answers=answers))
    assert (link.asked, link.closed) == ([{"requestedMessage": "Heartbeat"}], not answers)


async def test_a_connector_whose_readings_have_stopped_is_asked_for_one(monkeypatch):
    monkeypatch.setattr(greeting, "_NUDGE_SECONDS", 0)
    await tend(link := Quiet(heard_at=time.monotonic(), answers=True), unread=[2])
    assert link.asked == [{"requestedMessage": "MeterValues", "connectorId": 2}]


async def test_settings_that_a_quick_second_boot_held_back_are_written_once_it_has_stayed_up(monkeypatch):
    async def configure(link, dialect, *, may_write):
        link.asked.append(may_write)

    monkeypatch.setattr(greeting.setup, "configure", configure)
    link = Quiet(heard_at=time.monotonic(), answers=True)
    link.last_receipt = Receipt(boot_loop=True)
    watcher = greeting.Greeting(link, None, Overrides(), Receipt())
    watcher.stop()
    link.on_call("BootNotification")
    for steady_seconds, written in ((900, []), (0, [True]), (0, [True])):
        monkeypatch.setattr(greeting, "_STEADY_SECONDS", steady_seconds)
        await asyncio.sleep(0)
        watcher.tend()
        await asyncio.sleep(0)
        assert link.asked == written
