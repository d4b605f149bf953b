"""The tree of circuits under a site's supply, and the windows in which one carries less."""

from datetime import datetime
from typing import Self

from pydantic import model_validator
from sqlalchemy import select

from app import changes
from app.control.wiring import SUPPLY
from app.db import Db
from app.errors import ConflictError, InvalidError
from app.models import Charger, Circuit, Curtailment, Generator, Load
from app.sites.parts import get_part
from app.sites.sites import check_defaults_fit, rewire
from app.values import Amps, Body, Kilowatts, Moment, Name


class CircuitBody(Body):
    parent: Name | None = None
    """The site's supply unless given."""
    max_amps: Amps
    """Per phase."""
    max_kw: Kilowatts | None = None


class CircuitView(CircuitBody):
    id: str


class CurtailmentBody(Body):
    circuit: Name | None = None
    """The site's supply unless given."""
    start: Moment
    end: Moment
    capacity_kw: Kilowatts | None = None
    max_amps: Amps | None = None
    """Per phase."""

    @model_validator(mode="after")
    def _is_a_limit(self) -> Self:
        if self.end.timestamp() - self.start.timestamp() < 1:
            raise ValueError("end must be after start")
        if self.capacity_kw is None and self.max_amps is None:
            raise ValueError("give capacity_kw, max_amps or both")
        return self


class CurtailmentView(CurtailmentBody):
    id: str


def circuit_named(db: Db, site_id: str, name: str | None, field: str = "circuit") -> str | None:
    """A reference to a circuit as it is stored."""
    if name is None or name == SUPPLY:
        return None
    if db.get(Circuit, (site_id, name)) is None:
        raise InvalidError(f"site {site_id!r} has no circuit {name!r}", field)
    return name


def put_circuit(db: Db, site_id: str, circuit_id: str, body: CircuitBody, now: datetime) -> CircuitView:
    site = rewire(db, site_id)
    if circuit_id == SUPPLY:
        raise InvalidError(f"{SUPPLY!r} is the site's own connection; set its limits on the site", "circuit")
    parent = above = circuit_named(db, site_id, body.parent, "parent")
    while above is not None:
        if above == circuit_id:
            raise InvalidError(f"{body.parent!r} is fed from {circuit_id!r}, so this would make a loop", "parent")
        above = db.get_one(Circuit, (site_id, above)).parent
    circuit = db.merge(Circuit(site_id=site_id, id=circuit_id, **(body.model_dump() | {"parent": parent})))
    check_defaults_fit(db, site, now, "max_amps")
    changes.replan(db, site_id, "capacity")
    return CircuitView.model_validate(circuit)


def delete_circuit(db: Db, site_id: str, circuit_id: str) -> None:
    rewire(db, site_id)
    circuit = get_part(db, Circuit, site_id, circuit_id)
    users = {
        "circuit": Circuit.parent,
        "charger": Charger.circuit,
        "load": Load.circuit,
        "generator": Generator.circuit,
        "curtailment": Curtailment.circuit,
    }
    for kind, column in users.items():
        if user := db.scalar(select(column.class_.id).filter_by(site_id=site_id).where(column == circuit_id).limit(1)):
            raise ConflictError(f"{kind} {user!r} is on circuit {circuit_id!r}; move or delete it first")
    db.delete(circuit)
    changes.replan(db, site_id, "capacity")


def put_curtailment(db: Db, site_id: str, curtailment_id: str, body: CurtailmentBody) -> CurtailmentView:
    rewire(db, site_id)
    fields = body.model_dump() | {"circuit": circuit_named(db, site_id, body.circuit)}
    window = db.merge(Curtailment(site_id=site_id, id=curtailment_id, **fields))
    changes.replan(db, site_id, "capacity")
    return CurtailmentView.model_validate(window)
