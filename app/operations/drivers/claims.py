"""Which phone may see and change a session. The sticker's code alone gives no right to either."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from sqlalchemy import func, select

from app.core.errors import ConflictError, InvalidError, NotFoundError
from app.core.values import is_name
from app.records.access import pins, tokens
from app.records.access.keys import hash_key, same_key
from app.store import on_commit
from app.store.db import Db
from app.store.models import Charger, Connector, Session, Site

State = Literal["idle", "ask_tag", "ask_first", "taken", "closed", "mine"]

TAG_CHARACTERS = 4
MOST_TRIES = 5
FIRST_SCAN_WITHIN = timedelta(minutes=15)

_CONTESTED = "contested"
_REMEMBERED_SESSIONS = 20


@dataclass(frozen=True)
class Scan:
    site: Site
    charger: Charger
    connector: Connector
    session: Session | None
    state: State


def look(db: Db, code: str, phone: str, now: datetime, *, lock: bool = False) -> Scan:
    connector = db.scalar(select(Connector).filter_by(driver_code=code)) if is_name(code) else None
    charger = db.get_one(Charger, connector.charger_id) if connector else None
    if connector is None or charger is None or charger.site.driver_access == "off":
        raise NotFoundError("This code is not in use.")
    running = select(Session).filter_by(charger_id=charger.id, connector_id=connector.id, ended_at=None)
    session = db.scalar(running.with_for_update(key_share=True) if lock else running)
    state = _state(db, charger.site, session, phone, now) if session else "idle"
    return Scan(charger.site, charger, connector, session, state)


def _state(db: Db, site: Site, session: Session, phone: str, now: datetime) -> State:
    if session.driver_claim == _mark(site, phone):
        return "mine"
    if site.driver_access == "tag":
        if session.id_tag and _has_proved_before(db, session, _mark(site, phone)):
            return "mine"
        return "ask_tag" if session.id_tag and session.driver_tries < MOST_TRIES else "closed"
    if session.driver_claim is None:
        return "ask_first" if now - session.created_at <= FIRST_SCAN_WITHIN else "closed"
    return "closed" if session.driver_claim == _CONTESTED else "taken"


def _has_proved_before(db: Db, session: Session, mark: str) -> bool:
    same_tag = select(Session.driver_claim).where(func.lower(Session.id_tag) == (session.id_tag or "").lower())
    return mark in db.scalars(same_tag.order_by(Session.id.desc()).limit(_REMEMBERED_SESSIONS)).all()


def _mark(site: Site, phone: str) -> str:
    """A first scan is no proof of a tag, so the two never match."""
    return hash_key(f"{site.driver_access} {phone}")


def claim(db: Db, visit: Scan, phone: str, tag_end: str) -> str | None:
    """Gives why it is refused, and does not raise: a wrong try has to be committed."""
    session = visit.session
    if session is None or visit.state not in ("ask_tag", "ask_first", "mine"):
        raise ConflictError("This session cannot be opened from here.")
    if visit.state == "ask_tag":
        if not _ending(tag_end):
            raise InvalidError(f"Enter the last {TAG_CHARACTERS} characters of your tag's number.")
        if not _is_its_tag(db, session.id_tag or "", tag_end):
            session.driver_tries += 1
            return f"That is not this session's tag. Tries left: {MOST_TRIES - session.driver_tries}."
    session.driver_claim = _mark(visit.site, phone)
    return None


def _is_its_tag(db: Db, id_tag: str, typed: str) -> bool:
    """The end of a PIN's alias proves nothing. A PIN that has no token is not kept, so it must be typed whole."""
    if pins.is_alias(id_tag):
        token = tokens.find(db, id_tag)
        if token is None or token.pin is None:
            return same_key(pins.alias(db, typed.strip()), id_tag)
        id_tag = token.pin
    return same_key(_ending(typed), _ending(id_tag))


def contest(db: Db, visit: Scan) -> None:
    """Two phones say that it is theirs, and nothing tells them apart. Neither keeps it, and what was set is undone."""
    if (session := visit.session) is None or visit.state != "taken":
        raise ConflictError("Nobody else has opened this session.")
    session.driver_claim = _CONTESTED
    if (session.api_need or {}).get("by_driver"):
        session.api_need = None
    if session.charge_now == "driver":
        session.charge_now = None
    on_commit.replan(db, session.site_id, "need")


def _ending(tag: str) -> str:
    """Cards print their numbers with all sorts of separators."""
    return "".join(filter(str.isalnum, tag.lower()))[-TAG_CHARACTERS:]
