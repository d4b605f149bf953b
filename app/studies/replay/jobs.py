"""Replays of a site's own history, which a worker runs one at a time."""

from datetime import date, datetime, timedelta
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, Field, field_validator
from sqlalchemy import func, or_, select, update

from app.core.errors import ConflictError, NotFoundError
from app.core.values import Body, EnergyTarget, Kilowatts
from app.records.needs.priors import Usage
from app.records.sites.lookup import get_site
from app.records.sites.strategy_names import StrategyName
from app.records.tariffs.tariff import Tariff
from app.store.db import Db
from app.store.models import Replay
from app.store.paging import Page, Paging, page
from app.studies.replay.inputs import USUAL_STRATEGIES, Needs, check_strategies
from app.studies.replay.results import Summary
from optimizer.strategies import Stored

UNFINISHED = ("queued", "running")

_MOST_WAITING = 10
_ENQUEUE_AGAIN_AFTER = timedelta(seconds=20)

Day = Annotated[date, Field(ge=date(2000, 1, 1), lt=date(2200, 1, 1))]


class ReplayBody(Body):
    strategies: Annotated[list[StrategyName], Field(min_length=1), AfterValidator(check_strategies)] = Field(
        list(USUAL_STRATEGIES)
    )
    start: Day | None = Field(None, alias="from")
    """A local date; sessions before it are history. 30 days before `to` unless given."""
    end: Day | None = Field(None, alias="to")
    """Exclusive. The day after the last session unless given."""
    needs: Needs = "true"
    real_currents: bool = False
    capacity_kw: Kilowatts | None = None
    """The site's own unless given."""
    tariff: Tariff | None = None
    """The site's own, with its uploaded prices, unless given."""
    usage: Usage | None = None
    energy_target_percent: EnergyTarget | None = None
    peak_target_kw: Kilowatts | None = None
    """Each of these three is the site's own unless given."""


def stored_request(stored: dict[str, Any]) -> ReplayBody:
    """It is read even if one of its strategies is not installed here."""
    return ReplayBody.model_validate(stored | {"strategies": [Stored(name) for name in stored["strategies"]]})


class ReplayView(BaseModel):
    id: int
    site: str
    request: ReplayBody
    created_at: datetime
    status: Literal["queued", "running", "done", "failed"]
    progress: float
    error: str | None
    results: dict[str, Summary] | None
    notes: list[str]

    @field_validator("request", mode="before")
    @classmethod
    def _with_its_strategies_installed_or_not(cls, request: object) -> object:
        return stored_request(request) if isinstance(request, dict) and "strategies" in request else request


def create(db: Db, site_id: str, body: ReplayBody, now: datetime) -> ReplayView:
    waiting = select(func.count()).where(Replay.site_id == get_site(db, site_id).id, Replay.status.in_(UNFINISHED))
    if db.scalars(waiting).one() >= _MOST_WAITING:
        raise ConflictError(f"site {site_id!r} has {_MOST_WAITING} replays waiting; let them finish, or delete some")
    db.add(replay := Replay(site_id=site_id, request=body.model_dump(mode="json"), created_at=now, status="queued"))
    db.flush()
    return _view(replay)


def read(db: Db, site_id: str, replay_id: int) -> ReplayView:
    return _view(_get(db, site_id, replay_id))


def read_report(db: Db, site_id: str, replay_id: int) -> str:
    replay = _get(db, site_id, replay_id)
    if replay.report is None:
        raise ConflictError(f"replay {replay_id} is {replay.status}, and has no report")
    return replay.report


def list_all(db: Db, site_id: str, paging: Paging) -> Page[ReplayView]:
    return page(
        db, select(Replay).filter_by(site_id=get_site(db, site_id).id), Replay.id, paging, _view, newest_first=True
    )


def delete(db: Db, site_id: str, replay_id: int) -> None:
    """One that is running stops."""
    db.delete(_get(db, site_id, replay_id))


def claim_next(db: Db) -> int | None:
    """The oldest that is unfinished, if it is time to enqueue it. A running one too, in case its worker has died."""
    oldest = select(func.min(Replay.id)).where(Replay.status.in_(UNFINISHED)).scalar_subquery()
    due = or_(Replay.enqueued_at.is_(None), Replay.enqueued_at < func.now() - _ENQUEUE_AGAIN_AFTER)
    return db.scalar(update(Replay).where(Replay.id == oldest, due).values(enqueued_at=func.now()).returning(Replay.id))


def _get(db: Db, site_id: str, replay_id: int) -> Replay:
    replay = db.get(Replay, replay_id)
    if replay is None or replay.site_id != site_id:
        raise NotFoundError(f"site {site_id!r} has no replay {replay_id}")
    return replay


def _view(replay: Replay) -> ReplayView:
    result = replay.result or {}
    fields = {name: getattr(replay, name) for name in ("id", "request", "created_at", "status", "progress", "error")}
    # JSONB keeps no order, and the first strategy is the one that the others are compared with.
    results = {name: result["results"][name] for name in replay.request["strategies"]} if result else None
    return ReplayView(site=replay.site_id, results=results, notes=result.get("notes", []), **fields)
