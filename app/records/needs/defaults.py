"""What a car is taken to need when nobody says. Sites and tokens each carry one."""

from datetime import UTC, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from app.core.values import Body, Percent
from app.records.needs.stated import Stated
from app.store.models import Session
from optimizer.battery import EFFICIENCY
from optimizer.problem import energy_for_charge

USUAL_ENERGY_KWH = 20.0
USUAL_STAY_HOURS = 4.0

DEFAULT_QUANTILE = 0.75
"""A learned need is enough for this part of similar sessions."""


class NeededEnergy(Body):
    energy_kwh: float | None = Field(None, ge=0, le=10_000)
    """For the whole session, at the charger's meter."""
    battery_kwh: float | None = Field(None, gt=0, le=10_000)
    soc_percent: Percent | None = None
    target_soc_percent: Percent | None = None
    """100 unless given."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        by_charge = self.soc_percent is not None or self.target_soc_percent is not None
        # Discharge and a taper have to know the state of charge, however the need is given.
        is_only_a_state = self.target_soc_percent is None and (
            any(getattr(self, name, None) for name in ("discharge", "taper"))
        )
        if by_charge and self.energy_kwh is not None and not is_only_a_state:
            raise ValueError("give either energy_kwh, or soc_percent with battery_kwh")
        if by_charge and self.battery_kwh is None:
            raise ValueError("a state of charge needs battery_kwh")
        return self

    def whole_kwh(
        self, soc_percent: float | None, delivered_kwh: float, efficiency: float = EFFICIENCY
    ) -> float | None:
        """`soc_percent` is the charge now, after `delivered_kwh` of this session."""
        if self.energy_kwh is not None or self.battery_kwh is None or soc_percent is None:
            return self.energy_kwh
        target = 100 if self.target_soc_percent is None else self.target_soc_percent
        return max(0.0, delivered_kwh + energy_for_charge(self.battery_kwh, soc_percent, target, efficiency))


class DefaultNeed(NeededEnergy):
    """A guess for cars that say nothing. `soc_percent` is the charge on arrival, used unless the charger reports it."""

    stay_hours: float | None = Field(None, gt=0, le=24 * 365)
    leave_at: time | None = None
    """The next time that the site's clock shows this."""

    @model_validator(mode="after")
    def _one_departure(self) -> Self:
        if self.stay_hours is not None and self.leave_at is not None:
            raise ValueError("give either stay_hours or leave_at")
        if self.leave_at is not None and self.leave_at.tzinfo is not None:
            raise ValueError("leave_at is in the site's own time; leave the offset out")
        return self

    def departure(self, arrival: datetime, zone: ZoneInfo) -> datetime | None:
        if self.stay_hours is not None:
            return arrival + timedelta(hours=self.stay_hours)
        if self.leave_at is None:
            return None
        local = arrival.astimezone(zone)
        day = local.date() + timedelta(days=local.time() >= self.leave_at)
        return datetime.combine(day, self.leave_at, zone).astimezone(UTC)

    def stated(self, session: Session, zone: ZoneInfo) -> Stated:
        departure = self.departure(session.started_at, zone)
        if session.soc_percent is None:
            return Stated(energy_kwh=self.whole_kwh(self.soc_percent, 0), departure=departure)
        return Stated(energy_kwh=self.whole_kwh(session.soc_percent, session.net_kwh), departure=departure)
