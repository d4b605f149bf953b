"""Delivers notices to webhooks: at least once, signed as the Standard Webhooks specification has it."""

import asyncio
import base64
import hmac
import logging
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta

import httpx
from sqlalchemy import exists, func, select, update

from app.core import metrics
from app.core.settings import Network
from app.operations.notices import targets
from app.operations.notices.feed import Event
from app.operations.notices.webhooks import SECRET_PREFIX
from app.store.db import UNAVAILABLE, Database, Db
from app.store.models import Delivery, Webhook

log = logging.getLogger(__name__)

RETRY_SECONDS = (2, 10, 60, 300, 1800, 7200, 21_600, 43_200, 86_400, 86_400)
TIMEOUT_SECONDS = 10.0

# If the process that claimed a delivery dies, another takes it after this long.
_LEASE = timedelta(seconds=3 * TIMEOUT_SECONDS)
_POLL_SECONDS = 1.0


@dataclass(frozen=True)
class _Letter:
    id: int
    attempt: int
    url: str
    secret: str
    notice: Event


class Outbox:
    """Each webhook has a sender of its own, so that a slow one holds up no other."""

    def __init__(self, database: Database, networks: Sequence[Network]) -> None:
        self._database, self._networks = database, networks
        self._woken = asyncio.Event()
        self._senders: dict[str, asyncio.Task[None]] = {}

    def wake(self) -> None:
        self._woken.set()

    async def sweep(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._woken.wait(), _POLL_SECONDS)
        self._woken.clear()
        self._senders = {name: task for name, task in self._senders.items() if not task.done()}
        for webhook_id in await self._database.run(_webhooks_due, list(self._senders)):
            self._senders[webhook_id] = asyncio.create_task(self._send_all(webhook_id))

    def close(self) -> None:
        for task in self._senders.values():
            task.cancel()

    async def _send_all(self, webhook_id: str) -> None:
        # Connections are made to addresses, so one that was checked for one name must never serve another.
        limits = httpx.Limits(max_keepalive_connections=0)
        with suppress(*UNAVAILABLE):
            async with await asyncio.to_thread(
                httpx.AsyncClient, trust_env=False, limits=limits, timeout=None
            ) as client:
                while letter := await self._database.run(_claim, webhook_id):
                    error = await self._attempt(client, letter)
                    metrics.DELIVERIES.labels("failed" if error else "delivered").inc()
                    if error:
                        log.warning("webhook %r, event %d: %s", webhook_id, letter.notice.id, error)
                    await self._database.run(_record, letter, error)

    async def _attempt(self, client: httpx.AsyncClient, letter: _Letter) -> str | None:
        """Why it failed, if it did. Redirects are not followed, and the reply's body is not read."""
        body = letter.notice.model_dump_json().encode()
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                url = targets.parse(letter.url, self._networks)
                headers = {"Host": url.netloc.decode("ascii"), **_signed(letter, body)}
                name = {"sni_hostname": url.raw_host.decode("ascii")}
                *others, last = await targets.resolve(url, self._networks)
                for address in (*others, last):
                    with suppress(*([httpx.ConnectError] if address != last else [])):
                        pinned = url.copy_with(host=address)
                        async with client.stream(
                            "POST", pinned, content=body, headers=headers, extensions=name
                        ) as reply:
                            return None if reply.is_success else f"it answered {reply.status_code}"
        except TimeoutError:
            return f"it did not answer within {TIMEOUT_SECONDS:g} s"
        except (targets.TargetError, httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            return str(error)[:300] or type(error).__name__
        return "it could not be reached"


def _signed(letter: _Letter, body: bytes) -> dict[str, str]:
    name, now = f"event_{letter.notice.id}_{int(letter.notice.at.timestamp())}", str(int(time.time()))
    key = base64.b64decode(letter.secret.removeprefix(SECRET_PREFIX))
    signature = base64.b64encode(hmac.digest(key, f"{name}.{now}.".encode() + body, "sha256")).decode()
    return {
        "Content-Type": "application/json",
        "User-Agent": "Chargeloom",
        "webhook-id": name,
        "webhook-timestamp": now,
        "webhook-signature": f"v1,{signature}",
    }


def _webhooks_due(db: Db, busy: Collection[str]) -> Sequence[str]:
    due = exists().where(Delivery.webhook_id == Webhook.id, Delivery.next_at <= func.now())
    return db.scalars(select(Webhook.id).where(Webhook.enabled, Webhook.id.not_in(busy), due)).all()


def _claim(db: Db, webhook_id: str) -> _Letter | None:
    webhook = db.get(Webhook, webhook_id)
    due = select(Delivery).filter_by(webhook_id=webhook_id).where(Delivery.next_at <= func.now())
    delivery = db.scalar(
        due.order_by(Delivery.next_at, Delivery.id).limit(1).with_for_update(of=Delivery, skip_locked=True)
    )
    if webhook is None or not webhook.enabled or delivery is None:
        return None
    delivery.attempts, delivery.next_at = delivery.attempts + 1, func.now() + _LEASE
    return _Letter(delivery.id, delivery.attempts, webhook.url, webhook.secret, Event.model_validate(delivery.notice))


def _record(db: Db, letter: _Letter, error: str | None) -> None:
    retries = error is not None and letter.attempt <= len(RETRY_SECONDS)
    db.execute(
        update(Delivery)
        .filter_by(id=letter.id, delivered_at=None)
        .values(
            last_error=error,
            delivered_at=None if error else func.now(),
            next_at=func.now() + timedelta(seconds=RETRY_SECONDS[letter.attempt - 1]) if retries else None,
        )
    )
