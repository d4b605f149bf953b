"""Remembers a connector's energy register between sessions. It checks a start, and stands in for a lost stop."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from app.live.intake.batch import Intake
from app.records.energy.tab import Tab
from app.records.sessions import recount
from app.store.models import Connector, Session

_SAME_TIME = timedelta(seconds=5)
# A charger's own electronics may be behind its meter.
_STANDBY_WH = 50


def before_wh(connector: Connector, at: datetime) -> float | None:
    """None for a register that begins each session at zero, and for a session that is replayed from the past."""
    known = connector.register or {}
    if "wh" not in known or known.get("per_session") or at + _SAME_TIME < datetime.fromisoformat(known["at"]):
        return None
    return float(known["wh"]) or None


def forget(connector: Connector) -> None:
    """A session is about to move the register."""
    if connector.register:
        connector.register = {"per_session": connector.register.get("per_session", False)}


def is_from_last_session(connector: Connector, at: datetime) -> bool:
    """A session's last readings can come just after its stop, and name no session."""
    known = connector.register or {}
    return "at" in known and not known.get("is_idle") and at <= datetime.fromisoformat(known["at"]) + _SAME_TIME


def has_risen(connector: Connector, register_wh: float) -> bool:
    """Between two readings with no session, as though a car were charging."""
    known = connector.register or {}
    return bool(known.get("is_idle")) and register_wh > known["wh"] + _STANDBY_WH


def read_idle(connector: Connector, register_wh: float, at: datetime) -> None:
    known = connector.register or {}
    is_latest = "at" not in known or at >= datetime.fromisoformat(known["at"])
    if is_latest and register_wh > 0 and (register_wh != known.get("wh") or not known.get("is_idle")):
        connector.register = known | {"wh": register_wh, "at": at.isoformat(), "is_idle": True}


def left_by(connector: Connector, session: Session, running: Sequence[Session]) -> None:
    """Call this once a session that has ended has been counted."""
    known, tab = connector.register or {}, Tab.from_json(session.tab) if session.tab else None
    if (
        tab is None
        or session.ended_at is None
        or ("at" in known and session.ended_at < datetime.fromisoformat(known["at"]))
    ):
        return
    if any(each.connector_id == connector.id for each in running):
        return
    zeros = tab.position.zeros
    is_per_session = zeros[:1] == (0,) or (0 in zeros and session.meter_start_wh == 0)
    connector.register = {"at": session.ended_at.isoformat(), "per_session": is_per_session, "session": session.id}
    if zeros and tab.has_its_end and not tab.by_intervals:
        connector.register = connector.register | {"wh": tab.position.register_wh}


def last_session(intake: Intake, connector: Connector) -> Session | None:
    number = (connector.register or {}).get("session")
    return intake.db.get(Session, number) if number else None


def pass_back(intake: Intake, last: Session | None, register_wh: float | None, at: datetime) -> None:
    """Tells a connector's last session where the register stood after it, if it ended with no good reading."""
    if not register_wh or last is None or last.tab is None or last.ended_at is None or last.ended_at > at + _SAME_TIME:
        return
    if not Tab.from_json(last.tab).has_its_end and "after_wh" not in recount.facts_of(last):
        recount.note(last, after_wh=register_wh)
        intake.batch.recounts[last] = None
