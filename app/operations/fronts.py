"""The Pareto front behind a `pareto` plan, and an operator's choice from it."""

from typing import Self

import numpy as np
from pydantic import Field, ValidationError, model_validator
from sqlalchemy import select

from app.core.errors import ConflictError, InvalidError, NotFoundError
from app.core.values import Body
from app.live.planning.outlook import FrontView
from app.records.sites.lookup import get_site, rewire
from app.store import on_commit
from app.store.db import Db
from app.store.models import Site, StoredPlan
from optimizer import ParetoSettings
from optimizer.pareto.choice import positions
from optimizer.preferences import Objective

# A plan in which no car arrived has no front of its own when each car is planned alone.
_RECENT_PLANS = 50


class PlanFront(FrontView):
    plan: int


class ChoiceBody(Body):
    point: int | None = Field(None, ge=0, le=10_000)
    """An index into the front's points. Later plans take the point at the same place on their own fronts."""
    plan: int | None = Field(None, ge=0, lt=2**63)
    """Whose front that is. The latest unless given."""
    weights: dict[Objective, float] | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.point is None) == (self.weights is None):
            raise ValueError("give either point or weights")
        return self


def read(db: Db, site_id: str, plan_id: int | None = None) -> PlanFront:
    site = get_site(db, site_id)
    recent = select(StoredPlan.id, StoredPlan.outlook["front"]).filter_by(site_id=site.id)
    recent = recent if plan_id is None else recent.filter_by(id=plan_id)
    depth = _RECENT_PLANS if site.strategy == "pareto" and site.pareto["mode"] == "each" else 1
    for number, front in db.execute(recent.order_by(StoredPlan.revision.desc()).limit(depth)):
        if front:
            return PlanFront(plan=number, **front)
    raise NotFoundError(f"site {site_id!r} has no such front; that takes the strategy pareto, and a car to plan")


def choose(db: Db, site_id: str, body: ChoiceBody | None) -> ParetoSettings:
    """With no body, Entropy-TOPSIS chooses again."""
    site, position = rewire(db, site_id), None
    if body is not None and body.point is not None:
        front = read(db, site_id, body.plan)
        if body.point >= len(front.points):
            raise InvalidError(f"the front has points 0 to {len(front.points) - 1}", "point")
        values = np.array([[point[name] for name in front.objectives] for point in front.points])
        position = dict(zip(front.objectives, positions(values)[body.point].round(4).tolist(), strict=True))
    return _store(db, site, {"position": position, "weights": body and body.weights})


def _store(db: Db, site: Site, choice: dict[str, object]) -> ParetoSettings:
    try:
        settings = ParetoSettings.model_validate(site.pareto | choice)
    except ValidationError as error:
        kind = InvalidError if choice["weights"] is not None else ConflictError
        raise kind(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
    site.pareto = settings.model_dump(mode="json")
    on_commit.replan(db, site.id, "strategy")
    return settings
