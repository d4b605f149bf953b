"""Sign-ins to the console. A browser holds a token in the API key's place, which ends when the key does."""

import hmac
from datetime import UTC, datetime, timedelta

from sqlalchemy import delete, select

from app.records.access import keys
from app.records.access.callers import Caller
from app.store.db import Db
from app.store.models import ApiKey, SignIn

LASTS = timedelta(hours=12)


def begin(db: Db, key: str) -> str:
    token, now = keys.new_key(), datetime.now(UTC)
    db.connection().execute(delete(SignIn).where(SignIn.expires_at < now))
    key_id = db.scalar(select(ApiKey.id).filter_by(key_hash=keys.hash_key(key)))
    db.add(SignIn(token_hash=keys.hash_key(token), key_id=key_id, proof=_proof(token, key), expires_at=now + LASTS))
    return token


def holder(db: Db, token: str, admin_key: str | None) -> Caller | None:
    found = db.get(SignIn, keys.hash_key(token))
    if found is None or found.expires_at <= datetime.now(UTC):
        return None
    if admin_key is not None and hmac.compare_digest(found.proof, _proof(token, admin_key)):
        return keys.ADMIN
    key = db.get(ApiKey, found.key_id) if found.key_id else None
    return keys.holder(db, key.key_hash, first_is_replaced=admin_key is not None) if key else None


def end(db: Db, token: str) -> None:
    db.connection().execute(delete(SignIn).filter_by(token_hash=keys.hash_key(token)))


def csrf_token(token: str) -> str:
    """What a page must send back with each change. Another origin can have a cookie sent, but not read this."""
    return _proof(token, "csrf")


def _proof(token: str, text: str) -> str:
    return hmac.digest(token.encode(errors="replace"), text.encode(errors="replace"), "sha256").hex()
