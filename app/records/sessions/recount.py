"""Works a session's energy out again from all that is stored of it, and makes the site's records follow."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Row, select

from app.core.clock import moment
from app.core.slices import Slices, in_a_thread, sliced
from app.records.energy.count import Count, count
from app.records.energy.evidence import Evidence, Sample
from app.records.energy.tab import Tab
from app.records.sessions import curve
from app.records.sites.demand import Tally
from app.store import on_commit
from app.store.db import Db, allow_long_work, keep_alive, update_many
from app.store.models import Charger, Reading, Session

_WORTH_A_PLAN_WH = 50
_ROWS_AT_ONCE = 500

_READINGS = select(
    *(Reading.id, Reading.taken_at, Reading.received_at, Reading.charger_time, Reading.energy_wh, Reading.interval_wh),
    *(Reading.power_w, Reading.meter, Reading.is_aligned, Reading.session_wh, Reading.counted_at, Reading.set_aside),
).order_by(Reading.id)


def clock_seconds(time: datetime | None) -> float | None:
    """Of a charger's own stamp. Only differences between these are used, so a missing zone does not matter."""
    try:
        return None if time is None else time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    except (OverflowError, ValueError):
        return None


def facts_of(session: Session) -> dict[str, Any]:
    """A session from before these were kept has only the register at its start."""
    if session.meter_facts is not None:
        return session.meter_facts
    start = Sample(session.started_at.timestamp(), session.created_at.timestamp(), None, session.meter_start_wh)
    return {"start": start._replace(role="start")._asdict()}


def note(session: Session, **facts: object) -> None:
    """Adds to what is known beside its readings: the fields of `Evidence`. None takes a fact back."""
    merged = facts_of(session) | {name: as_json(value) for name, value in facts.items()}
    session.meter_facts = {name: value for name, value in merged.items() if value is not None}


def as_json(value: object) -> object:
    return value._asdict() if isinstance(value, Sample) else value


def evidence_of(session: Session, rating_kw: float, readings: Sequence[Sample]) -> Evidence:
    facts = facts_of(session)
    known: dict[str, Any] = facts | {name: Sample(**facts[name]) for name in ("start", "stop") if name in facts}
    ended_at = session.ended_at.timestamp() if session.ended_at else None
    return Evidence(rating_kw, readings=tuple(readings), ended_at=ended_at, **known)


def recount(db: Db, session: Session, charger: Charger, tally: Tally) -> bool:
    """Call this after its readings are stored. Gives whether its curve, or how far it is trusted, has changed."""
    rows = _readings(db, session)
    tab = Tab.from_json(session.tab) if session.tab else None
    if tab and len(rows) < tab.readings and "stop" not in facts_of(session):
        return False  # Its readings have been deleted for their age, and what is left would say less.
    most_kw, old_curve = curve.rating_kw(charger, session.connector_id), curve.load_curve(db, session)
    was = session.energy_wh, session.energy_quality
    evidence = evidence_of(session, most_kw, [_sample(row) for row in sliced(rows)])
    if len(rows) < _ROWS_AT_ONCE:
        counted = count(replace(evidence, pause=Slices().pause_if_due))
    else:
        counted = in_a_thread(lambda pause: count(replace(evidence, pause=pause)), lambda: keep_alive(db))
    _mark_readings(db, rows, counted)

    session.tab = Tab.of(counted, len(rows), tab.doubts if tab else 0, tab.paid_until if tab else 0.0).to_json()
    session.metered_at = moment(counted.curve[-1].at)
    if session.ended_at is not None and counted.has_its_end and not session.end_inferred:
        # A clock that stepped back can stamp the stop before readings that came ahead of it.
        session.ended_at = max(session.ended_at, session.metered_at.replace(microsecond=0))
    new_curve = curve.corrected([(point.at, point.wh) for point in counted.curve], session)
    session.energy_wh = new_curve[-1][1]
    session.adjustment_wh = session.energy_wh - counted.wh
    _judge(session, counted, rows)
    curve.move_demand(tally, session.site_id, old_curve, new_curve, most_kw)
    if abs(session.energy_wh - was[0]) >= _WORTH_A_PLAN_WH and session.ended_at is None:
        session.drift_kwh = 0.0
        on_commit.replan(db, session.site_id, "energy")
    return was != (session.energy_wh, session.energy_quality) or set(old_curve) != set(new_curve)


def _readings(db: Db, session: Session) -> list[Row[*tuple[Any, ...]]]:
    rows: list[Row[*tuple[Any, ...]]] = []
    while True:
        query = _READINGS.where(Reading.session_id == session.id, Reading.id > (rows[-1].id if rows else -1))
        rows += (more := db.connection().execute(query.limit(_ROWS_AT_ONCE)).all())
        if len(more) < _ROWS_AT_ONCE:
            return rows
        if len(rows) == _ROWS_AT_ONCE:
            allow_long_work(db)


def _sample(row: Row[*tuple[Any, ...]]) -> Sample:
    try:
        clock = clock_seconds(datetime.fromisoformat(row.charger_time.upper()))
    except ValueError:
        clock = None
    return Sample(
        at=row.taken_at.timestamp(),
        received_at=row.received_at.timestamp(),
        clock=clock,
        register_wh=row.energy_wh,
        interval_wh=row.interval_wh,
        power_w=row.power_w,
        is_shared=row.meter is not None,
        is_aligned=row.is_aligned,
        reading_id=row.id,
    )


def _mark_readings(db: Db, rows: Sequence[Row[*tuple[Any, ...]]], counted: Count) -> None:
    points, changed = {point.reading_id: point for point in counted.curve}, []
    for row in sliced(rows):
        point = points.get(row.id)
        counted_at = moment(point.at) if point and moment(point.at) != row.taken_at else None
        marks = {"session_wh": point and point.wh, "counted_at": counted_at, "set_aside": row.id in counted.set_aside}
        if any(getattr(row, name) != value for name, value in marks.items()):
            changed.append({"id": row.id, **marks})
    for first in range(0, len(changed), _ROWS_AT_ONCE):
        db.connection().execute(*update_many(Reading, "id", changed[first : first + _ROWS_AT_ONCE]))


def _judge(session: Session, counted: Count, rows: Sequence[Row[*tuple[Any, ...]]]) -> None:
    """An operator's word settles a doubt, but not about readings that came after it."""
    correction = session.correction
    if correction is None:
        session.energy_quality, session.energy_notes = counted.quality, counted.notes
        return
    session.correction = correction | {"quality": counted.quality, "notes": counted.notes}
    is_new = correction["quality"] != "doubtful" or any(
        row.id in counted.set_aside and row.received_at > datetime.fromisoformat(correction["at"]) for row in rows
    )
    is_in_doubt = correction["goes_on"] and counted.quality == "doubtful"
    if not is_in_doubt or is_new:
        session.energy_quality = "doubtful" if is_in_doubt else "repaired"
    session.energy_notes = [correction["note"], *counted.notes]
