"""Stored plans, as operators read them."""

from datetime import datetime

from pydantic import BaseModel, Field
from sqlalchemy import select

from app.core.errors import NotFoundError
from app.live.control.accounts import latest_plan
from app.live.planning.outlook import Outlook
from app.records.sites.lookup import get_site
from app.store.db import Db
from app.store.models import Revision, StoredPlan
from app.store.paging import Page, Paging, page


class PlanSummary(BaseModel):
    id: int
    site: str
    revision: int
    created_at: datetime
    trigger: str = Field(description="The latest of `triggers`.")
    triggers: list[str] = Field(description="Every kind of change since the plan before.")
    strategy: str
    fallback_reason: str | None
    cost: float = Field(description="What the plan adds to the bill: energy, and demand above the peak so far.")
    solve_seconds: float


class PlanView(Outlook, PlanSummary):
    up_to_date: bool = Field(description="False once the site has changed since this plan was made.")


def in_force(db: Db, site_id: str) -> PlanView:
    plan = latest_plan(db, get_site(db, site_id).id)
    if plan is None:
        raise NotFoundError(f"site {site_id!r} has no plan yet; if this lasts, check /readyz for a worker")
    return _view(db, plan)


def read(db: Db, site_id: str, plan_id: int) -> PlanView:
    plan = db.get(StoredPlan, plan_id)
    if plan is None or plan.site_id != site_id:
        raise NotFoundError(f"site {site_id!r} has no plan {plan_id}")
    return _view(db, plan)


def list_all(db: Db, site_id: str, paging: Paging) -> Page[PlanSummary]:
    query = select(StoredPlan).filter_by(site_id=get_site(db, site_id).id)
    return page(db, query, StoredPlan.revision, paging, _summary, newest_first=True)


def _summary(plan: StoredPlan) -> PlanSummary:
    return PlanSummary(
        id=plan.id,
        site=plan.site_id,
        revision=plan.revision,
        created_at=plan.created_at,
        trigger=plan.triggers[-1],
        triggers=plan.triggers,
        strategy=plan.strategy,
        fallback_reason=plan.fallback_reason,
        cost=plan.cost,
        solve_seconds=plan.solve_seconds,
    )


def _view(db: Db, plan: StoredPlan) -> PlanView:
    up_to_date = db.get_one(Revision, plan.site_id).revision == plan.revision
    return PlanView(**_summary(plan).model_dump(), **plan.outlook, up_to_date=up_to_date)
