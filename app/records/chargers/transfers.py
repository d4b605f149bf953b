"""Firmware updates and uploads of logs, which go on long after the command that began them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import select

from app.core.redaction import without_credentials
from app.records.chargers.commands import Answer, GetLogs, UpdateFirmware
from app.store import on_commit
from app.store.db import Db
from app.store.models import Charger, Transfer
from app.store.paging import Page, Paging, page

Kind = Literal["firmware", "logs"]

_UNANSWERED, _REFUSED = "Requested", "Refused"
_MOST_STEPS = 50


class Step(BaseModel):
    at: datetime
    status: str


class TransferView(BaseModel):
    id: int
    kind: Kind
    location: str | None = Field(description="Null for one that the charger began by itself.")
    created_at: datetime
    status: str = Field(description="Requested, Refused, or the charger's latest word, such as Downloading.")
    file_name: str | None
    history: list[Step]


def begin(db: Db, charger: Charger, command: UpdateFirmware | GetLogs, now: datetime) -> int:
    kind: Kind = "firmware" if isinstance(command, UpdateFirmware) else "logs"
    transfer = _new(db, charger, kind, without_credentials(command.location), now)
    _step(transfer, _UNANSWERED, now)
    return transfer.id


def answered(db: Db, number: int, answer: Answer | None, now: datetime) -> None:
    transfer = db.get_one(Transfer, number)
    transfer.file_name = answer.result.get("file_name") if answer else None
    # Its first status can overtake its answer.
    if transfer.status == _UNANSWERED:
        _step(transfer, answer.status if answer and answer.accepted else _REFUSED, now)


def reported(db: Db, charger: Charger, kind: Kind, number: int | None, status: str, now: datetime) -> None:
    """Where the charger gives no number, it is about the latest that it did not refuse."""
    if status == "Idle":
        return
    query = select(Transfer).filter_by(charger_id=charger.id, kind=kind).order_by(Transfer.id.desc()).limit(1)
    transfer = db.scalar(query.filter_by(id=number)) if number is not None else None
    transfer = transfer or db.scalar(query.where(Transfer.status != _REFUSED)) or _new(db, charger, kind, None, now)
    if transfer.status != status:
        _step(transfer, status, now)
        news = {"transfer": transfer.id, "kind": kind, "status": status}
        on_commit.publish(db, "charger.transfer", now, charger.site_id, charger.id, news)


def list_all(db: Db, charger_id: str, paging: Paging) -> Page[TransferView]:
    return page(db, select(Transfer).filter_by(charger_id=charger_id), Transfer.id, paging, _view, newest_first=True)


def _new(db: Db, charger: Charger, kind: Kind, location: str | None, now: datetime) -> Transfer:
    transfer = Transfer(
        charger_id=charger.id, kind=kind, location=location, created_at=now, status="", history={"steps": []}
    )
    db.add(transfer)
    db.flush()
    return transfer


def _step(transfer: Transfer, status: str, now: datetime) -> None:
    steps = [*transfer.history["steps"], {"at": now.isoformat(), "status": status}]
    transfer.status, transfer.history = status, {"steps": steps[-_MOST_STEPS:]}


def _view(transfer: Transfer) -> TransferView:
    stored = {name: getattr(transfer, name) for name in TransferView.model_fields}
    return TransferView.model_validate(stored | {"history": transfer.history["steps"]})
