"""Plans one site. This is what a worker runs."""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import Engine, select

from app.core.clock import Clock, moment
from app.core.steps import ZERO, Steps
from app.live.alerts import ANNOUNCED, alerts
from app.live.control.accounts import load_grants, load_state
from app.live.control.dispatch import basis
from app.live.control.goals import Reserve
from app.live.planning import problem
from app.live.planning.builder import costs_needed_until, horizon
from app.live.planning.cars import DONE_KWH, HANDOVER_SECONDS, Candidate, candidate
from app.live.planning.coming import load_coming
from app.live.planning.foresight import PAST_DAYS, Foresight
from app.live.planning.outlook import Outlook, outlook
from app.live.planning.site_habits import load_stance
from app.live.planning.slots import next_quarter
from app.live.planning.targets import targets
from app.records.fleet.duties import LINGERS
from app.records.sessions.history import History, load_visits
from app.records.sites.tracking_settings import planning_strategy
from app.records.tariffs.costs import load_costs
from app.store import on_commit
from app.store.db import Db, hold_locks_briefly, try_lock
from app.store.models import Revision, Site, StoredPlan
from optimizer import Plan, Problem, time_limit
from optimizer.coming import with_room_for
from optimizer.rounding import solve_beside_spare
from optimizer.strategies import LOOK_AHEAD


@dataclass(frozen=True)
class Draft:
    plan: StoredPlan
    replan_at: float | None
    has_alerts: bool


def plan_site(engine: Engine, site_id: str, clock: Clock) -> None:
    """Does nothing if the plan is up to date, or if another worker is at it: that one looks again when it is done."""
    with Db(engine.execution_options(isolation_level="REPEATABLE READ")) as db:
        draft = draft_plan(db, site_id, clock) if try_lock(db, f"plan {site_id}") else None
    if draft is not None:
        with Db(engine) as db, db.begin():
            hold_locks_briefly(db)
            store_plan(db, draft)


def draft_plan(db: Db, site_id: str, clock: Clock) -> Draft | None:
    site, revision = db.get(Site, site_id), db.get(Revision, site_id)
    if site is None or revision is None or revision.planned_revision >= revision.revision:
        return None
    state = load_state(db, site, clock)
    ledger, reserve = state.ledger, Reserve(state.ledger)
    occupied = [
        (index, account, state.sessions[account.session.id])
        for index, account in enumerate(ledger.accounts)
        if account.session
    ]
    since = min((session.metered_at for _, _, session in occupied), default=moment(ledger.now))
    history = load_grants(db, {account.charger_id for _, account, _ in occupied}, since)
    candidates = [
        candidate(state, index, session, history[account.charger_id, account.connector_id], stuck=reserve.stuck[index])
        for index, account, session in occupied
    ]
    strategy = planning_strategy(site)
    foresight = _foresight(db, site, ledger.now) if strategy in LOOK_AHEAD and candidates else None
    stance = load_stance(db, site, strategy, candidates, ledger.now)
    until = costs_needed_until(ledger.now, horizon(candidates, ledger.now), looks_ahead=bool(foresight or stance))
    costs, coming = load_costs(db, site, ledger.now, until), load_coming(db, state)

    started = time.perf_counter()
    # After a charger's test, no car keeps a schedule that it was given only to make way.
    afresh = not revision.triggers.keys().isdisjoint(("strategy", "commissioned"))
    with time_limit.within(time_limit.PLAN_SECONDS):
        site_problem = problem.build(state, reserve, candidates, costs, foresight, afresh=afresh, stance=stance)

        def solved(within: Problem) -> tuple[Plan, dict[int, Steps], Outlook]:
            plan = solve_beside_spare(within, site_problem.supplies, strategy)
            amps = targets(site_problem, plan, site.clock_skew_seconds)
            return plan, amps, outlook(site_problem, candidates, amps, costs, plan.front)

        plan, amps, view = solved(with_room := with_room_for(site_problem.problem, coming))
        if with_room is not site_problem.problem and any(car.is_short for car in view.cars):
            # A car that is here goes before one that may never come.
            without_room = solved(site_problem.problem)
            if without_room[2].shortfall_kwh < view.shortfall_kwh - DONE_KWH:
                plan, amps, view = without_room
    solve_seconds = time.perf_counter() - started

    stored = StoredPlan(
        site_id=site_id,
        revision=revision.revision,
        created_at=moment(ledger.now),
        triggers=sorted(revision.triggers, key=lambda trigger: (revision.triggers[trigger], trigger)),
        strategy=plan.strategy,
        fallback_reason=plan.fallback_reason,
        cost=round(view.energy_cost + view.demand_cost, 4),
        solve_seconds=round(solve_seconds, 4),
        basis=state.basis(basis(ledger, reserve)),
        targets={
            str(car.session.id): None if car.standing == "unreachable" else amps.get(car.session.id, ZERO).to_json()
            for car in candidates
        },
        outlook=view.model_dump(mode="json"),
    )
    has_alerts = any(car.is_short for car in view.cars) or any(alert.kind in ANNOUNCED for alert in alerts(state))
    has_alerts = has_alerts or any(car.policy.need.departure_source == "vehicle" for car in candidates)
    return Draft(stored, _replan_at(candidates, view, site_problem.on_chances, ledger.now), has_alerts)


def _foresight(db: Db, site: Site, now: float) -> Foresight | None:
    visits = load_visits(db, site, moment(now) - timedelta(PAST_DAYS + 1))
    return Foresight(History(visits, ZoneInfo(site.timezone)), site.capacity_kw) if visits else None


def store_plan(db: Db, draft: Draft) -> None:
    """An older plan never replaces a newer one."""
    plan = draft.plan
    # The site before its revision, which is the order in which deleting the site locks them.
    db.execute(select(Site.id).filter_by(id=plan.site_id).with_for_update(read=True, key_share=True))
    revision = db.get(Revision, plan.site_id, with_for_update=True)
    if revision is None or revision.planned_revision >= plan.revision:
        return
    db.add(plan)
    revision.planned_revision, revision.enqueued_at = plan.revision, None
    revision.triggers = {trigger: at for trigger, at in revision.triggers.items() if at > plan.revision}
    revision.replan_at = moment(draft.replan_at) if draft.replan_at else None
    on_commit.redispatch(db, plan.site_id)
    if draft.has_alerts:
        on_commit.suspect(db, plan.site_id)


def _replan_at(candidates: Sequence[Candidate], view: Outlook, on_chances: Collection[int], now: float) -> float | None:
    """The horizon rolls every quarter of an hour, and sooner when a car's standing is due to change."""
    if not candidates:
        return None
    moments: list[float] = [next_quarter(now)]
    for car, seen in zip(candidates, view.cars, strict=True):
        if car.session.id in on_chances:
            continue
        if car.standing == "planned" and (seen.shortfall_kwh or car.policy.need.is_guess):
            moments.append(car.departure)
        if car.policy.need.is_guess and not car.cycles and seen.expected_finish:
            moments += [seen.expected_finish.timestamp() - HANDOVER_SECONDS / 2, seen.expected_finish.timestamp() + 1]
        if car.policy.need.departure_source == "vehicle":
            moments.append((car.policy.need.departure + LINGERS).timestamp() + 1)
        if car.session.resting_from:
            moments.append(car.session.resting_from.timestamp())
    return min(each for each in moments if each > now)
