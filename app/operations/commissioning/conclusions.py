"""Undoes what the live loop learns of a charger during a commissioning test, whose profiles are meant to be odd."""

from datetime import datetime
from typing import Any

from app.store import on_commit
from app.store.db import Db
from app.store.models import Charger, Connector, Session

Conclusions = dict[str, dict[str, Any]]


def note(charger: Charger, session: Session) -> Conclusions:
    return {
        "charger": {"forms": charger.forms},
        "overdrawn": {str(connector.id): True for connector in charger.connectors if connector.overdrawn_at},
        "session": {"cap_amps": session.cap_amps, "uptake": session.uptake, "rests": bool(session.resting_from)},
    }


def forget_forms(before: Conclusions, charger: Charger) -> None:
    if charger.forms != before["charger"]["forms"]:
        charger.forms = before["charger"]["forms"]


def forget_overdraw(db: Db, before: Conclusions, connector: Connector, session: Session | None, site_id: str) -> None:
    if str(connector.id) in before["overdrawn"]:
        return
    if session is not None and session.excess and session.excess["wh"] > 0:
        session.excess = session.excess | {"wh": 0.0}
    if connector.overdrawn_at:
        connector.overdrawn_at = connector.overdrawn_amps = connector.obeying_since = None
        on_commit.replan(db, site_id, "commissioning")
        on_commit.suspect(db, site_id)


def forget_the_car(before: Conclusions, session: Session) -> None:
    """A car that has really stopped shows that again under the plan."""
    session.cap_amps, session.uptake = before["session"]["cap_amps"], before["session"]["uptake"]
    if not before["session"]["rests"]:
        session.resting_from = None


def distrust(connector: Connector, amps: float, now: datetime) -> None:
    """It overdrew under an everyday profile, so it goes on counting at its rating when the test is over."""
    connector.overdrawn_at = connector.overdrawn_at or now
    connector.overdrawn_amps, connector.obeying_since = connector.overdrawn_amps or amps, None
