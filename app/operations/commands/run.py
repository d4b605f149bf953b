"""Runs an operator's command: what is stored before it is sent, and what its answer changes."""

import asyncio
import secrets
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol
from uuid import UUID

from sqlalchemy import select

from app.core.clock import Clock
from app.core.errors import ChargerError, ConflictError, InvalidError, NoAnswerError, OfflineError, UserError
from app.records.access import pins, tokens
from app.records.access.tokens import Card
from app.records.chargers import commands, passwords, remote_starts, reservations, transfers
from app.records.chargers.commands import Answer, Command, Facts
from app.records.chargers.lookup import get_charger
from app.store.db import Database, Db
from app.store.models import Charger, Session

DEFAULT_SECONDS = 30.0


@dataclass(frozen=True)
class Errand:
    gateway_id: UUID
    connection_id: UUID
    charger_id: str
    command: Command
    facts: Facts
    seconds: float


class Courier(Protocol):
    async def carry(self, errand: Errand) -> Answer:
        """To the charger's socket, in whichever process holds it."""


async def run(
    database: Database,
    courier: Courier,
    clock: Clock,
    charger_id: str,
    command: Command,
    seconds: float = DEFAULT_SECONDS,
) -> Answer:
    facts, new_hash = Facts(), None
    if isinstance(command, commands.RotatePassword):
        facts.password = command.password or secrets.token_hex(20)
        new_hash = await asyncio.to_thread(passwords.hash_password, facts.password)
    errand = await database.run(_prepare, charger_id, command, facts, new_hash, clock.now(), seconds)
    try:
        answer = await _carry(courier, errand)
    except NoAnswerError:
        raise  # It may have taken effect, so what was stored stays as it is.
    except UserError:
        await database.run(_conclude, errand, None, new_hash, clock.now())
        raise
    return await database.run(_conclude, errand, answer, new_hash, clock.now()) or answer


async def _carry(courier: Courier, errand: Errand) -> Answer:
    """With no PIN in what comes back."""
    aliases = {card.id_tag.lower(): card.alias for card in errand.facts.cards if card.alias}
    try:
        answer = await courier.carry(errand)
    except ChargerError as error:
        raise ChargerError(pins.unsaid(error.message, aliases), error.field) from None
    return Answer.model_validate(pins.unsaid(answer.model_dump(), aliases)) if aliases else answer


def _prepare(
    db: Db, charger_id: str, command: Command, facts: Facts, new_hash: str | None, now: datetime, seconds: float
) -> Errand:
    charger = get_charger(db, charger_id, lock=True)
    if (named := getattr(command, "connector", None)) is not None and charger.connector(named) is None:
        raise InvalidError(f"charger {charger_id!r} has no connector {named}", "connector")
    if charger.gateway_id is None or charger.connection_id is None:
        raise OfflineError(f"charger {charger_id!r} is offline")
    match command:
        case commands.Start():
            facts.cards = [_usable_card(db, charger, command.id_tag, now)]
            facts.number = remote_starts.begin(db, charger_id, facts.cards[0].alias or command.id_tag, now)
        case commands.Stop():
            facts.reference = _session_to_stop(db, charger, command).reference or ""
        case commands.SendLocalList():
            facts.cards = tokens.cards(db, command.group, command.id_tags, now, charger.site_id)
        case commands.Reserve():
            facts.cards = [_usable_card(db, charger, command.id_tag, now)]
            named = command.model_copy(update={"id_tag": facts.cards[0].alias or command.id_tag})
            facts.number = reservations.begin(db, charger, named, now)
        case commands.CancelReservation():
            facts.number = reservations.check_open(db, charger, command.reservation, now)
        case commands.UpdateFirmware() | commands.GetLogs():
            facts.number = transfers.begin(db, charger, command, now)
        case commands.RotatePassword() if new_hash:
            passwords.offer(charger, new_hash)
    return Errand(charger.gateway_id, charger.connection_id, charger_id, command, facts, seconds)


def _conclude(db: Db, errand: Errand, answer: Answer | None, new_hash: str | None, now: datetime) -> Answer | None:
    """With no answer, it certainly had no effect."""
    charger, number, result = get_charger(db, errand.charger_id, lock=True), errand.facts.number, {}
    accepted = answer is not None and answer.accepted
    match errand.command:
        case commands.Reserve():
            reservations.answered(db, charger, number, accepted=accepted)
            result = {"reservation": number}
        case commands.CancelReservation() if accepted:
            reservations.ended(db, charger, number, "cancelled")
        case commands.UpdateFirmware() | commands.GetLogs():
            transfers.answered(db, number, answer, now)
            result = {"transfer": number}
        case commands.RotatePassword() if new_hash:
            if answer is None or not accepted:
                passwords.withdraw(charger, new_hash)
            else:
                result = {"password": errand.facts.password}  # type: ignore[dict-item]
                # One that must reboot first goes on using the old one until then.
                if answer.status == "Accepted":
                    passwords.confirm(charger, new_hash)
    return answer and answer.model_copy(update={"result": answer.result | result})


def _usable_card(db: Db, charger: Charger, id_tag: str, now: datetime) -> Card:
    return tokens.usable_card(db, id_tag, now, charger.site_id, is_free=charger.is_free)


def _session_to_stop(db: Db, charger: Charger, command: commands.Stop) -> Session:
    running = [
        session
        for session in db.scalars(select(Session).filter_by(charger_id=charger.id, ended_at=None))
        if command.session in (None, session.id) and command.connector in (None, session.connector_id)
    ]
    if not running:
        raise ConflictError(f"no such session is running on charger {charger.id!r}")
    if len(running) > 1:
        raise InvalidError(f"{len(running)} sessions are running; name one, or its connector", "session")
    if not running[0].reference:
        raise ConflictError(f"the charger never started session {running[0].id}, so it cannot stop it; limit it to 0 A")
    return running[0]
