"""Erases who a driver was. Their sessions and charges stay, under a random id and random tags, so no sum changes."""

import secrets
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import and_, delete, func, select, update

from app.core.clock import Clock
from app.core.errors import ConflictError, ForbiddenError
from app.core.slices import sliced
from app.operations.drivers import erased_logs
from app.operations.drivers.erased_logs import ERASED_TEXT, Spell, Traces
from app.records.access import token_sites, tokens
from app.records.access.callers import Caller
from app.records.fleet import drivers
from app.store.db import Database, Db, allow_long_work, among
from app.store.models import (
    Charger,
    Driver,
    Entry,
    Holding,
    OrphanStop,
    Posting,
    Reminder,
    RemoteStart,
    Reservation,
    SeenTag,
    Session,
    Ticket,
    Token,
)


class Erased(BaseModel):
    id: str = Field(description="What statements and sessions call them from now on.")
    sessions: int


async def erase(database: Database, driver_id: str, caller: Caller, clock: Clock) -> Erased:
    """The message log is long, so it is done in steps, and first: a request that is cut off can be sent again."""
    traces = await database.run(_traces, driver_id, caller)
    done = await erased_logs.clean_messages(database, traces, 0)
    erased = await database.run(_erase, driver_id, caller, clock.now())
    await erased_logs.clean_messages(database, traces, done)
    return erased


def _traces(db: Db, driver_id: str, caller: Caller) -> Traces:
    driver = drivers.get(db, driver_id, caller, even_deleted=True)
    if driver.id.startswith(drivers.ERASED):
        raise ConflictError("this driver's data has been erased already")
    if not all(token_sites.is_own(caller, each) for each in db.scalars(select(Posting).filter_by(driver_id=driver.id))):
        raise ForbiddenError("this driver has also been known at other sites; ask someone with a key to every site")
    spells = []
    for holding in _holdings(db, driver):
        sessions = caller.within(select(Session), Session.site_id, None).where(_fall_in(holding))
        if running := db.scalar(sessions.where(Session.ended_at.is_(None)).limit(1)):
            raise ConflictError(f"their session {running.id} is still running; erase them once it has ended")
        # A stop names the tag too, and it may have come after the tag was taken back.
        last_heard = db.scalar(sessions.with_only_columns(func.max(func.greatest(Session.ended_at, Session.heard_at))))
        until = holding.until and max(holding.until, last_heard or holding.until)
        spells.append(Spell(holding.key, holding.since, until))
    chargers = None if caller.sites is None else db.scalars(caller.within(select(Charger.id), Charger.site_id, None))
    return Traces(driver.id, driver.name, spells, None if chargers is None else list(chargers))


def _holdings(db: Db, driver: Driver) -> Sequence[Holding]:
    return db.scalars(select(Holding).filter_by(kind="driver", owner_id=driver.id).order_by(Holding.id)).all()


def _fall_in(holding: Holding, id_tag: Any = Session.id_tag, at: Any = Session.created_at) -> Any:
    since, until = ([at >= holding.since] if holding.since else []), ([at < holding.until] if holding.until else [])
    return and_(func.lower(id_tag) == holding.key, *since, *until)


def _erase(db: Db, driver_id: str, caller: Caller, now: datetime) -> Erased:
    allow_long_work(db)
    tokens.lock(db)
    traces = _traces(db, driver_id, caller)
    driver, new_id = db.get_one(Driver, driver_id), _random_name()
    held, new_tags = _holdings(db, driver), dict[int, str]()
    last_keys = {each.key for each in held if each.until in (None, driver.deleted_at)}
    for holding in held:
        new_tag = _random_name()
        new_tags |= dict.fromkeys(_rename_sessions(db, holding, new_tag, caller), new_tag)
        _rename_requests(db, holding, new_tag, traces, caller)
        _keep_with_vehicles(db, holding.key, new_tag, now)
        holding.until = holding.until or now
        holding.owner_id, holding.id_tag, holding.key = new_id, new_tag, new_tag
    db.flush()
    _drop_tokens(db, traces, last_keys, caller)
    db.execute(update(Entry).filter_by(driver=driver_id).values(driver=new_id, driver_name=None, notes=None))
    db.execute(delete(Reminder).where(among(Reminder.session_id, new_tags)))
    driver.id, driver.name, driver.deleted_at = new_id, None, driver.deleted_at or now
    erased_logs.clean_notices(db, traces, new_id, new_tags)
    erased_logs.clean_audit(db, traces, new_id, list(new_tags))
    return Erased(id=new_id, sessions=len(new_tags))


def _random_name() -> str:
    return drivers.ERASED + secrets.token_hex(6)


def _rename_sessions(db: Db, holding: Holding, new_tag: str, caller: Caller) -> list[int]:
    sessions = db.scalars(caller.within(select(Session), Session.site_id, None).where(_fall_in(holding))).all()
    for session in sliced(sessions):
        session.start_key = session.start_key and new_tag
        session.id_tag, session.driver_claim = new_tag, None
        if session.correction is not None:
            # An operator's reason is free text, and may say anything of them.
            session.energy_notes = erased_logs.without_reasons(session.energy_notes)
            (note,) = erased_logs.without_reasons([session.correction["note"]])
            session.correction = session.correction | {"reason": ERASED_TEXT, "note": note}
    return [each.id for each in sessions]


def _rename_requests(db: Db, holding: Holding, new_tag: str, traces: Traces, caller: Caller) -> None:
    for model, at in (
        (Reservation, Reservation.created_at),
        (RemoteStart, RemoteStart.created_at),
        (OrphanStop, OrphanStop.received_at),
    ):
        theirs = update(model).where(_fall_in(holding, model.id_tag, at), traces.is_of(model.charger_id))
        db.execute(theirs.values(id_tag=new_tag), execution_options={"synchronize_session": False})
    tickets = select(Ticket).where(_fall_in(holding, Ticket.id_tag, Ticket.created_at))
    for ticket in db.scalars(caller.within(tickets, Ticket.site_id, None)).all():
        ticket.id_tag, ticket.phone, ticket.request = new_tag, None, ticket.request | {"id_tag": new_tag}
    db.execute(delete(SeenTag).where(SeenTag.key == holding.key, traces.is_of(SeenTag.charger_id)))


def _keep_with_vehicles(db: Db, key: str, new_tag: str, now: datetime) -> None:
    """A vehicle that shared the tag keeps the sessions that are renamed."""
    for each in db.scalars(select(Holding).filter_by(kind="vehicle", key=key)).all():
        times = {"since": each.since, "until": each.until or now}
        db.add(Holding(kind="vehicle", owner_id=each.owner_id, id_tag=new_tag, key=new_tag, made_token=False, **times))


def _drop_tokens(db: Db, traces: Traces, last_keys: set[str], caller: Caller) -> None:
    """A tag that somebody else has, or that they gave back earlier, keeps its token and loses their name."""
    in_use = select(Holding.key).where(Holding.until.is_(None))
    theirs = select(Token, Token.key.in_(in_use)).where(among(Token.key, [each.key for each in traces.spells]))
    for token, is_in_use in db.execute(theirs.where(token_sites.belongs_to(caller))).all():
        if token.key in last_keys and not is_in_use:
            db.delete(token)
        elif token.name and token.name.casefold() in (traces.id.casefold(), (traces.name or "").casefold()):
            token.name = None
