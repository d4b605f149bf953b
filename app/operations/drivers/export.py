"""All that is stored of one driver, as one document to hand to them."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import ColumnElement, and_, func, or_, select

from app.core.slices import sliced
from app.operations.statements.views import Item
from app.records.access import token_sites
from app.records.access.callers import Caller
from app.records.access.tokens import TokenView
from app.records.fleet import drivers, holdings, owners
from app.records.fleet.drivers import DriverView
from app.records.sessions.views import Record, record_of
from app.store.db import Db, allow_long_work, among
from app.store.models import Charger, Entry, Holding, Posting, Reservation, Session, Ticket, Token
from app.store.models.base import Json


class _Stored(BaseModel):
    model_config = ConfigDict(from_attributes=True)


class HeldTag(_Stored):
    id_tag: str = Field(description="For a PIN, its alias.")
    since: datetime | None
    until: datetime | None


class HeldPost(_Stored):
    department: str | None
    since: datetime | None
    until: datetime | None


class ExportedSession(Record):
    stated_need: Json | None = Field(description="What the driver or an operator asked for.")
    arrival_soc_percent: float | None
    soc_percent: float | None


class ExportedReservation(_Stored):
    charger: str = Field(validation_alias="charger_id")
    created_at: datetime
    expires_at: datetime
    status: str


class ExportedRequest(_Stored):
    site: str = Field(validation_alias="site_id")
    created_at: datetime
    request: Json
    status: str


class DriverExport(BaseModel):
    exported_at: datetime
    driver: DriverView
    deleted_at: datetime | None
    departments: list[HeldPost]
    tags: list[HeldTag]
    tokens: list[TokenView]
    sessions: list[ExportedSession] = Field(description="Their readings are at `/sessions/{id}/readings`.")
    closed_charges: list[Item] = Field(description="Their part in the statements that have been closed.")
    reservations: list[ExportedReservation]
    allocations: list[ExportedRequest]


def read(db: Db, driver_id: str, caller: Caller, now: datetime) -> DriverExport:
    """Also of a driver who has been deleted."""
    allow_long_work(db)
    driver = drivers.get(db, driver_id, caller, even_deleted=True)
    held = and_(Holding.kind == "driver", Holding.owner_id == driver_id)

    def made_by_them(model: type[Reservation | Ticket]) -> ColumnElement[bool]:
        return (
            select(Holding.id)
            .where(held, Holding.key == func.lower(model.id_tag))
            .where(or_(Holding.since.is_(None), Holding.since <= model.created_at))
            .where(or_(Holding.until.is_(None), Holding.until > model.created_at))
            .exists()
        )

    theirs = select(Session).where(Session.id.in_(owners.sessions_of(driver_id)))
    sessions = db.scalars(caller.within(theirs, Session.site_id, None).order_by(Session.id)).all()
    owned = owners.of_sessions(db, [each.id for each in sessions])
    keys = [each.lower() for each in holdings.tags_of(db, "driver", [driver_id])[driver_id]]
    entries = caller.within(select(Entry).filter_by(driver=driver_id), Entry.site_id, None)
    reserved = select(Reservation).join(Charger, Charger.id == Reservation.charger_id).where(made_by_them(Reservation))
    asked = caller.within(select(Ticket).where(made_by_them(Ticket)), Ticket.site_id, None)
    return DriverExport.model_validate(
        {
            "exported_at": now,
            "driver": drivers.view_of(db, driver),
            "deleted_at": driver.deleted_at,
            "departments": db.scalars(select(Posting).filter_by(driver_id=driver_id).order_by(Posting.id)).all(),
            "tags": db.scalars(select(Holding).where(held).order_by(Holding.id)).all(),
            "tokens": db.scalars(select(Token).where(among(Token.key, keys), token_sites.belongs_to(caller))).all(),
            "sessions": [_session(each, owned.get(each.id, owners.NOBODY)) for each in sliced(sessions)],
            "closed_charges": [Item.of(each) for each in sliced(db.scalars(entries.order_by(Entry.id)))],
            "reservations": db.scalars(caller.within(reserved, Charger.site_id, None).order_by(Reservation.id)).all(),
            "allocations": db.scalars(asked.order_by(Ticket.id)).all(),
        }
    )


def _session(session: Session, owner: owners.Owner) -> ExportedSession:
    return ExportedSession(
        **dict(record_of(session, owner)),
        stated_need=session.api_need,
        arrival_soc_percent=session.arrival_soc_percent,
        soc_percent=session.soc_percent,
    )
