"""Circuits and curtailments, as operators set them up."""

from datetime import datetime

from sqlalchemy import select

from app.core.errors import ConflictError, InvalidError
from app.operations.setup.checks import check_defaults_fit
from app.records.sites.circuits import SUPPLY, CircuitBody, CircuitView, CurtailmentBody, CurtailmentView, circuit_named
from app.records.sites.lookup import rewire
from app.records.sites.parts import get_part
from app.store import on_commit
from app.store.db import Db
from app.store.models import Charger, Circuit, Curtailment, Generator, Load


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
    on_commit.replan(db, site_id, "capacity")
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
    on_commit.replan(db, site_id, "capacity")


def put_curtailment(db: Db, site_id: str, curtailment_id: str, body: CurtailmentBody) -> CurtailmentView:
    rewire(db, site_id)
    fields = body.model_dump() | {"circuit": circuit_named(db, site_id, body.circuit)}
    window = db.merge(Curtailment(site_id=site_id, id=curtailment_id, **fields))
    on_commit.replan(db, site_id, "capacity")
    return CurtailmentView.model_validate(window)
