"""Takes an erased driver out of the logs: chargers' messages, notices and the audit log."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import ARRAY, ColumnElement, Text, any_, func, literal, or_, select, text, true
from sqlalchemy.orm import InstrumentedAttribute

from app.core.redaction import tags_in, without_tags
from app.core.slices import sliced
from app.records.access import mac_addresses, pins
from app.records.access.pins import TOKENS_PATH
from app.store.db import Database, Db, among
from app.store.models import AuditEntry, Letter, Message, Notice, Notification
from app.store.models.access import NAMES_A_TAG

ERASED_TEXT = "[erased]"

_DRIVERS_PATH = "/api/v1/drivers/"
_MESSAGES_AT_ONCE = 20_000
_REASON = re.compile(r"(?s)^(Corrected by .*? kWh to \S+ kWh: ).*")


@dataclass(frozen=True)
class Spell:
    """A time for which a tag was theirs."""

    key: str
    since: datetime | None
    until: datetime | None

    def covers(self, at: datetime) -> bool:
        return (self.since or at) <= at <= (self.until or at)


@dataclass(frozen=True)
class Traces:
    """What a driver can be recognised by."""

    id: str
    name: str | None
    spells: Sequence[Spell]
    chargers: Sequence[str] | None
    """Those whose records may be changed. None for all."""

    def keys_at(self, at: datetime) -> set[str]:
        keys = {each.key for each in self.spells if each.covers(at)}
        return keys.union(*map(mac_addresses.spellings, keys))

    def is_of(self, charger_id: InstrumentedAttribute[str]) -> ColumnElement[bool]:
        return true() if self.chargers is None else among(charger_id, self.chargers)


def without_reasons(notes: Sequence[str]) -> list[str]:
    """Of the notes on a session's energy."""
    return [_REASON.sub(rf"\1{ERASED_TEXT}", note) for note in notes]


async def clean_messages(database: Database, traces: Traces, after_id: int) -> int:
    """In short transactions. Gives the id up to which it has looked."""
    while traces.spells and (last_id := await database.run(_clean_some_messages, traces, after_id)):
        after_id = last_id
    return after_id


def _clean_some_messages(db: Db, traces: Traces, after_id: int) -> int | None:
    some = select(Message.id).where(Message.id > after_id).order_by(Message.id).limit(_MESSAGES_AT_ONCE).subquery()
    last_id: int | None = db.scalar(select(func.max(some.c.id)))
    if last_id is None:
        return None
    has_a_tag = func.concat(Message.call, Message.reply).regexp_match("id(Tag|Token)", flags="i")
    query = select(Message).where(Message.id > after_id, Message.id <= last_id, traces.is_of(Message.charger_id))
    messages = db.scalars(query.where(has_a_tag)).all()
    tags = [tags_in(each.call or "") | tags_in(each.reply or "") for each in sliced(messages)]
    # OCPP 1.6 does not say which tags are PINs, so its log has them as they were typed.
    has_a_pin = any(pins.is_alias(each.key) for each in traces.spells)
    aliases = pins.aliases(db, set().union(*tags)) if has_a_pin else {}
    for message, its_tags in zip(sliced(messages), tags, strict=True):
        keys = traces.keys_at(message.at)
        if theirs := {tag for tag in its_tags if tag in keys or aliases.get(tag) in keys}:
            message.call, message.reply = without_tags(message.call, message.reply, theirs)
    return last_id


def clean_notices(db: Db, traces: Traces, new_id: str, new_tags: Mapping[int, str]) -> None:
    """`new_tags` is by session."""
    names = set()
    session_ids = literal([str(each) for each in new_tags], ARRAY(Text))
    is_of_their_session = Notice.kind.startswith("session.") & (Notice.data["id"].astext == any_(session_ids))
    theirs = select(Notice).where(or_(Notice.data["driver"].astext == traces.id, is_of_their_session))
    for notice in sliced(db.scalars(theirs).all()):
        data = dict(notice.data)
        if data.get("driver") == traces.id:
            names.add(data.get("name") or traces.id)
            data |= {"driver": new_id, "name": new_id}
        if notice.kind.startswith("session."):
            data["id_tag"] = new_tags.get(data["id"], ERASED_TEXT)
            data["energy_notes"] = without_reasons(data.get("energy_notes", ()))
        notice.data = data
    for name in names:
        _clean_letters(db, name, new_id)


def _clean_letters(db: Db, name: str, new_id: str) -> None:
    """The messages that notifications have made of those notices. A name comes last in a pair of brackets."""
    said = re.compile(rf"(?:(?<=\()|(?<=, )){re.escape(name)}(?=\))")

    def without_it(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: without_it(item) for key, item in value.items()}
        if isinstance(value, list):
            return [without_it(item) for item in value]
        return said.sub(new_id, value) if isinstance(value, str) else value

    for notification in db.scalars(select(Notification).order_by(Notification.id).with_for_update()).all():
        notification.gathered = without_it(notification.gathered)
    for letter in db.scalars(select(Letter).where(Letter.body.contains(name, autoescape=True))).all():
        letter.body, letter.lines = without_it(letter.body), without_it(letter.lines)
        # A title may have been cut off in the middle of the name.
        letter.title = without_it(letter.title) if "…" not in letter.title else letter.title.rpartition(" (")[0] + "…"


def clean_audit(db: Db, traces: Traces, new_id: str, session_ids: Sequence[int]) -> None:
    """Who did what, and when, stays. What the request said of the driver goes."""
    own_path, named = _DRIVERS_PATH + traces.id, f"driver {traces.id!r}"
    corrections = {f"/api/v1/sessions/{each}/energy" for each in session_ids}
    is_about_them = or_(
        AuditEntry.path.startswith(own_path, autoescape=True),
        AuditEntry.outcome.contains(named, autoescape=True),
        among(AuditEntry.path, corrections),
    )
    for entry in sliced(db.scalars(select(AuditEntry).where(or_(is_about_them, text(NAMES_A_TAG)))).all()):
        keys, rest = traces.keys_at(entry.at), entry.path.removeprefix(own_path)
        if rest != entry.path and rest[:1] in ("", "/", "?"):
            entry.path, entry.body = _DRIVERS_PATH + new_id + rest, None
        elif entry.path.removeprefix(TOKENS_PATH).partition("?")[0].lower() in keys:
            entry.path, entry.body = TOKENS_PATH + ERASED_TEXT, None
        elif entry.path in corrections or entry.outcome == f"given to {named}":
            entry.body = None
        entry.body = entry.body and pins.requoted(entry.body, dict.fromkeys(keys, ERASED_TEXT))
        if entry.outcome:
            renamed = entry.outcome.replace(named, f"driver {new_id!r}")
            entry.outcome = pins.requoted(renamed, dict.fromkeys(keys, ERASED_TEXT))
