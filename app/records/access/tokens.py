"""Tokens: the tags that drivers identify themselves with."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import ARRAY, Text, any_, func, literal, or_, select
from sqlalchemy.dialects.postgresql import insert

from app.core import values
from app.core.errors import InvalidError, NotFoundError
from app.core.values import Body, Moment, Name, Priority
from app.records.needs.defaults import DefaultNeed
from app.store import on_commit
from app.store.db import Db
from app.store.models import Session, Token
from app.store.paging import Page, Paging, page

Status = Literal["accepted", "blocked", "expired", "invalid"]
Kind = Literal["ISO14443", "ISO15693", "Central", "eMAID", "KeyCode", "Local", "MacAddress"]
# As much as 1.6 carries.
Group = Annotated[Name, Field(max_length=20)]

_MOST_ON_A_CHARGER = 10_000


class Card(BaseModel):
    """A token as a charger is told of it."""

    id_tag: str
    kind: str
    status: str
    group: str | None = None
    expires_at: datetime | None = None


class TokenBody(Body):
    status: Status
    name: values.Text | None = None
    """Whose it is."""
    group: Group | None = None
    """Tokens of one group can stop each other's sessions and take up each other's reservations."""
    expires_at: Moment | None = None
    kind: Kind = "ISO14443"
    """What 2.0.1 chargers are told it is. An RFID card unless given."""
    priority: Priority = 0
    never_pause: bool | None = None
    """The site's setting unless given."""
    default_need: DefaultNeed | None = None


class TokenView(TokenBody):
    id_tag: str


class TokenFilter(Paging):
    status: Status | None = None
    group: Name | None = None
    q: Name | None = Field(None, description="Part of the tag or the name.")


class Imported(BaseModel):
    added: int
    updated: int
    notes: list[str]


def card(db: Db, id_tag: str, now: datetime, *, is_free: bool = False) -> Card:
    """Where charging is free, every tag is accepted."""
    token = db.get(Token, id_tag.lower())
    found = _card(token, now) if token else Card(id_tag=id_tag, kind="Central", status="unknown")
    return found.model_copy(update={"status": "accepted", "expires_at": None}) if is_free else found


def cards(db: Db, group: str | None, id_tags: Collection[str] | None, now: datetime) -> list[Card]:
    query = select(Token).order_by(Token.key).limit(_MOST_ON_A_CHARGER + 1)
    if group is not None:
        query = query.where(func.lower(Token.group) == group.lower())
    if id_tags is not None:
        query = query.where(Token.key.in_([id_tag.lower() for id_tag in id_tags]))
    found = {token.key: _card(token, now) for token in db.scalars(query)}
    if absent := [id_tag for id_tag in id_tags or () if id_tag.lower() not in found]:
        raise InvalidError(f"there is no token {absent[0]!r}{' in that group' if group else ''}", "id_tags")
    if group is not None and not found:
        raise InvalidError(f"no token is in {group!r}", "group")
    if len(found) > _MOST_ON_A_CHARGER:
        raise InvalidError(f"there are over {_MOST_ON_A_CHARGER:,} tokens; choose a group", "group")
    return list(found.values())


def _card(token: Token, now: datetime) -> Card:
    expired = token.status == "accepted" and token.expires_at is not None and token.expires_at <= now
    status = "expired" if expired else token.status
    return Card(id_tag=token.id_tag, kind=token.kind, status=status, group=token.group, expires_at=token.expires_at)


def put(db: Db, id_tag: str, body: TokenBody, now: datetime) -> TokenView:
    # Two requests for one new tag must not both find it missing.
    db.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"token {id_tag.lower()}", 0))))
    token = db.merge(Token(**_row(id_tag, body)))
    _review_sessions(db, {token.key}, now)
    return TokenView.model_validate(token)


def put_many(db: Db, bodies: Mapping[str, TokenBody], fields: Sequence[str], now: datetime) -> tuple[int, int]:
    """How many were added and updated. Those that exist change only in these fields."""
    keys = [id_tag.lower() for id_tag in bodies]
    known = db.scalar(select(func.count()).where(Token.key == any_(literal(keys, ARRAY(Text))))) or 0
    new, columns = insert(Token), Token.__mapper__.columns
    changed = {columns[name].name: new.excluded[columns[name].name] for name in ("id_tag", *fields)}
    rows = sorted((_row(id_tag, body) for id_tag, body in bodies.items()), key=lambda row: row["key"])
    db.execute(new.on_conflict_do_update(constraint="pk_tokens", set_=changed), rows)
    _review_sessions(db, set(keys), now)
    return len(keys) - known, known


def _row(id_tag: str, body: TokenBody) -> dict[str, Any]:
    return body.model_dump(mode="json") | {"key": id_tag.lower(), "id_tag": id_tag, "expires_at": body.expires_at}


def read(db: Db, id_tag: str) -> TokenView:
    return TokenView.model_validate(_get(db, id_tag))


def list_all(db: Db, wanted: TokenFilter) -> Page[TokenView]:
    query = select(Token)
    if wanted.status is not None:
        query = query.filter_by(status=wanted.status)
    if wanted.group is not None:
        query = query.where(func.lower(Token.group) == wanted.group.lower())
    if wanted.q is not None:
        query = query.where(or_(*(each.icontains(wanted.q, autoescape=True) for each in (Token.key, Token.name))))
    return page(db, query, Token.key, wanted, TokenView.model_validate)


def delete(db: Db, id_tag: str, now: datetime) -> None:
    db.delete(_get(db, id_tag))
    _review_sessions(db, {id_tag.lower()}, now)


def _get(db: Db, id_tag: str) -> Token:
    token = db.get(Token, id_tag.lower())
    if token is None:
        raise NotFoundError(f"there is no token {id_tag!r}")
    return token


def _review_sessions(db: Db, keys: set[str], now: datetime) -> None:
    """A car that was refused may now charge. One that is charging goes on, whatever becomes of its token."""
    held = func.lower(Session.id_tag) == any_(literal(list(keys), ARRAY(Text)))
    for session in db.scalars(select(Session).where(Session.ended_at.is_(None), held)).all():
        if session.refused and card(db, session.id_tag or "", now).status == "accepted":
            session.token_status = "accepted"
        on_commit.replan(db, session.site_id, "need")
