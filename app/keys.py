"""The administrator's key to the API."""

import hashlib
import hmac
import secrets

from sqlalchemy import func, select
from sqlalchemy.dialects.postgresql import insert

from app.db import Db
from app.models import ApiKey


def new_key() -> str:
    return secrets.token_urlsafe(32)


def hash_key(key: str) -> str:
    """A generated key is too long to guess, so a fast hash is enough."""
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def same_key(presented: str, key: str) -> bool:
    return hmac.compare_digest(hash_key(presented), hash_key(key))


def create_first_key(db: Db) -> str | None:
    """Gives the key the one time that it is made; only its hash is kept."""
    key = new_key()
    made = insert(ApiKey).values(name="admin", key_hash=hash_key(key), created_at=func.now()).on_conflict_do_nothing()
    return key if db.scalar(made.returning(ApiKey.id)) else None


def is_stored(db: Db, key: str) -> bool:
    return db.scalar(select(ApiKey.id).filter_by(key_hash=hash_key(key))) is not None
