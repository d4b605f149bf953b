"""Reads the message log without the tags that have turned out to be PINs since they were logged."""

from app.core.redaction import tags_in, without_tags
from app.operations.ocpp_log import search
from app.operations.ocpp_log.search import MessageFilter, MessageView
from app.records.access import pins
from app.store.db import Db
from app.store.paging import Page


def list_messages(db: Db, charger_id: str, wanted: MessageFilter) -> Page[MessageView]:
    """The log is too large to rewrite whenever a token becomes a PIN."""
    found = search.list_all(db, charger_id, wanted)
    tags = [tags_in(each.call or "") | tags_in(each.reply or "") for each in found.items]
    secret = pins.known_among(db, set().union(*tags)) if any(tags) else set()
    shown = []
    for message, own in zip(found.items, tags, strict=True):
        if own & secret:
            message.call, message.reply = without_tags(message.call, message.reply, secret)
            # Or a search could spell the PIN out.
            if wanted.q and not any(wanted.q.lower() in (text or "").lower() for text in (message.call, message.reply)):
                continue
        shown.append(message)
    return Page(items=shown, next=found.next)
