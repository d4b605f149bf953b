"""Learns what a charger can do, and asks it for the readings that control needs. Every step may fail."""

import re
from collections.abc import Mapping

from app.gateway import measurands, wire
from app.gateway.dialect import Dialect, Peer
from app.live.intake import charger_events
from app.records.chargers.capabilities import RateUnit, Reported

SAMPLE_SECONDS = 60

_UNITS: dict[str, RateUnit] = {"a": "A", "current": "A", "w": "W", "power": "W"}


def note_capabilities(link: Peer, settings: Mapping[str, str]) -> None:
    if (reported := capabilities(settings)) != Reported():
        link.note(charger_events.CapabilitiesRead(reported))


def capabilities(settings: Mapping[str, str]) -> Reported:
    words = re.findall("[a-z]+", settings.get("rate_units", "").lower())
    return Reported(
        rate_units=sorted({_UNITS[word] for word in words if word in _UNITS}) or None,
        max_periods=_count(settings.get("max_periods")),
        max_stack_level=wire.integer(settings.get("max_stack_level")),
        connectors=_count(settings.get("connectors")),
    )


async def configure(link: Peer, dialect: Dialect, *, may_write: bool) -> None:
    """Writes only settings that it could read, and that differ."""
    settings = await dialect.read_settings(link)
    note_capabilities(link, settings)
    if not may_write:
        return
    during = measurands.WITH_DISCHARGE if dialect.discharges else measurands.DURING_A_SESSION
    await _ask_for(link, dialect, settings, "measurands", during)
    # On 2.x a session's first and last readings are sent only on request. Without them its ends go unbilled.
    for name in ("start_measurands", "end_measurands"):
        await _ask_for(link, dialect, settings, name, measurands.AT_THE_ENDS)
    seconds = wire.integer(settings.get("sample_seconds"))
    if seconds is not None and not 0 < seconds <= SAMPLE_SECONDS:
        await dialect.write_setting(link, "sample_seconds", str(SAMPLE_SECONDS))
    if wire.integer(settings.get("ping_seconds")) == 0:
        await dialect.write_setting(link, "ping_seconds", str(SAMPLE_SECONDS))


async def _ask_for(
    link: Peer, dialect: Dialect, settings: Mapping[str, str], name: str, wishes: measurands.Wishes
) -> None:
    present = measurands.listed(settings.get(name, ""))
    if name not in settings or set(wishes[0]) <= set(present):
        return
    most, most_characters = _count(settings.get(f"max_{name}")), None
    if present and dialect.read_length_limit:
        most, most_characters = await dialect.read_length_limit(link, name)
    for value in measurands.lists(present, wishes, most, most_characters):
        if await dialect.write_setting(link, name, value):
            return


def _count(setting: str | None) -> int | None:
    count = wire.integer(setting)
    return count if count and count > 0 else None
