"""The message log, as operators read it."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import or_, select

from app.core.values import Name, Text
from app.operations.ocpp_log.journal import Sender
from app.records.chargers.lookup import get_charger
from app.store.db import Db
from app.store.models import Message
from app.store.paging import Between, Page, page


class MessageFilter(Between):
    q: Text | None = Field(None, description="Text in the call or the reply, in any case.")
    action: Name | None = None
    sender: Sender | None = None
    failed: bool | None = None


class MessageView(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: int
    at: datetime
    sender: Sender = Field(description="Of the call.")
    action: str | None
    call: str | None = Field(description="The frame, with secrets redacted. Null for a reply to no call.")
    reply: str | None
    failed: bool = Field(description="The reply is an error, or none came in time.")
    seconds: float


def list_all(db: Db, charger_id: str, wanted: MessageFilter) -> Page[MessageView]:
    exact = wanted.model_dump(include={"action", "sender", "failed"}, exclude_none=True)
    query = wanted.narrow(select(Message).filter_by(charger_id=get_charger(db, charger_id).id, **exact), Message.at)
    if wanted.q:
        query = query.where(or_(*(each.icontains(wanted.q, autoescape=True) for each in (Message.call, Message.reply))))
    return page(db, query, Message.id, wanted, MessageView.model_validate, newest_first=True)
