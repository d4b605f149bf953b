"""Where a token holds, and which keys it belongs to."""

from collections.abc import Collection, Sequence

from sqlalchemy import ARRAY, ColumnElement, SQLColumnExpression, Text, any_, func, literal, or_, select, true, update

from app.core.errors import ForbiddenError, InvalidError
from app.records.access.callers import Caller
from app.store.db import Db
from app.store.models import Driver, Posting, Site, Token


def holds_at(site_id: str | SQLColumnExpression[str] | None) -> ColumnElement[bool]:
    """With no site, only a token for every site holds."""
    return Token.sites.is_(None) if site_id is None else or_(Token.sites.is_(None), any_(Token.sites) == site_id)


def is_valid_at(token: Token, site_id: str | None) -> bool:
    """The same rule, for a token that has been read."""
    return token.sites is None or site_id in token.sites


def belongs_to(caller: Caller) -> ColumnElement[bool]:
    """A key with `sites` has the tokens that hold there and nowhere else. One that is shared is not its to change."""
    if caller.sites is None:
        return true()
    own = literal(list(caller.sites), ARRAY(Text))
    return Token.sites.op("<@", is_comparison=True)(own) & (func.cardinality(Token.sites) > 0)


def is_own(caller: Caller, token: Token | Driver | Posting) -> bool:
    """The same rule, for a token that has been read."""
    return caller.sites is None or bool(token.sites and set(token.sites) <= set(caller.sites))


def existing(db: Db) -> set[str]:
    """None of them can be deleted until the transaction ends."""
    return set(db.scalars(select(Site.id).order_by(Site.id).with_for_update(read=True, key_share=True)))


def chosen(
    caller: Caller, wanted: Sequence[str] | None, present: Token | Driver | None, sites: Collection[str]
) -> list[str] | None:
    """What to store, out of the `sites` that exist. A caller that names none gets all that it has."""
    if wanted is None:
        wanted = caller.sites and [name for name in caller.sites if name in sites]
        if wanted is None:
            return None
    if not all(map(caller.sees, wanted)):
        raise ForbiddenError(caller.limits, "sites")
    if absent := [name for name in wanted if name not in sites]:
        raise InvalidError(f"there is no site {absent[0]!r}", "sites")
    if not wanted and not (present and present.sites == []):
        raise InvalidError("must name a site; to let a token in nowhere, block it", "sites")
    return list(dict.fromkeys(wanted))


def forget(db: Db, site_id: str) -> None:
    """For a site that has been deleted, so that a new one of the same name gets none of its tokens."""
    db.execute(update(Token).where(any_(Token.sites) == site_id).values(sites=func.array_remove(Token.sites, site_id)))
