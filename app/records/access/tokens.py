"""Tokens: the tags that drivers identify themselves with."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import ARRAY, ColumnElement, Text, any_, func, literal, or_, select
from sqlalchemy.dialects.postgresql import insert

from app.core import values
from app.core.errors import ConflictError, ForbiddenError, InvalidError, NotFoundError, UserError
from app.core.values import Body, Moment, Name, Priority
from app.records.access import mac_addresses, pins, token_sites
from app.records.access.callers import Caller
from app.records.access.keys import ADMIN
from app.records.needs.defaults import DefaultNeed
from app.store import on_commit
from app.store.db import Db, allow_long_work, among
from app.store.models import Session, Token
from app.store.paging import Page, Paging, page

Status = Literal["accepted", "blocked", "expired", "invalid"]
Kind = Literal["ISO14443", "ISO15693", "Central", "eMAID", "KeyCode", "Local", "MacAddress"]
# As much as 1.6 carries.
Group = Annotated[Name, Field(max_length=20)]

_MOST_ON_A_CHARGER = 10_000
NO_SUCH_TOKEN = "there is no token with that tag"


class Card(BaseModel):
    """A token as a charger is told of it."""

    id_tag: str
    kind: str
    status: str
    group: str | None = None
    expires_at: datetime | None = None
    alias: str | None = None
    """Of a PIN, for wherever it is stored or shown."""

    @property
    def name(self) -> str:
        return self.alias or self.id_tag


class TokenBody(Body):
    status: Status
    name: values.Text | None = None
    """Whose it is."""
    group: Group | None = None
    """Tokens of one group can stop each other's sessions and take up each other's reservations."""
    expires_at: Moment | None = None
    kind: Kind = "ISO14443"
    """What 2.0.1 chargers are told it is. An RFID card unless given. `KeyCode` is a PIN, which is kept secret."""
    priority: Priority = 0
    never_pause: bool | None = None
    """The site's setting unless given."""
    default_need: DefaultNeed | None = None
    sites: list[Name] | None = Field(None, max_length=1000)
    """Where it holds; null is every site. If left out, a token keeps its sites, and a new one gets all of the key's."""


class TokenView(TokenBody):
    id_tag: str
    """For a PIN this is its alias, except to an admin who reads that one token."""


class TokenFilter(Paging):
    site: Name | None = Field(None, description="Only those that hold there.")
    status: Status | None = None
    group: Name | None = None
    q: Name | None = Field(None, description="Part of the tag or the name.")


class Imported(BaseModel):
    added: int
    updated: int
    notes: list[str]


def find(db: Db, id_tag: str) -> Token | None:
    """By its tag, its PIN or its alias, whatever its sites."""
    return db.scalar(select(Token).where(or_(Token.key == id_tag.lower(), Token.pin_key == id_tag.lower())))


def find_many(db: Db, id_tags: Collection[str]) -> dict[str, Token]:
    """By each tag that has one, in lower case. A MAC address is found however it is spelled."""
    names = {id_tag.lower(): [id_tag.lower(), *mac_addresses.spellings(id_tag)] for id_tag in id_tags}
    known = _by_any_name(db.scalars(select(Token).where(_is_among(set().union(*names.values())))).all())
    return {key: known[name] for key, each in names.items() for name in reversed(each) if name in known}


def presented(db: Db, id_tag: str, site_id: str, *, is_pin: bool) -> str:
    """What to store for a tag that a charger has read. `is_pin` if the charger says that it was typed."""
    if pins.is_alias(id_tag):
        # Any viewer can read an alias, so it must not stand for its PIN here.
        return pins.alias(db, id_tag)
    token = find(db, id_tag)
    if token is not None and token.pin is not None:
        return token.key
    if not is_pin and token is None and mac_addresses.spellings(id_tag):
        token = find_many(db, [id_tag]).get(id_tag.lower())
        id_tag = token.id_tag if token else id_tag
    if not is_pin:
        return id_tag if token else pins.typed_before(db, [id_tag]).get(id_tag.lower(), id_tag)
    name = pins.alias(db, id_tag)
    if token is not None and token_sites.is_valid_at(token, site_id):
        # Nobody said that it is a PIN, but whoever read it in the list of tokens could type it too.
        pins.conceal(token, name)
        pins.rename_in_records(db, {id_tag.lower(): name})
    return name


def card(db: Db, id_tag: str, now: datetime, *, is_free: bool = False, site_id: str | None = None) -> Card:
    """A token that does not hold at the site is not known there. Where charging is free, every tag is accepted."""
    token = find(db, id_tag)
    if token is not None and token_sites.is_valid_at(token, site_id):
        found = _card(token, now)
    else:
        found = Card(id_tag=id_tag, kind="Central", status="unknown")
    return found.model_copy(update={"status": "accepted", "expires_at": None}) if is_free else found


def usable_card(db: Db, id_tag: str, now: datetime, site_id: str, *, is_free: bool = False) -> Card:
    """For a tag that an operator names."""
    found = card(db, id_tag, now, is_free=is_free, site_id=site_id)
    if found.status != "accepted":
        which = "that token" if found.status == "unknown" else f"token {found.name!r}"
        raise ConflictError(f"{which} is {found.status}, so its car would get no power", "id_tag")
    if found.alias is None and not pins.is_alias(id_tag):
        name = presented(db, id_tag, site_id, is_pin=False)
        found.alias = name if name != id_tag else None
    return found


def cards(
    db: Db, group: str | None, id_tags: Collection[str] | None, now: datetime, site_id: str | None = None
) -> list[Card]:
    query = select(Token).where(token_sites.holds_at(site_id)).order_by(Token.key).limit(_MOST_ON_A_CHARGER + 1)
    if group is not None:
        query = query.where(func.lower(Token.group) == group.lower())
    if id_tags is not None:
        query = query.where(_is_among(id_tags))
    found = db.scalars(query).all()
    known = _by_any_name(found)
    if absent := [at for at, id_tag in enumerate(id_tags or ()) if id_tag.lower() not in known]:
        raise InvalidError(
            f"tag number {absent[0] + 1} has no token here{' in that group' if group else ''}", "id_tags"
        )
    if group is not None and not found:
        raise InvalidError(f"no token is in {group!r}", "group")
    if len(found) > _MOST_ON_A_CHARGER:
        raise InvalidError(f"there are over {_MOST_ON_A_CHARGER:,} tokens; choose a group", "group")
    return [_card(token, now) for token in found]


def _is_among(id_tags: Collection[str]) -> ColumnElement[bool]:
    keys = [id_tag.lower() for id_tag in id_tags]
    return or_(among(Token.key, keys), among(Token.pin_key, keys))


def _by_any_name(found: Sequence[Token]) -> dict[str, Token]:
    return {key: token for token in found for key in (token.key, token.pin_key) if key}


def _card(token: Token, now: datetime) -> Card:
    expired = token.status == "accepted" and token.expires_at is not None and token.expires_at <= now
    return Card(
        id_tag=token.pin or token.id_tag,
        kind=token.kind,
        status="expired" if expired else token.status,
        group=token.group,
        expires_at=token.expires_at,
        alias=token.key if token.pin else None,
    )


def put(db: Db, id_tag: str, body: TokenBody, now: datetime, caller: Caller = ADMIN) -> TokenView:
    """Replaces the token. Its sites stay if they are left out, so that a program that knows of none cannot widen it."""
    fields = set(TokenBody.model_fields) - {"sites"} | body.model_fields_set
    if "sites" in fields and body.sites is None:
        caller.check_site(None)
    (key,), _ = _store(db, caller, {id_tag: body}, fields, now, {})
    return TokenView.model_validate(db.get_one(Token, key, populate_existing=True))


def put_many(
    db: Db,
    bodies: Mapping[str, TokenBody],
    fields: Sequence[str],
    now: datetime,
    caller: Caller = ADMIN,
    places: Mapping[str, str] | None = None,
) -> tuple[int, int]:
    """How many were added and updated. Those that exist change only in these fields. `places` are for errors."""
    keys, updated = _store(db, caller, bodies, fields, now, places or {})
    return len(keys) - updated, updated


def _store(
    db: Db,
    caller: Caller,
    bodies: Mapping[str, TokenBody],
    fields: Collection[str],
    now: datetime,
    places: Mapping[str, str],
) -> tuple[set[str], int]:
    """Gives the tokens' keys, and how many of them were there before."""
    allow_long_work(db)
    lock(db)
    sites = token_sites.existing(db)
    present = _by_any_name(db.scalars(select(Token).where(_is_among(bodies)).with_for_update()).all())
    aliases = _new_aliases(db, bodies, present)
    rows: dict[str, dict[str, Any]] = {}
    for id_tag, body in bodies.items():
        token = present.get(id_tag.lower())
        try:
            check_may_store(caller, id_tag, token)
            row = _row(id_tag, body, token, aliases.get(id_tag.lower()))
            row["sites"] = token_sites.chosen(caller, body.sites, token, sites)
            if rows.setdefault(row["key"], row) != row:
                raise InvalidError("this PIN is listed twice, once by its alias")
        except UserError as error:
            raise type(error)(f"{places[id_tag]}: {error}") if id_tag in places else error from None
    for key in aliases.keys() & present.keys():
        pins.conceal(present[key], aliases[key])
    pins.rename_in_records(db, aliases)
    db.flush()
    new, columns = insert(Token), Token.__mapper__.columns
    changed = {columns[name].name: new.excluded[columns[name].name] for name in ("id_tag", "pin", *fields)}
    db.execute(new.on_conflict_do_update(constraint="pk_tokens", set_=changed), [rows[key] for key in sorted(rows)])
    updated = len(set(present.values()))
    for token in set(present.values()):
        db.expunge(token)
    review_sessions(db, set(rows), now)
    return set(rows), updated


def lock(db: Db) -> None:
    """Two requests for one new tag must not both find it missing."""
    db.execute(select(func.pg_advisory_xact_lock(func.hashtextextended("tokens", 0))))


def check_may_store(caller: Caller, id_tag: str, token: Token | None) -> None:
    if pins.is_alias(id_tag) and not (token and token_sites.is_own(caller, token)):
        raise InvalidError("this is the alias of a PIN that is not here; give the PIN itself")
    if token is not None and not token_sites.is_own(caller, token):
        raise ForbiddenError(f"{caller.label} may not use this tag; ask someone who may use every site")


def _new_aliases(db: Db, bodies: Mapping[str, TokenBody], present: Mapping[str, Token]) -> dict[str, str]:
    """Of the tags that become PINs: those said to be, and new ones of no stated kind that a driver has typed."""
    secret = {key for key, token in present.items() if token.pin is not None}
    said = [tag for tag, body in bodies.items() if body.kind == pins.KIND and tag.lower() not in secret]
    unsaid = [tag for tag, body in bodies.items() if "kind" not in body.model_fields_set and tag.lower() not in present]
    return pins.aliases(db, said) | pins.typed_before(db, unsaid)


def _row(id_tag: str, body: TokenBody, token: Token | None, new_alias: str | None) -> dict[str, Any]:
    """A PIN stays secret whatever else changes, or an operator could read one by calling it a card."""
    row = body.model_dump(mode="json") | {"expires_at": body.expires_at}
    if token is not None and token.pin is not None:
        name, pin = token.key, token.pin if pins.is_alias(id_tag) else id_tag
    elif new_alias is not None:
        name, pin = new_alias, id_tag
    else:
        return row | {"key": id_tag.lower(), "id_tag": id_tag, "pin": None, "pin_key": None}
    kind = body.kind if "kind" in body.model_fields_set else pins.KIND
    return row | {"key": name, "id_tag": name, "pin": pin, "pin_key": pin.lower(), "kind": kind}


def read(db: Db, id_tag: str, caller: Caller = ADMIN) -> TokenView:
    token = _get(db, id_tag, caller)
    # A viewer could otherwise find a PIN by trying them all.
    if caller.role == "viewer" and token.key != id_tag.lower():
        raise NotFoundError(NO_SUCH_TOKEN)
    view = TokenView.model_validate(token)
    return view.model_copy(update={"id_tag": token.pin}) if token.pin and caller.role == "admin" else view


def list_all(db: Db, wanted: TokenFilter, caller: Caller = ADMIN) -> Page[TokenView]:
    query = select(Token).where(token_sites.belongs_to(caller))
    if wanted.site is not None:
        caller.check_site(wanted.site)
        query = query.where(token_sites.holds_at(wanted.site))
    if wanted.status is not None:
        query = query.filter_by(status=wanted.status)
    if wanted.group is not None:
        query = query.where(func.lower(Token.group) == wanted.group.lower())
    if wanted.q is not None:
        query = query.where(or_(*(each.icontains(wanted.q, autoescape=True) for each in (Token.key, Token.name))))
    return page(db, query, Token.key, wanted, TokenView.model_validate)


def delete(db: Db, id_tag: str, now: datetime, caller: Caller = ADMIN) -> None:
    lock(db)
    db.delete(token := _get(db, id_tag, caller))
    review_sessions(db, {token.key}, now)


def _get(db: Db, id_tag: str, caller: Caller) -> Token:
    token = find(db, id_tag)
    if token is None or not token_sites.is_own(caller, token):
        # The tag may be a PIN, so it is repeated only to a key that may read them all.
        may_read = caller.role == "admin" and caller.sites is None
        raise NotFoundError(f"there is no token {id_tag!r}" if may_read else NO_SUCH_TOKEN)
    return token


def review_sessions(db: Db, keys: set[str], now: datetime) -> None:
    """A car that was refused may now charge. One that is charging goes on, whatever becomes of its token."""
    held = func.lower(Session.id_tag) == any_(literal(list(keys), ARRAY(Text)))
    for session in db.scalars(select(Session).where(Session.ended_at.is_(None), held)).all():
        if session.refused and card(db, session.id_tag or "", now, site_id=session.site_id).status == "accepted":
            session.token_status = "accepted"
        on_commit.replan(db, session.site_id, "need")
