"""Puts a roster table's vehicles at a site, and writes a site's vehicles as such a table."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from pydantic import ValidationError
from sqlalchemy import select

from app.core.errors import ConflictError, InvalidError, describe
from app.core.values import is_name
from app.records.access import tokens
from app.records.access.callers import Caller
from app.records.access.tokens import Imported
from app.records.fleet import vehicles
from app.records.fleet.roster_file import RosterTable, tags_cell
from app.records.fleet.vehicles import VehicleBody, VehicleView
from app.records.sites.lookup import get_site
from app.store.db import Db, among
from app.store.models import Vehicle

_OF_THE_VEHICLE = (
    "name",
    "battery_kwh",
    "arrival_soc_percent",
    "max_kw",
    "max_amps",
    "min_amps",
    "priority",
    "never_pause",
)
_OF_A_TRIP = ("days", "date", "until", "at", "energy_kwh", "target_soc_percent", "back_at")


def put(db: Db, site_id: str, table: RosterTable, now: datetime, caller: Caller, move_tags: bool = False) -> Imported:
    """All of them, or none. Vehicles that the table leaves out stay as they are."""
    tokens.lock(db)
    present = {each.id: each for each in vehicles.of_site(db, get_site(db, site_id).id)}
    bodies = {}
    for vehicle_id, listed in table.vehicles.items():
        if not is_name(vehicle_id):
            raise InvalidError(f"{listed.place}: a vehicle's id is printable text of up to 64 characters")
        before = present[vehicle_id].model_dump(exclude={"id"}) if vehicle_id in present else {"site": site_id}
        try:
            bodies[vehicle_id] = VehicleBody.model_validate(before | listed.fields)
        except ValidationError as error:
            name, message = describe(error.errors())[0]
            raise InvalidError(f"{listed.place}, vehicle {vehicle_id!r}: {f'{name}: ' * bool(name)}{message}") from None
    # Two depots may well each have a "Van 1", and one's roster must not take the other's.
    if taken := db.scalar(select(Vehicle.id).where(among(Vehicle.id, bodies), Vehicle.site_id != site_id).limit(1)):
        raise ConflictError(f"{table.vehicles[taken].place}: another site has a vehicle {taken!r}; choose another id")
    updated = vehicles.put_many(db, site_id, bodies, now, caller, move_tags=move_tags)
    lacking = {
        "have no tag, so no session can be theirs": [name for name, body in bodies.items() if not body.id_tags],
        "have no departure": [name for name, body in bodies.items() if not (body.departures or body.exceptions)],
        "are not in the table, and stay as they were": [name for name in present if name not in bodies],
    }
    notes = [f"{len(names)} vehicle(s), such as {names[0]!r}, {what}" for what, names in lacking.items() if names]
    return Imported(added=len(bodies) - updated, updated=updated, notes=[*table.notes, *notes])


def as_rows(found: Sequence[VehicleView]) -> Iterator[Sequence[object]]:
    """With a header, and a row for each departure."""
    yield "vehicle", "id_tags", *_OF_THE_VEHICLE, *("departure" if name == "at" else name for name in _OF_A_TRIP)
    for vehicle in found:
        own = (vehicle.id, tags_cell(vehicle.id_tags), *(getattr(vehicle, name) for name in _OF_THE_VEHICLE))
        trips: list[object] = [*vehicle.departures, *vehicle.exceptions]
        for trip in trips or [None]:
            yield *own, *(getattr(trip, name, None) for name in _OF_A_TRIP)
