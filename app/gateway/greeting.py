"""What a charger is sent after it connects or boots, and while it is quiet."""

import asyncio
import time

from app.core.slices import pausable
from app.gateway import setup
from app.gateway.link import NORMAL, SILENCE_SECONDS, Link
from app.gateway.site_loop import SiteLoop
from app.live.intake.charger_events import Receipt
from app.records.chargers.capabilities import Overrides

BOOT_WAIT_SECONDS = 3.0
"""A charger owes a boot message only after a boot, so it may begin with anything, or with silence."""

_NUDGE_SECONDS = 300.0
# Some chargers lose their settings at each boot, so the writes that a quick second boot held back are made after this.
_STEADY_SECONDS = 900.0


class Greeting:
    def __init__(self, link: Link, site: SiteLoop, overrides: Overrides, connected: Receipt) -> None:
        self._link, self._site, self._optional = link, site, not overrides.skip_setup
        self._adopting = connected.is_new and overrides.managed
        self._ever_booted = connected.ever_booted
        self._spoke = asyncio.Event()
        self._booted = self._boot_loop = False
        self._connected_at = self._nudged_at = time.monotonic()
        self._task = link.spawn(self._run())
        link.on_call = self._on_call

    def stop(self) -> None:
        self._task.cancel()

    def _on_call(self, action: str) -> None:
        if action == "BootNotification":
            self._booted, self._boot_loop = True, self._link.last_receipt.boot_loop
        self._spoke.set()

    async def _run(self) -> None:
        link, dialect = self._link, self._link.dialect
        try:
            await asyncio.wait_for(self._spoke.wait(), BOOT_WAIT_SECONDS)
        except TimeoutError:
            self._spoke.set()
        if self._adopting and self._optional:
            # Until a default of ours is accepted the ledger counts the charger at its rating, so the gap is covered.
            await link.ask(*dialect.clear_defaults_request)
        self._site.ready.add(link)
        await self._site.dispatched()
        if self._optional:
            await pausable(setup.configure(link, dialect, may_write=not self._boot_loop))
            if not self._booted:
                # A boot may be asked for only of a charger that has never been accepted.
                await link.ask(
                    *dialect.trigger_request("StatusNotification" if self._ever_booted else "BootNotification", None)
                )

    def tend(self) -> None:
        """Called every few seconds."""
        link, now = self._link, time.monotonic()
        if now - link.heard_at > SILENCE_SECONDS and self._task.done():
            self._task = link.spawn(self._check_alive())
        elif self._optional and self._boot_loop and now - self._connected_at > _STEADY_SECONDS and self._task.done():
            self._boot_loop = False
            self._task = link.spawn(pausable(setup.configure(link, link.dialect, may_write=True)))
        elif self._optional and now - self._nudged_at > _NUDGE_SECONDS and self._task.done():
            self._nudged_at = now
            self._task = link.spawn(self._ask_for_readings())

    async def _check_alive(self) -> None:
        """A charger that did not boot here may keep a much slower heartbeat, so any answer at all will do."""
        link, heard_at = self._link, self._link.heard_at
        await link.ask(*link.dialect.trigger_request("Heartbeat", None))
        await asyncio.sleep(SILENCE_SECONDS / 12)
        if link.heard_at == heard_at:
            await link.close(NORMAL, "silent for too long")

    async def _ask_for_readings(self) -> None:
        for connector_id in self._site.unread(self._link):
            await self._link.ask(*self._link.dialect.trigger_request("MeterValues", connector_id))
