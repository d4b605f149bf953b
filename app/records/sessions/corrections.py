"""An operator's own figure for a session's energy. The meter's is kept beside it."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import AfterValidator, Field
from sqlalchemy import func, select

from app.core.errors import ConflictError, NotFoundError
from app.core.values import Body, Text
from app.records.sessions import closing, curve, views
from app.records.sessions.needs import learn
from app.records.sessions.views import SessionView
from app.records.sites.demand import Tally
from app.store import on_commit
from app.store.db import Db
from app.store.models import Charger, Reading, Session, Site


def _says_something(reason: str) -> str:
    if not reason.strip():
        raise ValueError("say why the meter's figure is wrong")
    return reason.strip()


class EnergyBody(Body):
    energy_kwh: float = Field(ge=0, le=10_000)
    """All that the car took. If it is still charging, all so far: later readings add to this."""
    reason: Annotated[Text, AfterValidator(_says_something)]


def put(db: Db, session_id: int, body: EnergyBody, by: str, now: datetime) -> SessionView:
    session, charger = _locked(db, session_id)
    metered_kwh = session.metered_wh / 1000
    meters_verdict = session.correction or {"quality": session.energy_quality, "notes": session.energy_notes}
    correction = {
        "energy_wh": body.energy_kwh * 1000,
        "metered_wh": session.metered_wh,
        "until": (session.ended_at or _last_read_at(db, session)).timestamp(),
        "goes_on": session.ended_at is None,
        "reason": body.reason,
        "by": by,
        "at": now.isoformat(),
        "note": f"Corrected by {by} from {metered_kwh:g} kWh to {body.energy_kwh:g} kWh: {body.reason}",
        **{name: meters_verdict[name] for name in ("quality", "notes")},
    }
    session.energy_quality, session.energy_notes = "repaired", [correction["note"], *correction["notes"]]
    _apply(db, session, charger, correction, now)
    return views.read(db, session_id)


def delete(db: Db, session_id: int, now: datetime) -> None:
    session, charger = _locked(db, session_id)
    if session.correction is None:
        raise NotFoundError(f"session {session_id} has not been corrected")
    session.energy_quality, session.energy_notes = session.correction["quality"], session.correction["notes"]
    _apply(db, session, charger, None, now)


def _last_read_at(db: Db, session: Session) -> datetime:
    """Whether or not that reading was believed."""
    taken_at = db.scalar(select(func.max(Reading.taken_at)).filter_by(session_id=session.id))
    return max(session.metered_at, taken_at or session.metered_at)


def _locked(db: Db, session_id: int) -> tuple[Session, Charger | None]:
    """Readings are stored under their charger's lock, so none can come between."""
    charger_id = db.scalar(select(Session.charger_id).filter_by(id=session_id))
    charger = charger_id and db.get(Charger, charger_id, with_for_update={"of": Charger, "key_share": True})
    session = db.get(Session, session_id, with_for_update={"key_share": True})
    if session is None:
        raise NotFoundError(f"there is no session {session_id}")
    return session, charger if charger and charger.site_id == session.site_id else None


def _apply(db: Db, session: Session, charger: Charger | None, correction: dict[str, Any] | None, now: datetime) -> None:
    site = db.get(Site, session.site_id)
    if site is None:
        raise ConflictError(
            f"site {session.site_id!r} has been deleted, so session {session.id} cannot be priced again"
        )
    metered = curve.metered_curve(db, session)
    old = curve.corrected(metered, session)
    session.correction = correction
    new = curve.corrected(metered, session)
    session.energy_wh, session.adjustment_wh = new[-1][1], new[-1][1] - metered[-1][1]
    tally = Tally()
    curve.move_demand(tally, site.id, old, new, curve.rating_kw(charger, session.connector_id))
    tally.save(db)
    closing.reprice(db, session, charger, site)
    session.priced_at = session.ended_at and now
    _learn_again(db, site, session)
    on_commit.replan(db, site.id, "energy")
    closing.publish(db, session, "session.corrected", now)


def _learn_again(db: Db, site: Site, corrected: Session) -> None:
    """Its driver may be back already, with a need that was learned from the wrong figure."""
    if corrected.id_tag and corrected.ended_at is not None:
        same_tag = func.lower(Session.id_tag) == corrected.id_tag.lower()
        for session in db.scalars(select(Session).filter_by(site_id=site.id, ended_at=None).where(same_tag)).all():
            session.learned_need = learn(db, site, session)
