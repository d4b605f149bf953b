"""Who holds which tag, and who held it when. A session belongs to whoever had its tag as we first heard of it."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Literal

from sqlalchemy import ColumnElement, Select, and_, func, or_, select

from app.core.errors import ConflictError, InvalidError
from app.records.access import mac_addresses, token_sites, tokens
from app.records.access.callers import Caller
from app.records.access.tokens import TokenBody
from app.store.db import Db, among
from app.store.models import Holding, Session, Token

Kind = Literal["driver", "vehicle"]


def owns(kind: Kind, holding: type[Holding] = Holding) -> ColumnElement[bool]:
    """Joins a session to the one holding of this kind that it falls in, if any. `holding` may be an alias."""
    return and_(
        holding.kind == kind,
        holding.key == func.lower(Session.id_tag),
        or_(holding.since.is_(None), holding.since <= Session.created_at),
        or_(holding.until.is_(None), holding.until > Session.created_at),
    )


def is_present(kind: Kind) -> ColumnElement[bool]:
    return and_(Holding.kind == kind, Holding.until.is_(None))


def tags_of(db: Db, kind: Kind, owner_ids: Collection[str]) -> dict[str, list[str]]:
    """By owner, in the order that they were given. A PIN goes by its alias."""
    held = select(Holding.owner_id, Holding.id_tag).where(is_present(kind), among(Holding.owner_id, owner_ids))
    tags: dict[str, list[str]] = {owner_id: [] for owner_id in owner_ids}
    for owner_id, id_tag in db.execute(held.order_by(Holding.id)):
        tags[owner_id].append(id_tag)
    return tags


def give(
    db: Db,
    kind: Kind,
    wanted: Mapping[str, Sequence[str]],
    sites: Sequence[str] | None,
    now: datetime,
    caller: Caller,
    *,
    move: bool = False,
) -> None:
    """Each owner in `wanted` has these tags from now on, and no others. They may swap tags among themselves.

    A tag with no token gets an accepted one for `sites`, or with None for all of the caller's. A tag that somebody
    else holds is refused, unless it is to `move`.
    """
    tokens.lock(db)
    present = {each.key: each for each in db.scalars(_held(kind, among(Holding.owner_id, wanted)))}
    given = _as_stored(db, kind, wanted, present.keys(), sites, now, caller)
    others = [each for each in db.scalars(_held(kind, among(Holding.key, given))) if each.owner_id not in wanted]
    if others and not move:
        whose = f"{kind} {others[0].owner_id!r}" if caller.sites is None else f"another {kind}"
        raise ConflictError(f"tag {others[0].id_tag!r} belongs to {whose}; take it from there, or move it", "id_tags")

    stays = {key for key, each in present.items() if key in given and given[key].owner_id == each.owner_id}
    ending = [each for each in (*present.values(), *others) if each.key not in stays]
    for holding in ending:
        holding.until = now
    db.flush()
    _begin(db, kind, [each for key, each in given.items() if key not in stays], now)
    _drop_unheld_tokens(db, {each.key for each in ending if each.made_token})
    tokens.review_sessions(db, given.keys() | present.keys(), now)


def _held(kind: Kind, which: ColumnElement[bool]) -> Select[Holding]:
    return select(Holding).where(is_present(kind), which).order_by(Holding.id)


def _as_stored(
    db: Db,
    kind: Kind,
    wanted: Mapping[str, Sequence[str]],
    held_keys: Collection[str],
    sites: Sequence[str] | None,
    now: datetime,
    caller: Caller,
) -> dict[str, Holding]:
    """A new holding for each tag, by its token's key. Makes the tokens that are missing."""
    id_tags = [id_tag for each in wanted.values() for id_tag in each]
    found = tokens.find_many(db, id_tags)
    for token in found.values():
        if token.key not in held_keys:
            tokens.check_may_store(caller, token.key, token)
        if sites is not None and token.sites is not None and token_sites.is_own(caller, token):
            token.sites = list(dict.fromkeys([*token.sites, *sites]))
    # A token that was deleted from under its holder stays deleted.
    unknown = [each for each in id_tags if each.lower() not in found and each.lower() not in held_keys]
    missing = {(mac_addresses.spellings(each) or [each.lower()])[0]: each for each in reversed(unknown)}
    if missing:
        tokens.put_many(db, {each: _new_token(each, sites) for each in missing.values()}, [], now, caller)
        found = tokens.find_many(db, id_tags)
    made = {found[each.lower()].key for each in missing.values()}

    given: dict[str, Holding] = {}
    for owner_id, each in wanted.items():
        for id_tag in each:
            name = found[id_tag.lower()].id_tag if id_tag.lower() in found else id_tag
            new = Holding(kind=kind, owner_id=owner_id, id_tag=name, key=name.lower(), made_token=name.lower() in made)
            if (first := given.setdefault(new.key, new).owner_id) != owner_id:
                raise InvalidError(f"tag {name!r} is given to both {first!r} and {owner_id!r}", "id_tags")
    return given


def _new_token(id_tag: str, sites: Sequence[str] | None) -> TokenBody:
    kind = {"kind": mac_addresses.KIND} if mac_addresses.is_plainly_one(id_tag) else {}
    return TokenBody.model_validate({"status": "accepted", "sites": sites} | kind)


def _begin(db: Db, kind: Kind, holdings: Sequence[Holding], now: datetime) -> None:
    keys = [each.key for each in holdings]
    before = defaultdict(list)
    for each in db.scalars(select(Holding).where(among(Holding.key, keys))):
        before[each.key].append(each)
    running = select(func.lower(Session.id_tag), Session.created_at).where(Session.ended_at.is_(None))
    began = db.execute(running.where(func.lower(Session.id_tag).in_(before))).all()
    for holding in holdings:
        holding.made_token |= any(each.made_token and each.until in (None, now) for each in before[holding.key])
        if ends := [each.until for each in before[holding.key] if each.kind == kind and each.until]:
            # What was charged while nobody held it stays nobody's, but for the car that is waiting to be let in.
            holding.since = min([now, *(at for key, at in began if key == holding.key and at >= max(ends))])
    db.add_all(holdings)
    db.flush()


def _drop_unheld_tokens(db: Db, keys: Collection[str]) -> None:
    """Or the card of someone who has left would go on working. A token that has been blocked stays, as a record."""
    is_held = select(Holding.id).where(Holding.key == Token.key, Holding.until.is_(None)).exists()
    for token in db.scalars(select(Token).where(among(Token.key, keys), Token.status == "accepted", ~is_held)).all():
        db.delete(token)
    db.flush()
