"""Reservations: connectors that are held for a token."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import func, select

from app.core.errors import ConflictError, InvalidError
from app.core.values import Name
from app.records.access.callers import Caller
from app.records.chargers.commands import Reserve
from app.records.fleet import owners
from app.store import on_commit
from app.store.db import Db
from app.store.models import Charger, Reservation, Session
from app.store.paging import Page, Paging, rows

Status = Literal["unconfirmed", "held", "refused", "used", "cancelled", "expired", "removed"]
OPEN = ("unconfirmed", "held")


class ReservationFilter(Paging):
    site: Name | None = None
    charger: Name | None = None
    open: bool | None = None


class ReservationView(BaseModel):
    id: int
    charger: str
    connector: int | None
    id_tag: str
    created_at: datetime
    expires_at: datetime
    status: Status = Field(description="`unconfirmed` if the charger has not answered, and may be holding it.")
    session: int | None
    name: str | None = Field(None, description="Of the driver or the vehicle that has its tag.")


def begin(db: Db, charger: Charger, command: Reserve, now: datetime) -> int:
    if command.expires_at <= now:
        raise InvalidError("is in the past", "expires_at")
    reservation = Reservation(
        charger_id=charger.id,
        connector_id=command.connector,
        id_tag=command.id_tag,
        created_at=now,
        expires_at=command.expires_at,
        status="unconfirmed",
    )
    db.add(reservation)
    db.flush()
    return reservation.id


def check_open(db: Db, charger: Charger, number: int, now: datetime) -> int:
    reservation = _of(db, charger, number)
    if reservation is None:
        raise InvalidError(f"charger {charger.id!r} has no reservation {number}", "reservation")
    if (status := _status(reservation, now)) not in OPEN:
        raise ConflictError(f"reservation {number} is {status}", "reservation")
    return number


def answered(db: Db, charger: Charger, number: int, *, accepted: bool) -> None:
    if (reservation := _of(db, charger, number)) and reservation.status == "unconfirmed":
        reservation.status = "held" if accepted else "refused"
        on_commit.show(db, charger.site_id)


def ended(db: Db, charger: Charger, number: int, status: Status) -> None:
    if (reservation := _of(db, charger, number)) and reservation.status in OPEN:
        reservation.status = status
        on_commit.show(db, charger.site_id)


def use(db: Db, session: Session, number: int | None) -> None:
    """Many chargers do not name the reservation that a session takes up, so its token and connector count too."""
    query = select(Reservation).filter_by(charger_id=session.charger_id).where(Reservation.status.in_(OPEN))
    if number is not None:
        query = query.filter_by(id=number)
    else:
        query = query.where(
            func.lower(Reservation.id_tag) == (session.id_tag or "").lower(),
            Reservation.connector_id.is_(None) | (Reservation.connector_id == session.connector_id),
            Reservation.expires_at > session.started_at,
        )
    if reservation := db.scalar(query.limit(1)):
        reservation.status, reservation.session_id = "used", session.id


def list_all(db: Db, caller: Caller, wanted: ReservationFilter, now: datetime) -> Page[ReservationView]:
    query = caller.within(select(Reservation).join(Charger), Charger.site_id, wanted.site)
    if caller.sites is not None:
        query = query.where(Charger.moved_at.is_(None) | (Reservation.created_at >= Charger.moved_at))
    if wanted.charger is not None:
        query = query.where(Reservation.charger_id == wanted.charger)
    if wanted.open is not None:
        is_open = Reservation.status.in_(OPEN) & (Reservation.expires_at > now)
        query = query.where(is_open if wanted.open else ~is_open)
    found, cursor = rows(db, query, Reservation.id, wanted, newest_first=True)
    return Page(items=[_view(db, each, now) for each in found], next=cursor)


def _of(db: Db, charger: Charger, number: int) -> Reservation | None:
    return db.scalar(select(Reservation).filter_by(id=number, charger_id=charger.id))


def _status(reservation: Reservation, now: datetime) -> str:
    """A 1.6 charger does not say when one expires."""
    return "expired" if reservation.status in OPEN and reservation.expires_at <= now else reservation.status


def _view(db: Db, reservation: Reservation, now: datetime) -> ReservationView:
    site_id = db.get_one(Charger, reservation.charger_id).site_id
    return ReservationView.model_validate(
        {name: getattr(reservation, name) for name in ("id", "id_tag", "created_at", "expires_at")}
        | {
            "charger": reservation.charger_id,
            "connector": reservation.connector_id,
            "status": _status(reservation, now),
            "session": reservation.session_id,
            "name": owners.name_for(db, reservation.id_tag, site_id, reservation.created_at),
        }
    )
