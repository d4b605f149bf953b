"""Load on a site other than its chargers: a live meter, a forecast, or both."""

from collections.abc import Sequence
from datetime import datetime
from typing import Self

from pydantic import Field, model_validator

from app.core.span import Span
from app.core.values import Amps, Body, Kilowatts, Name
from app.records.sites.circuits import circuit_named
from app.records.sites.lookup import rewire
from app.records.sites.parts import get_part
from app.store import on_commit, span_tables
from app.store.db import Db
from app.store.models import Load, LoadForecast


class LoadBody(Body):
    circuit: Name | None = None
    """The site's supply unless given. The load counts there and on every circuit above."""
    worst_case_kw: Kilowatts | None = None
    """Counted whenever the meter is stale. Leave it out for a load that has only a forecast."""
    worst_case_amps: Amps | None = None
    """On any one phase, for a load that may be unbalanced."""
    stale_seconds: float = Field(60, ge=1, le=86_400)
    includes_chargers: bool = False
    """The meter also sees the chargers on its circuit, so their own readings are taken off."""

    @model_validator(mode="after")
    def _has_whole_worst_case(self) -> Self:
        if self.worst_case_amps is not None and self.worst_case_kw is None:
            raise ValueError("worst_case_amps needs worst_case_kw")
        return self


class LoadView(LoadBody):
    id: str
    read_at: datetime | None
    power_kw: float | None


def put(db: Db, site_id: str, load_id: str, body: LoadBody) -> LoadView:
    rewire(db, site_id)
    fields = body.model_dump() | {"circuit": circuit_named(db, site_id, body.circuit)}
    if body.worst_case_kw is None:
        fields |= dict.fromkeys(("read_at", "power_kw", "counted_kw", "counted_amps"))
    load = db.merge(Load(site_id=site_id, id=load_id, **fields))
    on_commit.replan(db, site_id, "load")
    return LoadView.model_validate(load)


def put_forecast(db: Db, site_id: str, load_id: str, spans: Sequence[Span]) -> None:
    rewire(db, site_id)
    span_tables.merge(db, LoadForecast, forecast_owner(db, site_id, load_id), spans)
    on_commit.replan(db, site_id, "load")


def delete_forecast(db: Db, site_id: str, load_id: str) -> None:
    rewire(db, site_id)
    span_tables.clear(db, LoadForecast, forecast_owner(db, site_id, load_id))
    on_commit.replan(db, site_id, "load")


def forecast_owner(db: Db, site_id: str, load_id: str) -> span_tables.Owner:
    return {"site_id": site_id, "load_id": get_part(db, Load, site_id, load_id).id}
