"""Where a site's setpoint comes from: an outside controller, or else the built-in one."""

from dataclasses import dataclass
from typing import Literal

from app.live.control.wiring import Wiring
from app.records.sites.tracking_settings import TRACKING, settings_of

SOLAR_LASTS_SECONDS = 60


@dataclass(frozen=True)
class Request:
    power_kw: float
    until: float
    source: Literal["setpoint", "controller"]


def in_force(wiring: Wiring) -> Request | None:
    tracking, site, now = wiring.tracking, wiring.site, wiring.now
    if tracking is None:
        return None
    if tracking.setpoint_kw is not None and tracking.expires_at and now < tracking.expires_at.timestamp():
        return Request(tracking.setpoint_kw, tracking.expires_at.timestamp(), "setpoint")
    controller, solar = settings_of(site).controller, tracking.solar
    if site.strategy != TRACKING or controller is None or not solar or now >= solar["at"] + SOLAR_LASTS_SECONDS:
        return None
    listed_kw = wiring.expected_load_kw().at(now)
    surplus_kw = solar["expected_kw"] - max(listed_kw, solar["other_kw"])
    connection_kw = wiring.connection_kw().at(now) if controller == "connection" else 0.0
    return Request(max(0.0, connection_kw + surplus_kw), solar["at"] + SOLAR_LASTS_SECONDS, "controller")
