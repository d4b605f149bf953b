"""Charging profiles as a charger holds them, composed as OCPP says."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from math import inf
from typing import Any, Literal

Payload = dict[str, Any]
Origin = Literal["schedule", "valid_from", "session"]

SESSION, DEFAULT, MAXIMUM = "TxProfile", "TxDefaultProfile", "maximum"


@dataclass(frozen=True)
class Profile:
    id: int
    outlet: int
    purpose: str
    stack_level: int
    transaction: str | None
    start: float | None
    """None for a Relative profile, which counts from the start of the transaction."""
    duration: float
    unit: str
    offsets: tuple[int, ...]
    limits: tuple[float, ...]
    """Negative for a discharge."""
    valid_from: float | None = None

    @classmethod
    def parse(cls, request: Payload) -> "Profile":
        """From a SetChargingProfile of any version."""
        body = request.get("csChargingProfiles") or request["chargingProfile"]
        schedule = body["chargingSchedule"]
        schedule = schedule[0] if isinstance(schedule, list) else schedule
        relative = body["chargingProfileKind"] == "Relative"
        purpose = body["chargingProfilePurpose"]
        return cls(
            id=body.get("chargingProfileId", body.get("id")),
            outlet=request["connectorId" if "connectorId" in request else "evseId"],
            purpose=purpose if purpose in (SESSION, DEFAULT) else MAXIMUM,
            stack_level=body["stackLevel"],
            transaction=str(body["transactionId"]) if "transactionId" in body else None,
            start=None if relative else datetime.fromisoformat(schedule["startSchedule"]).timestamp(),
            duration=schedule.get("duration", inf),
            unit=schedule["chargingRateUnit"],
            offsets=tuple(period["startPeriod"] for period in schedule["chargingSchedulePeriod"]),
            limits=tuple(map(_limit, schedule["chargingSchedulePeriod"])),
            valid_from=datetime.fromisoformat(body["validFrom"]).timestamp() if "validFrom" in body else None,
        )

    def counted_from(self, origin: Origin) -> "Profile":
        """As it is read by a charger that counts its periods from there."""
        if origin == "schedule" or self.start is None:
            return self
        return replace(self, start=self.valid_from if origin == "valid_from" else None)

    def limit(self, time: float, began: float) -> float | None:
        """None while it does not apply. `began` is when the transaction did."""
        if self.valid_from is not None and time < self.valid_from:
            return None
        elapsed = time - (began if self.start is None else self.start)
        return self.limits[bisect_right(self.offsets, elapsed) - 1] if 0 <= elapsed < self.duration else None

    def changes(self, began: float) -> list[float]:
        start = began if self.start is None else self.start
        steps = [start + offset for offset in (*self.offsets, self.duration) if offset != inf]
        return steps if self.valid_from is None else [self.valid_from, *steps]

    def takes_place_of(self, other: "Profile") -> bool:
        return (self.outlet, self.purpose, self.stack_level) == (other.outlet, other.purpose, other.stack_level)


def _limit(period: Payload) -> float:
    if period.get("operationMode") != "CentralSetpoint":
        return float(period["limit"])
    return float(min(max(period["setpoint"], period.get("dischargeLimit", -inf)), period.get("limit", inf)))


def composite_amps(
    profiles: Iterable[Profile], outlet: int, time: float, began: float, watts_per_amp: float, *, new_car: bool = False
) -> float:
    """Infinite where nothing applies. `new_car` asks what a car that plugged in at this time would get."""
    best: dict[str, tuple[tuple[int, int], float]] = {}
    for profile in profiles:
        limit = profile.limit(time, time if new_car else began)
        if profile.outlet in (0, outlet) and limit is not None and not (new_car and profile.purpose == SESSION):
            entry = (profile.stack_level, profile.outlet), limit / (watts_per_amp if profile.unit == "W" else 1)
            best[profile.purpose] = max(entry, best.get(profile.purpose, entry))
    amps = {purpose: limit for purpose, (_, limit) in best.items()}
    return min(amps.get(MAXIMUM, inf), amps.get(SESSION, amps.get(DEFAULT, inf)))
