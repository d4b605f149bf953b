"""An operator's own limit on a connector. It is one more bound in the ledger, so every profile keeps to it."""

from datetime import datetime
from math import floor
from typing import Self

from pydantic import model_validator

from app.core.errors import ConflictError, InvalidError, NotFoundError
from app.core.steps import TOLERANCE
from app.core.values import Amps, Body, Kilowatts, Moment
from app.records.chargers import capabilities
from app.records.chargers.electrics import electrics
from app.records.chargers.lookup import get_charger, locked_charger
from app.store import on_commit
from app.store.db import Db
from app.store.models import Charger, Connector


class LimitBody(Body):
    max_amps: Amps | None = None
    """Per phase. 0 pauses the connector."""
    max_kw: Kilowatts | None = None
    until: Moment | None = None
    """Until it is deleted, unless given."""

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if (self.max_amps is None) == (self.max_kw is None):
            raise ValueError("give either max_amps or max_kw")
        return self


class LimitView(Body):
    max_amps: float
    max_kw: float
    until: datetime | None


def put(db: Db, charger_id: str, connector_id: int, body: LimitBody, now: datetime) -> LimitView:
    charger = locked_charger(db, charger_id)
    connector, overrides = _connector(charger, connector_id), capabilities.overrides(charger)
    if body.until is not None and body.until <= now:
        raise InvalidError("is in the past", "until")
    if not overrides.managed:
        raise ConflictError(f"charger {charger_id!r} is not managed, so it is sent no limits")
    field, asked = ("max_amps", body.max_amps) if body.max_kw is None else ("max_kw", body.max_kw)
    per_unit = 1 if body.max_kw is None else electrics(charger.site, connector).meter_kw_per_amp
    amps = floor((asked or 0) / per_unit + TOLERANCE)
    if amps < connector.min_amps and (asked or not (overrides.can_pause and overrides.zero_default)):
        instead = "; 0 pauses it" if overrides.can_pause and overrides.zero_default else ", and it cannot pause"
        raise InvalidError(f"is under the connector's minimum of {connector.min_amps} A{instead}", field)
    connector.limit_amps, connector.limit_until = amps, body.until
    on_commit.replan(db, charger.site_id, "limit")
    return read(db, charger_id, connector_id, now)


def read(db: Db, charger_id: str, connector_id: int, now: datetime) -> LimitView:
    charger = get_charger(db, charger_id)
    connector = _connector(charger, connector_id)
    if connector.limit_amps is None or not connector.is_limited(now.timestamp()):
        raise NotFoundError(f"connector {connector_id} of charger {charger_id!r} has no limit")
    max_kw = round(connector.limit_amps * electrics(charger.site, connector).meter_kw_per_amp, 3)
    return LimitView(max_amps=connector.limit_amps, max_kw=max_kw, until=connector.limit_until)


def delete(db: Db, charger_id: str, connector_id: int) -> None:
    charger = locked_charger(db, charger_id)
    connector = _connector(charger, connector_id)
    connector.limit_amps = connector.limit_until = None
    on_commit.replan(db, charger.site_id, "limit")


def _connector(charger: Charger, connector_id: int) -> Connector:
    connector = charger.connector(connector_id)
    if connector is None:
        raise NotFoundError(f"charger {charger.id!r} has no connector {connector_id}")
    return connector
