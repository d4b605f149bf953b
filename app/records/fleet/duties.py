"""What its roster asks of a vehicle: the departure to be ready for, and the energy that it takes."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

from pydantic_core import to_json
from sqlalchemy import ARRAY, Text, any_, bindparam, select

from app.core.lately import cached_lately
from app.records.fleet import holdings
from app.records.fleet.roster import Departure, Roster, Trip
from app.records.needs.stated import Stated
from app.store.db import Db
from app.store.models import Holding, Session, Vehicle
from optimizer.problem import energy_for_charge

LINGERS = timedelta(minutes=30)
"""A vehicle that is still plugged in this long after its departure is taken to stay for the next one."""

_USUAL_ARRIVAL_PERCENT = 20
# A state of charge that has not moved while this part of the battery went in was reported only once.
_STUCK_PART = 0.1

# Every dispatch runs this.
_BY_TAG = (
    select(Holding.key, Vehicle)
    .join(Vehicle, Vehicle.id == Holding.owner_id)
    .where(holdings.is_present("vehicle"), Holding.key == any_(bindparam("keys", type_=ARRAY(Text))))
    .where(Vehicle.site_id == bindparam("site"))
)


@dataclass(frozen=True)
class Duty:
    vehicle: Vehicle
    zone: ZoneInfo
    now: datetime

    @cached_property
    def roster(self) -> Roster:
        return _parsed(to_json(self.vehicle.roster))

    def departure_for(self, session: Session) -> Departure | None:
        return self.roster.next_after(max(session.started_at, self.now - LINGERS), self.zone)

    def stated(self, session: Session) -> Stated:
        """The need of a session of this vehicle's."""
        departure = self.departure_for(session)
        if departure is None:
            return Stated()
        energy_kwh, most_kwh = self.energy_kwh(departure.trip, session)
        return Stated(energy_kwh=energy_kwh, most_energy_kwh=most_kwh, departure=departure.at)

    def energy_kwh(self, trip: Trip, session: Session | None = None) -> tuple[float | None, float | None]:
        """For a whole session. If that rests on a guess of its charge, also the most that it could be."""
        battery_kwh = self.vehicle.battery_kwh
        if trip.energy_kwh is not None or battery_kwh is None:
            return trip.energy_kwh, None
        target = 100 if trip.target_soc_percent is None else trip.target_soc_percent
        if session is None or session.soc_percent is None:
            usual = self.vehicle.arrival_soc_percent
            likely_kwh = energy_for_charge(battery_kwh, _USUAL_ARRIVAL_PERCENT if usual is None else usual, target)
            return round(likely_kwh, 3), round(energy_for_charge(battery_kwh, 0, target), 3)
        had_kwh = max(0.0, session.net_kwh)
        if session.soc_percent == session.arrival_soc_percent:
            had_kwh = min(had_kwh, _STUCK_PART * battery_kwh)
        return round(had_kwh + energy_for_charge(battery_kwh, session.soc_percent, target), 3), None

    def within_limits(self, car: Stated) -> Stated:
        """What the car has said of itself, and the vehicle's own limits where those are tighter."""
        limits = {
            name: tighter(filter(None, (getattr(car, name), getattr(self.vehicle, name))), default=None)
            for name, tighter in (("max_kw", min), ("max_amps", min), ("min_amps", max))
        }
        return car.model_copy(update=limits)


@cached_lately(most=1 << 14)
def _parsed(roster: bytes) -> Roster:
    """Each dispatch and each look at the readiness asks for every vehicle's."""
    return Roster.model_validate_json(roster)


def by_tag(db: Db, site_id: str, keys: Collection[str]) -> dict[str, Vehicle]:
    """The site's vehicles that hold these tags, which are in lower case."""
    return dict(db.execute(_BY_TAG, {"keys": list(keys), "site": site_id}).all()) if keys else {}
