"""Keeps PINs secret. Only its token holds a PIN; every other record holds its alias, such as `pin-3f9a1c2b7d4e8a60`.

An alias is a hash with a key that only the database has, since anyone could try all short PINs against a plain hash.
"""

import hmac
import re
import secrets
from base64 import urlsafe_b64encode
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from cryptography.fernet import Fernet
from sqlalchemy import ARRAY, ColumnElement, Text, any_, delete, func, literal, select, text
from sqlalchemy.dialects.postgresql import insert

from app.store.db import Db, allow_long_work, among
from app.store.models import (
    AuditEntry,
    Holding,
    Notice,
    OrphanStop,
    RemoteStart,
    Reservation,
    Secret,
    SeenTag,
    Session,
    Ticket,
    Token,
)
from app.store.models.access import NAMES_A_TAG

KIND = "KeyCode"
TOKENS_PATH = "/api/v1/tokens/"

_ALIAS = re.compile(r"pin-[0-9a-f]{16}", re.IGNORECASE)
_QUOTED = re.compile(r"""(?<=")[^"]{1,64}(?=")|(?<=')[^']{1,64}(?=')""")
_WORD = re.compile(r"""[^\s"',;:=.!?()\[\]{}<>]+""")
_SECRET = "pins"


def is_alias(id_tag: str) -> bool:
    return _ALIAS.fullmatch(id_tag) is not None


def alias(db: Db, pin: str) -> str:
    return aliases(db, [pin])[pin.lower()]


def aliases(db: Db, pins: Collection[str]) -> dict[str, str]:
    """By PIN, in lower case."""
    if not pins:
        return {}
    if (secret := _secret(db)) is None:
        db.execute(insert(Secret).values(name=_SECRET, value=secrets.token_hex(32)).on_conflict_do_nothing())
        secret = db.get_one(Secret, _SECRET).value
    return {pin.lower(): _alias(secret, pin) for pin in pins}


def known_among(db: Db, keys: Collection[str]) -> set[str]:
    """Those of these tags, in lower case, that are known to be PINs."""
    registered = db.scalars(select(Token.pin_key).where(among(Token.pin_key, keys)))
    return {*filter(None, registered), *typed_before(db, keys)}


def typed_before(db: Db, id_tags: Collection[str]) -> dict[str, str]:
    """The aliases of those that some session has had as its PIN, by tag in lower case. They may have no token."""
    if not id_tags or (secret := _secret(db)) is None:
        return {}
    tags = {_alias(secret, id_tag): id_tag.lower() for id_tag in id_tags}
    return {
        tags[name]: name
        for name in db.scalars(select(Session.id_tag).where(_has_tag(Session, tags)).distinct())
        if name
    }


def sealed(db: Db, pin: str) -> str:
    """For a PIN that must be kept for a while with no token. Call this once it has an alias."""
    return _cipher(db).encrypt(pin.encode()).decode()


def unsealed(db: Db, text: str) -> str:
    return _cipher(db).decrypt(text).decode()


def _cipher(db: Db) -> Fernet:
    # No PIN has a NUL in it, so no alias gives a part of this key away.
    return Fernet(urlsafe_b64encode(hmac.digest(db.get_one(Secret, _SECRET).value.encode(), b"\0seal", "sha256")))


def _secret(db: Db) -> str | None:
    return db.scalar(select(Secret.value).filter_by(name=_SECRET))


def _alias(secret: str, pin: str) -> str:
    """As long as the longest tag of OCPP 1.6."""
    return "pin-" + hmac.digest(secret.encode(), pin.lower().encode(errors="replace"), "sha256").hex()[:16]


def unsaid(value: Any, names: Mapping[str, str]) -> Any:
    """Text, or parsed JSON, in which a charger may have repeated a PIN that it was sent."""
    if isinstance(value, dict):
        return {name: unsaid(item, names) for name, item in value.items()}
    if isinstance(value, list):
        return [unsaid(item, names) for item in value]
    return _WORD.sub(lambda word: names.get(word[0].lower(), word[0]), value) if isinstance(value, str) else value


def conceal(token: Token, name: str) -> None:
    """From here on the token goes by its alias."""
    token.pin, token.pin_key = token.id_tag, token.key
    token.id_tag = token.key = name


def rename_in_records(db: Db, names: Mapping[str, str]) -> None:
    """For tags that have turned out to be PINs. `names` is as `aliases` gives it."""
    if not names:
        return
    allow_long_work(db)
    chargers = set()
    for session in db.scalars(select(Session).where(_has_tag(Session, names))).all():
        if name := names.get((session.id_tag or "").lower()):
            # A charger that repeats this session's start must still be recognised.
            session.start_key = session.start_key and session.start_key.replace(
                f", {session.id_tag!r},", f", {name!r},"
            )
            session.id_tag = name
            chargers.add(session.charger_id)
    for model in (Reservation, RemoteStart, OrphanStop, Ticket):
        rows: Sequence[Any] = db.scalars(select(model).where(_has_tag(model, names))).all()
        for row in rows:
            row.id_tag = names.get((row.id_tag or "").lower(), row.id_tag)
            if isinstance(row, Ticket):
                row.request = row.request | {"id_tag": row.id_tag}
    for holding in db.scalars(select(Holding).where(among(Holding.key, names))).all():
        holding.id_tag = holding.key = names[holding.key]
    for seen in db.scalars(select(SeenTag).where(among(SeenTag.key, names))).all():
        db.execute(delete(SeenTag).filter_by(charger_id=seen.charger_id, key=names[seen.key]))
        seen.id_tag = seen.key = names[seen.key]
    told = func.lower(Notice.data["id_tag"].astext) == _any_of(names)
    for notice in db.scalars(select(Notice).where(among(Notice.charger_id, chargers), told)).all():
        notice.data = notice.data | {"id_tag": names.get(notice.data["id_tag"].lower())}
    _rename_in_audit(db, names)


def requoted(said: str, names: Mapping[str, str]) -> str:
    """With the tags that it quotes renamed. `names` is by tag, in lower case."""
    return _QUOTED.sub(lambda quoted: names.get(quoted[0].lower(), quoted[0]), said)


def _rename_in_audit(db: Db, names: Mapping[str, str]) -> None:
    entries = select(AuditEntry).where(text(NAMES_A_TAG))
    if len(names) == 1:
        whole = func.concat(AuditEntry.path, " ", AuditEntry.body, " ", AuditEntry.outcome)
        entries = entries.where(whole.icontains(next(iter(names)), autoescape=True))
    for entry in db.scalars(entries).all():
        if name := names.get(entry.path.removeprefix(TOKENS_PATH).partition("?")[0].lower()):
            entry.path = TOKENS_PATH + name
        entry.body, entry.outcome = (each and requoted(each, names) for each in (entry.body, entry.outcome))


_Tagged = Session | Reservation | RemoteStart | OrphanStop | Ticket


def _has_tag(model: type[_Tagged], keys: Collection[str]) -> ColumnElement[bool]:
    return func.lower(model.id_tag) == _any_of(keys)


def _any_of(keys: Collection[str]) -> ColumnElement[bool]:
    return any_(literal(list(keys), ARRAY(Text)))
