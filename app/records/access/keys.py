"""Keys to the API. Only their hashes are kept."""

import hashlib
import hmac
import secrets
from datetime import UTC, datetime, timedelta
from typing import cast

from pydantic import Field
from sqlalchemy import func, select
from sqlalchemy.dialects.postgresql import insert

from app.core.errors import ConflictError, InvalidError, NotFoundError
from app.core.values import Body, Moment, Name
from app.records.access.callers import Caller, Role
from app.records.sites.lookup import check_sites_exist
from app.store.db import Db
from app.store.models import ApiKey, Person
from app.store.paging import Page, Paging, page

FIRST = "admin"
"""The name of the key made at the first start, and of CHARGELOOM_ADMIN_KEY, which takes its place."""

ADMIN = Caller(FIRST, "admin")

_USE_RESOLUTION = timedelta(minutes=1)


class KeyBody(Body):
    name: Name
    """What the audit log calls it. A name is never used twice."""
    role: Role
    sites: list[Name] | None = Field(None, min_length=1, max_length=1000)
    """All sites unless given."""
    expires_at: Moment | None = None


class KeyView(KeyBody):
    id: int
    created_at: datetime
    revoked_at: datetime | None
    last_used_at: datetime | None


class NewKey(KeyView):
    key: str
    """Shown only this once."""


def new_key() -> str:
    return secrets.token_urlsafe(32)


def hash_key(key: str) -> str:
    """A generated key is too long to guess, so a fast hash is enough."""
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def same_key(presented: str, key: str) -> bool:
    return hmac.compare_digest(hash_key(presented), hash_key(key))


def _insert(db: Db, body: KeyBody, key: str) -> ApiKey | None:
    new = insert(ApiKey).values(**body.model_dump(), key_hash=hash_key(key), created_at=datetime.now(UTC))
    return db.scalar(new.on_conflict_do_nothing().returning(ApiKey))


def create_first_key(db: Db) -> str | None:
    """Gives the key the one time that it is made."""
    key = new_key()
    return key if _insert(db, KeyBody(name=FIRST, role="admin"), key) else None


def lock_names(db: Db) -> None:
    """Keys and people share one set of names, so that a name in the audit log means one of them."""
    db.execute(select(func.pg_advisory_xact_lock(func.hashtextextended("names of callers", 0))))


def create(db: Db, body: KeyBody) -> NewKey:
    check_sites_exist(db, body.sites)
    if body.expires_at and body.expires_at <= datetime.now(UTC):
        raise InvalidError("is in the past", "expires_at")
    key = new_key()
    lock_names(db)
    person = db.get(Person, body.name.lower())
    stored = None if body.name == FIRST or person else _insert(db, body, key)
    if stored is None:
        raise ConflictError(f"{body.name!r} is taken; choose another", "name")
    return NewKey(**KeyView.model_validate(stored).model_dump(), key=key)


def holder(db: Db, key_hash: str, *, first_is_replaced: bool) -> Caller | None:
    key, now = db.scalar(select(ApiKey).filter_by(key_hash=key_hash, revoked_at=None)), datetime.now(UTC)
    if key is None or (key.expires_at and key.expires_at <= now) or (first_is_replaced and key.name == FIRST):
        return None
    if key.last_used_at is None or now - key.last_used_at > _USE_RESOLUTION:
        key.last_used_at = now
    return Caller(key.name, cast(Role, key.role), None if key.sites is None else tuple(key.sites))


def list_all(db: Db, paging: Paging) -> Page[KeyView]:
    return page(db, select(ApiKey), ApiKey.id, paging, KeyView.model_validate)


def read(db: Db, key_id: int) -> KeyView:
    return KeyView.model_validate(_get(db, key_id))


def revoke(db: Db, key_id: int) -> None:
    key = _get(db, key_id)
    key.revoked_at = key.revoked_at or datetime.now(UTC)


def _get(db: Db, key_id: int) -> ApiKey:
    key = db.get(ApiKey, key_id)
    if key is None:
        raise NotFoundError(f"there is no key {key_id}")
    return key
