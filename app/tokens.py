"""The tags that drivers identify themselves with."""

from typing import Literal

from sqlalchemy import func, select

from app import changes
from app.db import Db
from app.errors import NotFoundError
from app.models import Session, Token
from app.paging import Page, Paging, page
from app.sessions.needs import DefaultNeed
from app.values import Body, Priority


class TokenBody(Body):
    status: Literal["accepted", "blocked", "expired", "invalid"]
    priority: Priority = 0
    never_pause: bool | None = None
    """The site's setting unless given."""
    default_need: DefaultNeed | None = None


class TokenView(TokenBody):
    id_tag: str


def status_of(db: Db, id_tag: str) -> str:
    token = db.get(Token, id_tag.lower())
    return token.status if token else "unknown"


def put(db: Db, id_tag: str, body: TokenBody) -> TokenView:
    token = db.merge(Token(key=id_tag.lower(), id_tag=id_tag, **body.model_dump(mode="json")))
    for session in _active_sessions(db, id_tag):
        if body.status == "accepted":
            session.token_status = body.status
        changes.replan(db, session.site_id, "need")
    return TokenView.model_validate(token)


def read(db: Db, id_tag: str) -> TokenView:
    return TokenView.model_validate(_get(db, id_tag))


def list_all(db: Db, paging: Paging) -> Page[TokenView]:
    return page(db, select(Token), Token.key, paging, TokenView.model_validate)


def delete(db: Db, id_tag: str) -> None:
    db.delete(_get(db, id_tag))
    for session in _active_sessions(db, id_tag):
        changes.replan(db, session.site_id, "need")


def _get(db: Db, id_tag: str) -> Token:
    token = db.get(Token, id_tag.lower())
    if token is None:
        raise NotFoundError(f"there is no token {id_tag!r}")
    return token


def _active_sessions(db: Db, id_tag: str) -> list[Session]:
    return list(
        db.scalars(select(Session).where(Session.ended_at.is_(None), func.lower(Session.id_tag) == id_tag.lower()))
    )
