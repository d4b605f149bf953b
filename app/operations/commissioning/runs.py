"""Starts, reads and cancels a commissioning test, and applies the overrides that it offers."""

from datetime import timedelta

from sqlalchemy import select

from app.core.clock import Clock
from app.core.errors import ConflictError, InvalidError, NotFoundError, OfflineError, UserError
from app.live.control.accounts import PATIENCE_WALL_SECONDS, load_state
from app.operations.commissioning import conclusions, evidence, history
from app.operations.commissioning.bodies import ApplyBody, Check, CommissionBody, CommissionView, unknown
from app.operations.commissioning.endings import assume_the_worst, report
from app.operations.commissioning.state import Asking, State
from app.operations.commissioning.stepper import Stepper
from app.operations.commissioning.subject import Shape
from app.operations.commissioning.trial import RESET_SECONDS
from app.operations.setup.checks import check_defaults_fit
from app.records.chargers import capabilities
from app.records.chargers.lookup import get_charger, locked_charger
from app.store import on_commit
from app.store.db import Db
from app.store.models import Charger, Commissioning, Connector, Session

# Ten minutes on the wall clock. The part that is spent waiting for answers passes no faster on a simulation's.
_LONGEST_SECONDS, _LONGEST_PATIENCES = 540, 12
_MORE_FOR_A_RESET_SECONDS = RESET_SECONDS + 180


def start(db: Db, charger_id: str, body: CommissionBody, clock: Clock) -> CommissionView:
    charger, now = locked_charger(db, charger_id), clock.now()
    if (latest := _latest(db, charger_id)) and latest.ended_at is None:
        raise ConflictError(f"charger {charger_id!r} is being tested already; wait for that, or cancel it")
    if not capabilities.overrides(charger).managed:
        raise ConflictError(f"charger {charger_id!r} is not managed, so it is sent no limits; remove that override")
    connector, session = _choose(db, charger, body.connector)
    seconds = _LONGEST_SECONDS + _LONGEST_PATIENCES * PATIENCE_WALL_SECONDS * clock.speed
    run = Commissioning(
        charger_id=charger_id,
        connector_id=connector.id,
        with_reset=body.reset,
        started_at=now,
        ends_by=now + timedelta(seconds=seconds + _MORE_FOR_A_RESET_SECONDS * body.reset),
        step_at=now,
        report=report([]),
    )
    record = evidence.history(db, charger, connector, now)
    obstacle = _obstacle(charger, connector, session)
    if session is None or obstacle or history.is_looping(record):
        # Some faults leave no session to test with. Then the fault is the answer, and not its symptom.
        if not (checks := history.checks(record)) and obstacle:
            raise obstacle
        finding = (
            "Could not tell anything else until that is mended. Apply the override, start a session, and test again."
        )
        run.ended_at, run.report = now, report([*checks, unknown("run", finding)])
    else:
        run.state = _first_state(db, charger, session, body, clock).model_dump(mode="json")
    db.add(run)
    db.flush()
    if run.ended_at is None:
        Stepper(db, run, charger, clock).step()
    on_commit.show(db, charger.site_id)
    return _view(run)


def _choose(db: Db, charger: Charger, named: int | None) -> tuple[Connector, Session | None]:
    connectors = [each for each in charger.connectors if named in (None, each.id)]
    if not connectors:
        raise InvalidError(f"charger {charger.id!r} has no connector {named}", "connector")
    running = {
        each.connector_id: each for each in db.scalars(select(Session).filter_by(charger_id=charger.id, ended_at=None))
    }

    def promise(connector: Connector) -> tuple[bool, ...]:
        session = running.get(connector.id)
        is_usable = session is not None and not session.refused
        return is_usable, bool(session and not session.resting_from), bool(session), evidence.has_car(connector)

    connector = max(connectors, key=promise)
    return connector, running.get(connector.id)


def _obstacle(charger: Charger, connector: Connector, session: Session | None) -> UserError | None:
    place = f"connector {connector.id} of charger {charger.id!r}"
    if not charger.online:
        return OfflineError(f"charger {charger.id!r} is offline")
    if session is None and evidence.has_car(connector):
        return ConflictError(
            f"the car on {place} has no session; start one. If the charger starts none, set its zero_default override "
            "to false"
        )
    if session is None:
        return ConflictError(f"there is no car on {place}; plug in one that is not full, and start a session")
    if session.refused:
        return ConflictError(f"the car on {place} is not authorised, so it gets no power; use a token that is accepted")
    return None


def _first_state(db: Db, charger: Charger, session: Session, body: CommissionBody, clock: Clock) -> State:
    site = load_state(db, charger.site, clock)
    tested = next(each for each in site.ledger.accounts if each.session and each.session.id == session.id)
    return State(
        subject=evidence.subject(db, site, tested, session, may_reset=body.reset),
        site_id=charger.site_id,
        session_ids=[session.id],
        # On 2.0.1 it is a session's own event that carries the measurands that set-up asked for.
        asking=Asking(messages=["meter_values"] if charger.protocol == "ocpp1.6" else ["session", "meter_values"]),
        before=conclusions.note(charger, session),
    )


def read(db: Db, charger_id: str) -> CommissionView:
    return _view(_any(db, get_charger(db, charger_id)))


def cancel(db: Db, charger_id: str, clock: Clock) -> CommissionView:
    charger = locked_charger(db, charger_id)
    run = _any(db, charger, lock=True)
    if run.ended_at is not None:
        raise ConflictError(f"charger {charger_id!r} is not being tested")
    Stepper(db, run, charger, clock).cancel()
    return _view(run)


def apply(db: Db, charger_id: str, body: ApplyBody, clock: Clock) -> CommissionView:
    charger, now = locked_charger(db, charger_id), clock.now()
    run = _any(db, charger, lock=True)
    if run.ended_at is None:
        raise ConflictError(f"charger {charger_id!r} is still being tested")
    offered = _view(run).overrides
    if missing := [name for name in body.only or () if name not in offered]:
        raise InvalidError(f"{missing[0]!r} was not offered", "only")
    chosen = {name: value for name, value in offered.items() if name in (body.only or offered)}
    merged = capabilities.Overrides.model_validate(charger.overrides | chosen)
    if merged != capabilities.overrides(charger):
        charger.overrides = merged.model_dump(mode="json", exclude_defaults=True)
        check_defaults_fit(db, charger.site, now, "overrides")
        if chosen.keys() & Shape.model_fields.keys() and chosen == offered:
            _start_afresh(db, charger, run.connector_id, clock)
        if "protocol" in chosen:
            # Its socket speaks the version that it cannot, and has to come back.
            charger.gateway_id = charger.connection_id = None
        on_commit.replan(db, charger.site_id, "wiring")
        on_commit.suspect(db, charger.site_id)
    run.applied_at = now if chosen else run.applied_at
    return _view(run)


def _start_afresh(db: Db, charger: Charger, connector_id: int, clock: Clock) -> None:
    """It was seen to obey its new profiles, so it counts at its rating only until it has taken them."""
    assume_the_worst(db, charger, [each.id for each in charger.connectors], clock.now())
    charger.forms = None
    if connector := charger.connector(connector_id):
        connector.overdrawn_at = connector.overdrawn_amps = connector.obeying_since = None


def _latest(db: Db, charger_id: str, *, lock: bool = False) -> Commissioning | None:
    query = select(Commissioning).filter_by(charger_id=charger_id).order_by(Commissioning.id.desc()).limit(1)
    return db.scalar(query.with_for_update() if lock else query)


def _any(db: Db, charger: Charger, *, lock: bool = False) -> Commissioning:
    run = _latest(db, charger.id, lock=lock)
    if run is None:
        raise NotFoundError(f"charger {charger.id!r} has not been tested")
    return run


def _view(run: Commissioning) -> CommissionView:
    checks = [Check.model_validate(each) for each in run.report["checks"]]
    return CommissionView(
        id=run.id,
        charger=run.charger_id,
        connector=run.connector_id,
        reset=run.with_reset,
        status="running" if run.ended_at is None else "done",
        doing=run.report["doing"],
        started_at=run.started_at,
        ends_by=run.ends_by,
        ended_at=run.ended_at,
        findings=[check.finding for check in checks],
        checks=checks,
        overrides={name: value for check in checks for name, value in check.overrides.items()},
        applied_at=run.applied_at,
    )
