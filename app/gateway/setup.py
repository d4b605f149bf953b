"""Learns what a charger can do, and asks it for the readings that control needs. Every step may fail."""

import re
from collections.abc import Mapping

from app import events
from app.chargers.capabilities import RateUnit, Reported
from app.gateway import meter, wire
from app.gateway.dialect import Dialect, Peer

SAMPLE_SECONDS = 60

_UNITS: dict[str, RateUnit] = {"a": "A", "current": "A", "w": "W", "power": "W"}


def note_capabilities(link: Peer, settings: Mapping[str, str]) -> None:
    if (reported := capabilities(settings)) != Reported():
        link.note(events.CapabilitiesRead(reported))


def capabilities(settings: Mapping[str, str]) -> Reported:
    words = re.findall("[a-z]+", settings.get("rate_units", "").lower())
    periods = wire.integer(settings.get("max_periods"))
    return Reported(
        rate_units=sorted({_UNITS[word] for word in words if word in _UNITS}) or None,
        max_periods=periods if periods and periods > 0 else None,
        max_stack_level=wire.integer(settings.get("max_stack_level")),
    )


async def configure(link: Peer, dialect: Dialect, *, may_write: bool) -> None:
    """Writes only settings that it could read, and that differ."""
    settings = await dialect.read_settings(link)
    note_capabilities(link, settings)
    if not may_write:
        return
    if "measurands" in settings:
        present = re.findall(r"[\w.]+", settings["measurands"])
        both_ways = (meter.ENERGY, meter.POWER, meter.CURRENT, meter.EXPORTED, meter.EXPORT_POWER)
        for wanted in (
            *([(*both_ways, meter.SOC), both_ways] if dialect.discharges else []),
            (meter.ENERGY, meter.POWER, meter.CURRENT),
            (meter.ENERGY, meter.CURRENT),
            (meter.ENERGY, meter.POWER),
        ):
            missing = [measurand for measurand in wanted if measurand not in present]
            if not missing or await dialect.write_setting(link, "measurands", ",".join((*present, *missing))):
                break
    seconds = wire.integer(settings.get("sample_seconds"))
    if seconds is not None and not 0 < seconds <= SAMPLE_SECONDS:
        await dialect.write_setting(link, "sample_seconds", str(SAMPLE_SECONDS))
    if wire.integer(settings.get("ping_seconds")) == 0:
        await dialect.write_setting(link, "ping_seconds", str(SAMPLE_SECONDS))
