"""The queue of cars that wait for a connector.

A site's tickets change under one lock, so no connector is given twice.
"""

import random
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial

from sqlalchemy import func, select

from app.core.clock import Clock, moment
from app.core.errors import ConflictError, InvalidError, NotFoundError
from app.live.control.accounts import SiteState, load_state
from app.live.planning.slots import HORIZON_SECONDS
from app.operations.allocation.bodies import OPEN, AllocationBody, AllocationFilter, AllocationView
from app.operations.allocation.forecourt import Forecourt
from app.records.access import tokens
from app.records.fleet import owners
from app.records.sessions.needs import NeedBody
from app.records.sites.allocation_settings import AllocationSettings
from app.records.sites.lookup import get_site
from app.store import on_commit
from app.store.db import Db
from app.store.models import Reservation, Session, Site, Ticket
from app.store.paging import Page, page
from optimizer.allocation import Refusal, Seat, allocate

_REASONS: dict[Refusal, str] = {
    "no_connector": "the site has no {kind} connector in service",
    "all_taken": "every {kind} connector is taken",
    "wait_too_long": "no {kind} connector is expected to be free within {minutes:.0f} minutes",
    "too_little_power": "there is not enough power or time for the least charge that would do",
}


def lock(db: Db, site_id: str) -> None:
    db.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"queue {site_id}", 0))))


def ask(db: Db, site_id: str, body: AllocationBody, clock: Clock, phone: str | None = None) -> int:
    lock(db, site_id)
    site, now = get_site(db, site_id), clock.now()
    if not now < body.departure <= now + timedelta(seconds=HORIZON_SECONDS):
        raise InvalidError("must be within the next 7 days", "departure")
    if body.id_tag is not None:
        id_tag = tokens.usable_card(db, body.id_tag, now, site_id).alias or body.id_tag
        body = body.model_copy(update={"id_tag": id_tag})
        if any((each.id_tag or "").lower() == id_tag.lower() for each in _open(db, site_id)):
            raise ConflictError("That tag is in the queue already.", "id_tag")
    ticket = Ticket(
        site_id=site_id, created_at=now, request=body.model_dump(mode="json"), id_tag=body.id_tag, phone=phone
    )
    ticket.status, ticket.wait_until = "waiting", moment(body.wish(now).wait_until)
    db.add(ticket)
    db.flush()
    _advance(db, site, clock, new=ticket)
    return ticket.id


def cancel(db: Db, site_id: str, ticket_id: int, clock: Clock) -> None:
    lock(db, site_id)
    ticket = _get(db, site_id, ticket_id)
    if ticket.status not in OPEN:
        raise ConflictError(f"allocation {ticket_id} is {ticket.status}")
    _let_go(ticket, "cancelled")
    _advance(db, get_site(db, site_id), clock)


def advance(db: Db, site_id: str, clock: Clock) -> None:
    lock(db, site_id)
    if site := db.get(Site, site_id):
        _advance(db, site, clock)


def _open(db: Db, site_id: str) -> Sequence[Ticket]:
    return db.scalars(
        select(Ticket).filter_by(site_id=site_id).where(Ticket.status.in_(OPEN)).order_by(Ticket.id)
    ).all()


def _advance(db: Db, site: Site, clock: Clock, new: Ticket | None = None) -> None:
    tickets, state = _open(db, site.id), load_state(db, site, clock)
    before = [(each.status, each.charger_id, each.connector_id, each.ready_at) for each in tickets]
    settings, now = AllocationSettings.model_validate(site.allocation), moment(state.ledger.now)
    if [each for each in tickets if _has_arrived(db, each, state, now)]:
        state = load_state(db, site, clock)
    forecourt = Forecourt(db, state, {each.reservation_id for each in tickets if each.status == "held"})
    for ticket in (each for each in tickets if each.status == "held"):
        _keep_or_let_go(ticket, state, forecourt, now)
    db.flush()
    for ticket in (each for each in tickets if each.status == "waiting"):
        request = AllocationBody.model_validate(ticket.request)
        wish, chance = request.wish(ticket.created_at), random.Random(ticket.id)
        answer = allocate(
            wish, forecourt.places, now.timestamp(), partial(forecourt.reach_kwh, request), settings.method, chance
        )
        if isinstance(answer, Seat):
            _seat(ticket, answer, state, settings, now)
            forecourt.promise(answer.place.index, answer.start, request, answer.energy_kwh)
        else:
            # One that was told to wait keeps its place for as long as it would wait, as a car may leave early.
            ticket.charger_id = ticket.connector_id = ticket.ready_at = ticket.energy_kwh = ticket.scheduled = None
            if ticket is new or now >= ticket.wait_until:
                minutes = (ticket.wait_until - ticket.created_at).total_seconds() / 60
                ticket.status, ticket.reason = "refused", _REASONS[answer].format(kind=request.kind, minutes=minutes)
    if (
        new
        or before != [(each.status, each.charger_id, each.connector_id, each.ready_at) for each in tickets]
        or not tickets
    ):
        on_commit.show(db, site.id)


def _seat(ticket: Ticket, seat: Seat, state: SiteState, settings: AllocationSettings, now: datetime) -> None:
    account = state.ledger.accounts[seat.place.index]
    ticket.charger_id, ticket.connector_id = account.charger_id, account.connector_id
    ticket.ready_at, ticket.scheduled, ticket.energy_kwh = moment(seat.start), seat.scheduled, seat.energy_kwh
    if seat.start <= state.ledger.now:
        departure = datetime.fromisoformat(ticket.request["departure"])
        ticket.status, ticket.held_until = "held", min(departure, now + timedelta(minutes=settings.hold_minutes))
        ticket.errand = "reserve" if ticket.id_tag else None


def _keep_or_let_go(ticket: Ticket, state: SiteState, forecourt: Forecourt, now: datetime) -> None:
    at = forecourt.index.get((ticket.charger_id or "", ticket.connector_id or 0))
    if at is None or state.ledger.accounts[at].session or not forecourt.is_working(at):
        # Its connector has failed or been taken. Its id keeps it ahead of all who asked later.
        _let_go(ticket, "waiting")
    elif now >= (ticket.held_until or now):
        _let_go(ticket, "no_show")
    else:
        forecourt.promise(at, now.timestamp(), AllocationBody.model_validate(ticket.request), ticket.energy_kwh or 0)


def _let_go(ticket: Ticket, status: str) -> None:
    ticket.status, ticket.errand = status, "cancel" if ticket.reservation_id else None


def _has_arrived(db: Db, ticket: Ticket, state: SiteState, now: datetime) -> bool:
    """Its tag counts at any connector. With no tag, whoever plugs in at the held one is taken to be it."""

    def is_its(session: Session) -> bool:
        if ticket.id_tag:
            return (session.id_tag or "").lower() == ticket.id_tag.lower()
        return ticket.status == "held" and (session.charger_id, session.connector_id) == (
            ticket.charger_id,
            ticket.connector_id,
        )

    session = next(
        (each for each in state.sessions.values() if each.created_at >= ticket.created_at and is_its(each)), None
    )
    if session is None:
        return False
    _let_go(ticket, "arrived")
    ticket.session_id, request = session.id, AllocationBody.model_validate(ticket.request)
    if session.api_need is None and request.departure > now:
        energy_kwh = request.battery.gain_kwh(request.target_soc_percent)
        terms = request.model_dump(include={"battery_kwh", "soc_percent", "target_soc_percent", "departure", "taper"})
        need = (
            NeedBody(**terms)
            .stated(session, now)
            .model_copy(update={"energy_kwh": energy_kwh, "by_driver": bool(ticket.phone)})
        )
        session.api_need = need.model_dump(mode="json", exclude_none=True)
        if ticket.scheduled is False:
            session.charge_now = session.charge_now or "allocation"
        if session.arrival_soc_percent is None:
            session.arrival_soc_percent = request.soc_percent
        on_commit.replan(db, ticket.site_id, "need")
    return True


def _get(db: Db, site_id: str, ticket_id: int) -> Ticket:
    ticket = db.get(Ticket, ticket_id)
    if ticket is None or ticket.site_id != site_id:
        raise NotFoundError(f"site {site_id!r} has no allocation {ticket_id}")
    return ticket


def read(db: Db, site_id: str, ticket_id: int) -> AllocationView:
    return view(db, _get(db, site_id, ticket_id))


def list_all(db: Db, site_id: str, wanted: AllocationFilter) -> Page[AllocationView]:
    query = select(Ticket).filter_by(site_id=get_site(db, site_id).id)
    if wanted.open is not None:
        query = query.where(Ticket.status.in_(OPEN) if wanted.open else Ticket.status.not_in(OPEN))
    return page(db, query, Ticket.id, wanted, partial(view, db), newest_first=True)


def view(db: Db, ticket: Ticket) -> AllocationView:
    request, position = AllocationBody.model_validate(ticket.request), None
    if ticket.status == "waiting":
        ahead = select(func.count()).where(
            Ticket.site_id == ticket.site_id, Ticket.status == "waiting", Ticket.id <= ticket.id
        )
        position = db.scalar(ahead.where(Ticket.request["kind"].astext == request.kind))
    reservation = (
        db.get(Reservation, ticket.reservation_id) if ticket.reservation_id and ticket.status == "held" else None
    )
    return AllocationView(
        **{
            name: getattr(ticket, name)
            for name in ("id", "created_at", "status", "reason", "ready_at", "held_until", "scheduled")
        },
        site=ticket.site_id,
        request=request,
        charger=ticket.charger_id,
        connector=ticket.connector_id,
        position=position,
        reserved=reservation is not None and reservation.status == "held" and ticket.errand is None,
        expected_soc_percent=None
        if ticket.energy_kwh is None
        else round(request.battery.soc_after(ticket.energy_kwh), 1),
        session=ticket.session_id,
        name=owners.name_for(db, ticket.id_tag, ticket.site_id, ticket.created_at),
    )
