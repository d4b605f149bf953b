"""What is known of a session's battery, and what its driver allows to be done with it."""

from pydantic import Field

from app.core.values import Body, Kilowatts, Percent
from app.store.models import Session
from optimizer.battery import EFFICIENCY, FLOOR_PERCENT, Battery, TaperSteps


class BatteryTerms(Body):
    discharge: bool = False
    """Opts the session in to giving energy back. It happens only on a charger that can."""
    min_soc_percent: Percent = FLOOR_PERCENT
    """It is never discharged below this."""
    max_soc_percent: Percent = 100
    """It is not charged above this in order to discharge later."""
    max_discharge_kw: Kilowatts | None = None
    wear_cost_per_kwh: float = Field(0, ge=0, le=1e6)
    """For each kWh that leaves the battery. Discharge has to earn more than this."""
    charge_efficiency: float = Field(EFFICIENCY, ge=0.5, le=1)
    discharge_efficiency: float = Field(EFFICIENCY, ge=0.5, le=1)
    taper: TaperSteps = []  # noqa: RUF012
    """The most power that the car takes from each state of charge on."""


class StatedBattery(BatteryTerms):
    """As it is stored with a need."""

    battery_kwh: float
    start_soc_percent: float
    """Worked back to when the session had had nothing."""

    def soc_percent(self, net_kwh: float) -> float:
        return self.start_soc_percent + net_kwh * self.charge_efficiency / self.battery_kwh * 100

    def now(self, session: Session, net_kwh: float, discharge_kw: float, floor_kwh: float | None) -> Battery:
        """`net_kwh` may run ahead of the meter. Where the car's own word differs, the floor goes by the lower."""
        counted = self.soc_percent(net_kwh)
        overstated = self.soc_percent(session.net_kwh) - (100 if session.soc_percent is None else session.soc_percent)
        floor_percent = self.min_soc_percent + (0 if session.soc_percent is None else max(0.0, overstated))
        return Battery(
            capacity_kwh=self.battery_kwh,
            soc_percent=counted,
            min_soc_percent=floor_percent if floor_kwh is None else max(floor_percent, self.soc_percent(floor_kwh)),
            max_soc_percent=self.max_soc_percent,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
            discharge_kw=discharge_kw,
            wear_cost_per_kwh=self.wear_cost_per_kwh,
            taper=tuple((step.from_soc_percent, step.max_kw) for step in self.taper),
        )


def round_trip(session: Session) -> float:
    terms = (session.api_need or {}).get("battery", {})
    return float(terms.get("charge_efficiency", EFFICIENCY) * terms.get("discharge_efficiency", EFFICIENCY))
