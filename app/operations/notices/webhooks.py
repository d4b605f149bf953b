"""Webhooks, as operators set them up."""

import base64
import secrets
from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import func, select, update

from app.core.errors import InvalidError, NotFoundError
from app.core.settings import Network
from app.core.values import Body, Name, Url
from app.operations.notices import targets
from app.operations.notices.feed import Event
from app.store import on_commit
from app.store.db import Db
from app.store.models import Delivery, Webhook
from app.store.paging import Page, Paging, page

SECRET_PREFIX = "whsec_"


class WebhookBody(Body):
    url: Url
    kinds: list[on_commit.Kind] | None = Field(None, min_length=1, max_length=50)
    """All of them unless given."""
    sites: list[Name] | None = Field(None, min_length=1, max_length=1000)
    """All of them unless given."""
    enabled: bool = True
    """While false, new events pass it by, and those in its outbox wait."""


class WebhookView(WebhookBody):
    id: str
    secret: str | None = None
    """Shown only when it is made."""


class DeliveryView(BaseModel):
    id: int
    status: Literal["pending", "delivered", "failed"]
    attempts: int
    next_at: datetime | None
    delivered_at: datetime | None
    last_error: str | None
    event: Event


def put(db: Db, webhook_id: str, body: WebhookBody, networks: Sequence[Network]) -> WebhookView:
    try:
        targets.parse(body.url, networks)
    except targets.TargetError as error:
        raise InvalidError(str(error), "url") from None
    db.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"webhook {webhook_id}", 0))))
    secret = None if db.get(Webhook, webhook_id) else _new_secret()
    webhook = db.merge(Webhook(id=webhook_id, **body.model_dump(), **({"secret": secret} if secret else {})))
    return _view(webhook, secret)


def rotate_secret(db: Db, webhook_id: str) -> WebhookView:
    webhook = _get(db, webhook_id)
    webhook.secret = _new_secret()
    return _view(webhook, webhook.secret)


def read(db: Db, webhook_id: str) -> WebhookView:
    return _view(_get(db, webhook_id))


def list_all(db: Db, paging: Paging) -> Page[WebhookView]:
    return page(db, select(Webhook), Webhook.id, paging, _view)


def delete(db: Db, webhook_id: str) -> None:
    db.delete(_get(db, webhook_id))


def send_test(db: Db, webhook_id: str, now: datetime) -> None:
    on_commit.publish(
        db, "webhook.test", now, None, None, {"webhook": _get(db, webhook_id).id}, only_webhook=webhook_id
    )


def list_deliveries(db: Db, webhook_id: str, paging: Paging) -> Page[DeliveryView]:
    query = select(Delivery).filter_by(webhook_id=_get(db, webhook_id).id)
    return page(db, query, Delivery.id, paging, _delivery_view, newest_first=True)


def retry(db: Db, webhook_id: str) -> None:
    undelivered = update(Delivery).filter_by(webhook_id=_get(db, webhook_id).id, delivered_at=None)
    db.execute(undelivered.values(next_at=func.now()), execution_options={"synchronize_session": False})
    db.execute(select(func.pg_notify(on_commit.OUTBOX_CHANNEL, "")))


def _new_secret() -> str:
    return SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def _get(db: Db, webhook_id: str) -> Webhook:
    webhook = db.get(Webhook, webhook_id)
    if webhook is None:
        raise NotFoundError(f"there is no webhook {webhook_id!r}")
    return webhook


def _view(webhook: Webhook, secret: str | None = None) -> WebhookView:
    return WebhookView.model_validate(webhook).model_copy(update={"secret": secret})


def _delivery_view(delivery: Delivery) -> DeliveryView:
    return DeliveryView(
        id=delivery.id,
        status="delivered" if delivery.delivered_at else "pending" if delivery.next_at else "failed",
        attempts=delivery.attempts,
        next_at=delivery.next_at,
        delivered_at=delivery.delivered_at,
        last_error=delivery.last_error,
        event=Event.model_validate(delivery.notice),
    )
