"""Chargers, as operators set them up."""

from datetime import datetime

from sqlalchemy import select

from app import changes
from app.chargers import capabilities
from app.chargers.electrics import electrics
from app.chargers.schema import ChargerBody, ChargerView, InUse, OrphanStopView, ProfilePeriod, ProfileView
from app.clock import moment
from app.control import books
from app.control.ledger import TOLERANCE
from app.db import Db, lock_site
from app.errors import ConflictError, InvalidError, NotFoundError
from app.models import Charger, Connector, OrphanStop, Profile, Session, Site
from app.paging import Page, Paging, page
from app.sites.circuits import circuit_named
from app.sites.sites import check_defaults_fit, misfit
from app.steps import Steps


def put(db: Db, charger_id: str, body: ChargerBody, password_hash: str | None, now: datetime) -> ChargerView:
    charger = _locked(db, charger_id, also_site=body.site)
    site = db.get(Site, body.site)
    if site is None:
        raise InvalidError(f"there is no site {body.site!r}; create it first", "site")
    circuit, busy = circuit_named(db, site.id, body.circuit), _active(db, charger_id)
    if charger is None:
        if password_hash is None:
            raise InvalidError("is needed for a new charger", "password")
        charger = Charger(id=charger_id, reported={})
    elif charger.site_id != site.id:
        if busy:
            raise ConflictError(f"session {busy[0].id} is running, so the charger cannot move now", "site")
        # Its socket is served with its old site's; it has to come back.
        charger.gateway_id = charger.connection_id = None
        changes.replan(db, charger.site_id, "wiring")
    charger.site, charger.circuit, charger.max_amps = site, circuit, body.max_amps
    charger.password_hash = password_hash or charger.password_hash
    charger.overrides = body.overrides.model_dump(mode="json", exclude_defaults=True)
    _set_connectors(charger, body, busy)
    db.add(charger)
    check_defaults_fit(db, site, now, "connectors")
    changes.replan(db, site.id, "wiring")
    return _view(charger)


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
        connector.discovered = False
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


def list_all(db: Db, site_id: str | None, paging: Paging) -> Page[ChargerView]:
    query = select(Charger) if site_id is None else select(Charger).filter_by(site_id=site_id)
    return page(db, query, Charger.id, paging, _view)


def delete(db: Db, charger_id: str) -> None:
    """Its sessions are kept."""
    charger = _existing(db, charger_id)
    if busy := _active(db, charger_id):
        raise ConflictError(f"session {busy[0].id} is running; if the charger is dead, release it first")
    db.delete(charger)
    changes.replan(db, charger.site_id, "wiring")


def release(db: Db, charger_id: str, now: datetime) -> ChargerView:
    """On the operator's word that it draws nothing, give an offline charger's share to the others until it is back."""
    charger = _existing(db, charger_id)
    if charger.online:
        raise ConflictError(f"charger {charger_id!r} is online, so its share follows the plan")
    charger.released_at = charger.released_at or now
    for session in _active(db, charger_id):
        session.close(now, "released", inferred=True)
    changes.replan(db, charger.site_id, "release")
    return _view(charger)


def trust(db: Db, charger_id: str) -> ChargerView:
    """On the operator's word that it is mended, stop counting a charger that overdrew at its rating."""
    charger = _existing(db, charger_id)
    for connector in charger.connectors:
        connector.overdrawn_at = connector.overdrawn_amps = connector.obeying_since = None
    books.doubt(db, charger)
    changes.replan(db, charger.site_id, "overdraw")
    return _view(charger)


def list_profiles(db: Db, charger_id: str, paging: Paging) -> Page[ProfileView]:
    query = select(Profile).filter_by(charger_id=get_charger(db, charger_id).id)
    return page(db, query, Profile.id, paging, _profile_view, newest_first=True)


def list_orphan_stops(db: Db, charger_id: str, paging: Paging) -> Page[OrphanStopView]:
    query = select(OrphanStop).filter_by(charger_id=get_charger(db, charger_id).id)
    return page(db, query, OrphanStop.id, paging, OrphanStopView.model_validate, newest_first=True)


def get_charger(db: Db, charger_id: str) -> Charger:
    charger = db.get(Charger, charger_id)
    if charger is None:
        raise NotFoundError(f"there is no charger {charger_id!r}")
    return charger


def _locked(db: Db, charger_id: str, also_site: str | None = None) -> Charger | None:
    present_site = db.scalar(select(Charger.site_id).filter_by(id=charger_id))
    for site_id in sorted({site for site in (present_site, also_site) if site}):
        lock_site(db, site_id)
    return db.get(Charger, charger_id, with_for_update={"of": Charger, "key_share": True})


def _existing(db: Db, charger_id: str) -> Charger:
    return _locked(db, charger_id) or get_charger(db, charger_id)


def _active(db: Db, charger_id: str) -> list[Session]:
    return list(db.scalars(select(Session).filter_by(charger_id=charger_id, ended_at=None)))


def _view(charger: Charger) -> ChargerView:
    units = {connector.id: capabilities.rate_unit(charger, connector) for connector in charger.connectors}
    derived = {
        "site": charger.site_id,
        "in_use": InUse(rate_units=units, max_periods=capabilities.max_periods(charger)),
    }
    stored = {name: getattr(charger, name) for name in ChargerView.model_fields if name not in derived}
    return ChargerView.model_validate(stored | derived)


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
