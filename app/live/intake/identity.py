"""Stores a session's token, and whether the session is authorised to charge."""

from dataclasses import replace
from datetime import datetime

from app.live.intake import charger_events, moves
from app.live.intake.batch import Intake
from app.records.access import pins, tokens
from app.records.chargers import remote_starts, reservations
from app.records.sessions import recount
from app.store.models import Session

_WITH_A_TAG = (
    charger_events.TokenPresented,
    charger_events.SessionStarted,
    charger_events.SessionReported,
    charger_events.SessionEnded,
)


def without_pin(intake: Intake, event: charger_events.Event) -> charger_events.Event:
    """With its alias in place of a PIN. Every event passes here first, so no handler can store one."""
    if not isinstance(event, _WITH_A_TAG) or not event.id_tag:
        return event
    is_pin = not isinstance(event, charger_events.SessionEnded) and event.is_pin
    id_tag = tokens.presented(intake.db, event.id_tag, intake.charger.site_id, is_pin=is_pin)
    if pins.is_alias(id_tag):
        intake.typed[id_tag] = event.id_tag
    return replace(event, id_tag=id_tag)


def started(intake: Intake, session: Session, event: charger_events.SessionStarted) -> None:
    """A session can begin with the cable, before anyone has shown a tag."""
    # A car reports its need only after it has been authorised.
    was_let_in = session.energy_wh or session.state == "charging" or session.car_need is not None
    if event.reference and event.id_tag is None and session.id_tag is None and not was_let_in:
        session.awaits_token = True
        session.token_status = "accepted" if intake.charger.is_free else None
    _identify(intake, session, event.id_tag, event.reservation)


def reported(intake: Intake, session: Session, event: charger_events.SessionReported, at: datetime) -> None:
    id_tag = event.id_tag
    if id_tag is None and event.remote_start is not None and not session.id_tag:
        id_tag = remote_starts.tag_of(intake.db, intake.charger.id, event.remote_start)
    is_let_in = id_tag is not None or event.is_authorised
    if session.awaits_token and session.ended_at is None:
        # A tag that comes with the end is somebody stopping a car that has been charging.
        was_idle = (is_let_in and not event.is_last) or (event.state or session.state) == "occupied"
        if was_idle and at > session.started_at:
            recount.note(session, idle_until=at.timestamp())
        if is_let_in or event.state in ("charging", "paused_by_car"):
            session.awaits_token = False
            intake.replan("need")
        elif event.state == "paused_by_charger":
            intake.suspect()
    _identify(intake, session, id_tag, event.reservation)


def _identify(intake: Intake, session: Session, id_tag: str | None, reservation: int | None) -> None:
    """The first accepted token owns the session; a later one is somebody stopping it."""
    if reservation is not None:
        reservations.use(intake.db, session, reservation)
    if id_tag is not None and not (session.id_tag and session.token_status == "accepted"):
        session.id_tag, session.token_status, session.awaits_token = id_tag, intake.card(id_tag).status, False
        if reservation is None:
            reservations.use(intake.db, session, None)
        if session.ended_at is None and (session.created_at < intake.now or session.learned_need is not None):
            moves.learn_need(intake, session)
            intake.replan("need")
