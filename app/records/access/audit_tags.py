"""How the audit log writes the tags in a request. A tag that is not known may be a PIN, so it is left out."""

import json
import re
from collections.abc import Callable, Collection
from typing import Any

from sqlalchemy import or_, select

from app.core.redaction import REDACTED
from app.core.values import is_name
from app.records.access import token_sites
from app.records.access.callers import Caller
from app.records.access.pins import TOKENS_PATH
from app.store.db import Db, among
from app.store.models import Token

_FIELD = re.compile(r"(id[_-]?)?(tag|token)s?", re.IGNORECASE)


def in_path(db: Db, caller: Caller, path: str) -> str:
    if not path.startswith(TOKENS_PATH):
        return path
    id_tag = path.removeprefix(TOKENS_PATH)
    return TOKENS_PATH + _written(db, caller, [id_tag]).get(id_tag, REDACTED)


def in_body(db: Db, caller: Caller, body: str) -> str:
    """A body with nothing to hide comes back as it was written."""
    if not any(word in body.lower() for word in ("tag", "token", "\\")):
        return body
    try:
        parsed, tags = json.loads(body, strict=False), set[str]()
        _with_tags(parsed, tags.add)
        written = _written(db, caller, tags)
        cleaned = _with_tags(parsed, lambda id_tag: written.get(id_tag, REDACTED))
    except (ValueError, RecursionError):
        return REDACTED
    return body if cleaned == parsed else json.dumps(cleaned, separators=(",", ":"), ensure_ascii=False)


def _with_tags(value: Any, change: Callable[[str], str | None], *, is_tag: bool = False) -> Any:
    if isinstance(value, dict):
        return {name: _with_tags(item, change, is_tag=bool(_FIELD.fullmatch(name))) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_tags(item, change, is_tag=is_tag) for item in value]
    return change(str(value)) if is_tag and value is not None else value


def _written(db: Db, caller: Caller, id_tags: Collection[str]) -> dict[str, str]:
    """A token of another site counts as not known, or the log would tell a site's admin which tags exist."""
    keys = {id_tag.lower() for id_tag in id_tags if is_name(id_tag)}
    if not keys:
        return {}
    query = select(Token.key, Token.pin_key).where(among(Token.key, keys) | among(Token.pin_key, keys))
    if caller.sites is not None:
        query = query.where(or_(*map(token_sites.holds_at, caller.sites)))
    found = db.execute(query).all()
    plain, aliases = {key for key, _ in found}, {pin_key: key for key, pin_key in found}
    return {tag: aliases.get(tag.lower(), tag) for tag in id_tags if tag.lower() in plain or tag.lower() in aliases}
