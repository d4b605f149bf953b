"""Chargers, as operators set them up."""

from datetime import datetime

import sqlalchemy
from sqlalchemy import func, select

from app.core.clock import moment
from app.core.errors import ConflictError, InvalidError
from app.core.steps import TOLERANCE, Steps
from app.live.control import books
from app.operations.setup.checks import check_defaults_fit
from app.operations.setup.names import taken
from app.operations.setup.sites import let_in
from app.records.access.callers import Caller
from app.records.access.keys import ADMIN
from app.records.chargers import capabilities, certificates, unknown
from app.records.chargers.bodies import (
    ChargerBody,
    ChargerFilter,
    ChargerView,
    InUse,
    OrphanStopView,
    ProfilePeriod,
    ProfileView,
)
from app.records.chargers.electrics import electrics, misfit
from app.records.chargers.lookup import find_locked, get_charger, locked_charger
from app.records.sessions import closing
from app.records.sites.circuits import circuit_named
from app.store import on_commit
from app.store.db import Db
from app.store.models import Charger, Connector, Message, OrphanStop, Profile, Session, Site
from app.store.paging import Page, Paging, page


def put(
    db: Db,
    caller: Caller,
    charger_id: str,
    body: ChargerBody,
    password_hash: str | None,
    now: datetime,
    *,
    only_new: bool = False,
) -> ChargerView:
    db.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"charger {charger_id}", 0))))
    charger = find_locked(db, charger_id, also_site=body.site)
    for site_id in (body.site, charger.site_id if charger else body.site):
        caller.check_site(site_id)
    if only_new and charger is not None:
        raise taken("charger", charger_id)
    site = db.get(Site, body.site)
    if site is None:
        raise InvalidError(f"there is no site {body.site!r}; create it first", "site")
    circuit, busy = circuit_named(db, site.id, body.circuit), _active(db, charger_id)
    if charger is None:
        if body.keep_sent_password:
            # Unknown chargers belong to no site, so only a caller to all of them may see or take one.
            caller.check_site(None)
            password_hash = unknown.own_password_hash(db, charger_id)
        charger = Charger(id=charger_id, reported={}, security_profile=1)
        unknown.forget(db, charger_id)
    elif body.keep_sent_password:
        raise ConflictError("is only for a charger that is not registered yet; give its password", "keep_sent_password")
    elif charger.site_id != site.id:
        if busy:
            raise ConflictError(f"session {busy[0].id} is running, so the charger cannot move now", "site")
        # Its socket is served with its old site's; it has to come back.
        charger.gateway_id = charger.connection_id = None
        charger.moved_at, charger.refusal = now, None
        on_commit.replan(db, charger.site_id, "wiring")
    charger.site, charger.circuit, charger.max_amps = site, circuit, body.max_amps
    charger.access = body.access
    _set_security(charger, body.security_profile, password_hash)
    charger.overrides = body.overrides.model_dump(mode="json", exclude_defaults=True)
    _set_connectors(charger, body, busy)
    db.add(charger)
    check_defaults_fit(db, site, now, "connectors")
    let_in(db, charger)
    on_commit.replan(db, site.id, "wiring")
    return _view(charger)


def _set_security(charger: Charger, profile: int | None, password_hash: str | None) -> None:
    profile = profile or charger.security_profile
    if password_hash is None and charger.password_hash is None and profile < 3:
        raise InvalidError("is needed for a new charger, unless its security_profile is 3", "password")
    # Its socket was let in on other terms, and has to come back.
    if profile > charger.security_profile or password_hash not in (None, charger.password_hash):
        charger.gateway_id = charger.connection_id = None
        charger.next_password_hashes, charger.refusal = [], None
    charger.security_profile, charger.password_hash = profile, password_hash or charger.password_hash


def _set_connectors(charger: Charger, body: ChargerBody, busy: list[Session]) -> None:
    listed = {connector.id for connector in body.connectors}
    for dropped in [each for each in charger.connectors if each.id not in listed and not each.discovered]:
        if session := next((each for each in busy if each.connector_id == dropped.id), None):
            raise ConflictError(f"connector {dropped.id} is left out, but session {session.id} is on it", "connectors")
        charger.connectors.remove(dropped)
    for index, described in enumerate(body.connectors):
        connector = charger.connector(described.id)
        if connector is None:
            charger.connectors.append(connector := Connector())
        elif (connector.phases, connector.kind) != (described.phases, described.kind):
            for session in busy:
                session.terminals = None
        for name, value in described:
            setattr(connector, name, value)
        connector.discovered = connector.unproven = False
        connector.rotation = (
            connector.rotation and connector.rotation[: 2 if connector.line_to_line else connector.phases]
        )
        if problem := misfit(charger.site, connector):
            raise InvalidError(problem, f"connectors[{index}].phases")
        if (rating := electrics(charger.site, connector).rating_amps) + TOLERANCE < connector.min_amps:
            raise InvalidError(f"is above the connector's rating of {rating:.3g} A", f"connectors[{index}].min_amps")
    charger.connectors.sort(key=lambda connector: connector.id)


def read(db: Db, charger_id: str) -> ChargerView:
    return _view(get_charger(db, charger_id))


def password_hash_of(db: Db, charger_id: str) -> str | None:
    return db.scalar(select(Charger.password_hash).filter_by(id=charger_id))


def list_all(db: Db, caller: Caller, wanted: ChargerFilter) -> Page[ChargerView]:
    query = caller.within(select(Charger), Charger.site_id, wanted.site)
    if wanted.online is not None:
        query = query.where(Charger.gateway_id.is_not(None) if wanted.online else Charger.gateway_id.is_(None))
    return page(db, query, Charger.id, wanted, _view)


def delete(db: Db, charger_id: str) -> None:
    """Its sessions are kept."""
    charger = locked_charger(db, charger_id)
    if busy := _active(db, charger_id):
        raise ConflictError(f"session {busy[0].id} is running; if the charger is dead, release it first")
    db.delete(charger)
    certificates.forget(db, charger_id)
    db.connection().execute(sqlalchemy.delete(Message).filter_by(charger_id=charger_id))
    on_commit.replan(db, charger.site_id, "wiring")


def release(db: Db, charger_id: str, now: datetime) -> ChargerView:
    """On the operator's word that it draws nothing, give an offline charger's share to the others until it is back."""
    charger = locked_charger(db, charger_id)
    if charger.online:
        raise ConflictError(f"charger {charger_id!r} is online, so its share follows the plan")
    charger.released_at = charger.released_at or now
    for session in _active(db, charger_id):
        session.close(now, "released", inferred=True)
        closing.announce(db, session, "session.ended", charger, now)
    on_commit.replan(db, charger.site_id, "release")
    return _view(charger)


def trust(db: Db, charger_id: str) -> ChargerView:
    """On the operator's word that it is mended, stop counting a charger that overdrew at its rating.

    What was learned from its refusals is forgotten too.
    """
    charger = locked_charger(db, charger_id)
    charger.forms = None
    for connector in charger.connectors:
        connector.overdrawn_at = connector.overdrawn_amps = connector.obeying_since = None
    books.doubt(db, charger)
    on_commit.replan(db, charger.site_id, "overdraw")
    return _view(charger)


def list_profiles(db: Db, charger_id: str, paging: Paging) -> Page[ProfileView]:
    query = select(Profile).filter_by(charger_id=get_charger(db, charger_id).id)
    return page(db, query, Profile.id, paging, _profile_view, newest_first=True)


def list_orphan_stops(db: Db, charger_id: str, paging: Paging, caller: Caller = ADMIN) -> Page[OrphanStopView]:
    query = select(OrphanStop).filter_by(charger_id=get_charger(db, charger_id).id)
    if since := seen_from(db, caller, charger_id):
        query = query.where(OrphanStop.received_at >= since)
    return page(db, query, OrphanStop.id, paging, OrphanStopView.model_validate, newest_first=True)


def seen_from(db: Db, caller: Caller, charger_id: str) -> datetime | None:
    """A key with `sites` does not see what a charger said at an earlier site, which names that site's drivers."""
    return None if caller.sites is None else get_charger(db, charger_id).moved_at


def _active(db: Db, charger_id: str) -> list[Session]:
    return list(db.scalars(select(Session).filter_by(charger_id=charger_id, ended_at=None)))


def _view(charger: Charger) -> ChargerView:
    derived = {"site": charger.site_id, "in_use": _in_use(charger)}
    stored = {name: getattr(charger, name) for name in ChargerView.model_fields if name not in derived}
    return ChargerView.model_validate(stored | derived)


def _in_use(charger: Charger) -> InUse:
    return InUse(
        rate_units={connector.id: capabilities.rate_unit(charger, connector) for connector in charger.connectors},
        max_periods=capabilities.max_periods(charger),
        relative=capabilities.is_relative(charger),
        default_profile_only=capabilities.is_default_only(charger),
        discharge=any(capabilities.commands_discharge(charger, connector) for connector in charger.connectors),
        clock=capabilities.clock_state(charger),
        learned=capabilities.learned(charger),
    )


def _profile_view(profile: Profile) -> ProfileView:
    amps = Steps.from_json(profile.amps).since(profile.sent_at.timestamp())
    starts = [profile.sent_at, *map(moment, amps.times)]
    return ProfileView(
        id=profile.id,
        connector=profile.connector_id,
        session=profile.session_id,
        purpose=profile.purpose,
        reason=profile.reason,
        sent_at=profile.sent_at,
        outcome=profile.outcome,
        answered_at=profile.answered_at,
        released_at=profile.released_at,
        periods=[
            ProfilePeriod(start=start, limit_amps=limit) for start, limit in zip(starts, amps.values, strict=True)
        ],
    )
