"""Why a registered charger was last refused a connection. It is forgotten once the charger gets in."""

from datetime import datetime, timedelta

from sqlalchemy import select, update

from app.core.values import Body
from app.store import on_commit
from app.store.db import Db
from app.store.models import Charger

# A charger tries again every few seconds, and so can anyone in its name.
_RESOLUTION = timedelta(seconds=30)


class Refusal(Body):
    cause: str
    address: str
    at: datetime


def note(db: Db, charger_id: str, refusal: Refusal) -> None:
    """Not while the charger is online, as the caller is then someone else."""
    offline = select(Charger.site_id, Charger.refusal).filter_by(id=charger_id, gateway_id=None)
    if (found := db.execute(offline).first()) is None:
        return
    last = Refusal.model_validate(found.refusal) if found.refusal else None
    if last is None or last.cause != refusal.cause or refusal.at - last.at >= _RESOLUTION:
        still_offline = update(Charger).filter_by(id=charger_id, gateway_id=None)
        db.connection().execute(still_offline.values(refusal=refusal.model_dump(mode="json")))
        on_commit.show(db, found.site_id)
