"""All that is stored about a person who signs in: handing it over, and erasing it."""

import secrets
from datetime import datetime

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, func, or_, select, update

from app.records.access import people
from app.records.access.audit import AuditView
from app.records.access.callers import Caller
from app.records.access.people import PersonView
from app.store.db import Db, allow_long_work, among
from app.store.models import AuditEntry, Closing, Entry, Notice, Person, Session, SignIn

_PATH = "/api/v1/people/"


class OwnCorrection(BaseModel):
    session: int
    at: datetime
    reason: str


class OwnClosing(BaseModel):
    site: str
    at: datetime


class PersonExport(BaseModel):
    person: PersonView
    openid_issuer: str | None
    openid_subject: str | None
    signed_in_until: list[datetime] = Field(description="One for each browser.")
    actions: list[AuditView] = Field(description="What they did, from the audit log.")
    changes: list[AuditView] = Field(description="What was done to their entry.")
    corrections: list[OwnCorrection] = Field(description="Of sessions' energy.")
    closings: list[OwnClosing] = Field(description="Of statements.")


class ErasedPerson(BaseModel):
    id: str = Field(description="What now stands for them in the audit log.")


def export(db: Db, person_id: str) -> PersonExport:
    allow_long_work(db)
    person = people.get(db, person_id)

    def entries(wanted: ColumnElement[bool]) -> list[AuditView]:
        found = db.scalars(select(AuditEntry).where(wanted).order_by(AuditEntry.id))
        return [AuditView.model_validate(entry) for entry in found]

    corrected = db.execute(select(Session.id, Session.correction).where(_corrected_by(person)).order_by(Session.id))
    closed = db.scalars(select(Closing).filter_by(closed_by=person.id).order_by(Closing.id)).all()
    return PersonExport(
        person=people.view(person),
        openid_issuer=person.openid_issuer,
        openid_subject=person.openid_subject,
        signed_in_until=list(db.scalars(select(SignIn.expires_at).filter_by(person_key=person.key))),
        actions=entries(_done_by(person)),
        changes=entries(_done_to(person)),
        corrections=[OwnCorrection(session=at, at=each["at"], reason=each["reason"]) for at, each in corrected if each],
        closings=[OwnClosing(site=each.site_id, at=each.closed_at) for each in closed],
    )


def erase(db: Db, caller: Caller, person_id: str) -> ErasedPerson:
    """What they did stays on record, under a name that leads to nobody."""
    allow_long_work(db)
    person, stand_in = people.remove(db, caller, person_id), people.ERASED + secrets.token_hex(4)
    entries = update(AuditEntry).execution_options(synchronize_session=False)
    db.execute(entries.where(_done_by(person)).values(key=stand_in, address=""))
    path = func.regexp_replace(AuditEntry.path, f"^{_PATH}[^/]*", _PATH + stand_in)
    db.execute(entries.where(_done_to(person)).values(path=path, body=None, outcome=None))
    _rename_in_corrections(db, person, stand_in)
    db.execute(update(Closing).filter_by(closed_by=person.id).values(closed_by=stand_in))
    db.delete(person)
    return ErasedPerson(id=stand_in)


def _rename_in_corrections(db: Db, person: Person, stand_in: str) -> None:
    was = f"Corrected by {person.id} from "

    def renamed(note: str) -> str:
        return f"Corrected by {stand_in} from {note.removeprefix(was)}" if note.startswith(was) else note

    for session in db.scalars(select(Session).where(_corrected_by(person)).with_for_update(key_share=True)).all():
        correction = session.correction or {}
        session.correction = correction | {"by": stand_in, "note": renamed(correction["note"])}
        session.energy_notes = [renamed(note) for note in session.energy_notes]
    in_statements = update(Entry).where(func.starts_with(Entry.notes, was))
    db.execute(in_statements.values(notes=func.concat(renamed(was), func.substr(Entry.notes, len(was) + 1))))
    # A notice keeps the note even after the correction has been replaced. It is always the first.
    kinds = among(Notice.kind, ["session.ended", "session.corrected", "session.doubtful", "session.started"])
    for notice in db.scalars(select(Notice).where(kinds, func.starts_with(Notice.data["energy_notes"][0].astext, was))):
        notice.data = notice.data | {"energy_notes": [renamed(note) for note in notice.data["energy_notes"]]}


def _done_by(person: Person) -> ColumnElement[bool]:
    return AuditEntry.is_person & (AuditEntry.key == person.id)


def _done_to(person: Person) -> ColumnElement[bool]:
    path, theirs = func.lower(AuditEntry.path), _PATH + person.key
    return or_(path == theirs, func.starts_with(path, f"{theirs}/"), func.starts_with(path, f"{theirs}?"))


def _corrected_by(person: Person) -> ColumnElement[bool]:
    return Session.correction.contains({"by": person.id})
