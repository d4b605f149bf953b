"""Sign-ins to the console. A browser holds a token in place of the key or the password, and it ends when that does."""

import hmac
from datetime import UTC, datetime, timedelta

from sqlalchemy import delete, select

from app.records.access import audit, keys, people
from app.records.access.callers import Caller
from app.records.access.openid import Identity
from app.store.db import Db
from app.store.models import ApiKey, Person, SignIn

LASTS = timedelta(hours=12)


def begin(db: Db, key: str) -> str:
    token, key_id = keys.new_key(), db.scalar(select(ApiKey.id).filter_by(key_hash=keys.hash_key(key)))
    return _store(db, token, SignIn(key_id=key_id, proof=_proof(token, key)))


def begin_by_password(db: Db, person_key: str, password_hash: str, address: str) -> str | None:
    """For a password that has been checked against this hash."""
    person = people.with_password(db, person_key, password_hash)
    return _begin_as(db, person, address, "signed in with a password") if person else None


def begin_by_provider(db: Db, identity: Identity, address: str) -> str | None:
    """None if no admin has listed them."""
    person = people.vouched_for(db, identity.issuer, identity.subject, identity.email)
    return _begin_as(db, person, address, "signed in through OpenID Connect") if person else None


def _begin_as(db: Db, person: Person, address: str, how: str) -> str:
    person.signed_in_at = datetime.now(UTC)
    entry_id = audit.begin(db, person.id, address, "POST", "/console/session", None, None, None, is_person=True)
    audit.finish(db, entry_id, 204, how, None)
    return _store(db, keys.new_key(), SignIn(person_key=person.key, proof=""))


def _store(db: Db, token: str, sign_in: SignIn) -> str:
    now = datetime.now(UTC)
    db.connection().execute(delete(SignIn).where(SignIn.expires_at < now))
    sign_in.token_hash, sign_in.expires_at = keys.hash_key(token), now + LASTS
    db.add(sign_in)
    return token


def holder(db: Db, token: str, admin_key: str | None) -> Caller | None:
    found = db.get(SignIn, keys.hash_key(token))
    if found is None or found.expires_at <= datetime.now(UTC):
        return None
    if found.person_key is not None:
        person = db.get(Person, found.person_key)
        return people.as_caller(person) if person and person.removed_at is None else None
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
