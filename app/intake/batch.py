"""What the reports of one transaction have in common, read once."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import select
from sqlalchemy.dialects.postgresql import Insert
from sqlalchemy.orm import selectinload

from app import changes, events, tokens
from app.chargers import capabilities
from app.commands.schema import Card
from app.control import books
from app.control.accounts import Place, load_grants
from app.control.grants import Grant
from app.db import Db, among, insert_many
from app.events import Receipt, Report, Stamp
from app.intake.plain import PlainChargers
from app.models import Charger, Connector, Reading, Session
from app.sessions import closing
from app.sites.demand import Tally

LOOKBACK = timedelta(minutes=20)
"""How far back a reading is compared with what was granted."""

_LIVE = timedelta(minutes=2)
_MOST_CONNECTORS = 64
_PLAIN_EVENTS = (events.Heard, events.ProfileAnswered, events.Disconnected, events.Connected, events.Deviated)


def digest(*parts: object) -> int:
    return int.from_bytes(
        hashlib.blake2b("\0".join(map(str, parts)).encode(errors="replace"), digest_size=8).digest(), signed=True
    )


class Batch:
    def __init__(self, db: Db, reports: Sequence[Report]) -> None:
        self.db = db
        self._since, self._now = reports[0].received_at - LOOKBACK, reports[-1].received_at
        # Their lock keeps two gateways from both storing a message that a charger repeats as it moves between them.
        self._plain = PlainChargers(db, {report.charger_id for report in reports})
        self.chargers, self.active = self._plain.chargers, self._plain.active
        """`active` holds the running sessions, by charger."""
        if mapped := {
            each.charger_id for each in reports if each.charger_id in self.chargers and not self._is_plain(each)
        }:
            whole = select(Charger).options(selectinload(Charger.site)).where(among(Charger.id, mapped))
            self.chargers |= {charger.id: charger for charger in db.scalars(whole)}
            self.active |= {charger_id: [] for charger_id in mapped}
            for session in db.scalars(
                select(Session).where(among(Session.charger_id, mapped), Session.ended_at.is_(None))
            ):
                self.active[session.charger_id].append(session)
        self.readings: list[dict[str, Any]] = []
        self.demand = Tally()
        self.news: dict[tuple[Session, changes.Kind], None] = {}
        """What is to be said of sessions once their readings are stored."""
        self._answers: list[books.Answer] = []
        self._answered: set[Charger] = set()
        self._doubted: set[Charger] = set()

    def _is_plain(self, report: Report) -> bool:
        """Whether it can only change fields of its charger, and of connectors and sessions that there are already."""
        charger = self.chargers[report.charger_id]
        for event in report.events:
            if isinstance(event, events.SessionReported):
                named = [each for each in self.active[charger.id] if each.reference == event.reference]
                seats = [each.connector_id for each in named] if event.reference else [event.connector_id]
                is_known = len(seats) == 1 and charger.connector(seats[0]) and event.connector_id in (None, seats[0])
                if not is_known or event.id_tag is not None or event.reservation is not None:
                    return False
            elif isinstance(event, events.StatusChanged):
                may_end = event.status == "available" and self.active[charger.id]
                if event.connector_id is not None and (may_end or not charger.connector(event.connector_id)):
                    return False
            elif not isinstance(event, _PLAIN_EVENTS):
                return False
        return True

    @cached_property
    def grants(self) -> dict[Place, list[Grant]]:
        return load_grants(self.db, self.chargers.keys(), self._since)

    @cached_property
    def holding_ours(self) -> set[str]:
        return books.holding_ours(self.db, self.chargers.keys())

    def answer(self, answer: books.Answer) -> None:
        self._answers.append(answer)
        self._answered.add(answer.charger)

    def doubt(self, charger: Charger) -> None:
        self._doubted.add(charger)

    def write_ledger(self, before: Charger | None = None, *, is_an_answer: bool = False) -> None:
        """Many chargers' entries at once, but each charger's before the next thing that it says."""
        if self._doubted and (before is None or before in self._doubted):
            books.doubt_all(self.db, self._doubted)
            self._doubted = set()
        if self._answers and (before is None or (before in self._answered and not is_an_answer)):
            books.record_answers(self.db, self._answers)
            self._answers, self._answered = [], set()
            self.__dict__.pop("grants", None)

    def finish(self) -> None:
        self.write_ledger()
        self.db.flush()
        self._plain.save()
        if self.readings:
            self.db.connection().execute(*insert_many(Reading, self.readings, Insert.on_conflict_do_nothing))
        self.demand.save(self.db)
        for session, kind in self.news:
            closing.announce(self.db, session, kind, self.chargers[session.charger_id], self._now)


@dataclass
class Intake:
    """One report being stored."""

    batch: Batch
    charger: Charger
    now: datetime
    in_real_time: bool
    receipt: Receipt = field(default_factory=Receipt)

    @property
    def db(self) -> Db:
        return self.batch.db

    @property
    def active(self) -> list[Session]:
        return self.batch.active[self.charger.id]

    @cached_property
    def overrides(self) -> capabilities.Overrides:
        return capabilities.overrides(self.charger)

    def session_on(self, connector_id: int | None) -> Session | None:
        return next((each for each in self.active if connector_id and each.connector_id == connector_id), None)

    def grants_on(self, connector: Connector) -> list[Grant]:
        return self.batch.grants[self.charger.id, connector.id]

    def replan(self, trigger: str) -> None:
        changes.replan(self.db, self.charger.site_id, trigger)

    def redispatch(self) -> None:
        changes.redispatch(self.db, self.charger.site_id)

    def publish(self, kind: changes.Kind, at: datetime, data: dict[str, Any]) -> None:
        changes.publish(self.db, kind, at, self.charger.site_id, self.charger.id, data)

    def card(self, id_tag: str) -> Card:
        """Also puts it on the receipt."""
        self.receipt.card = tokens.card(self.db, id_tag, self.now)
        return self.receipt.card

    def deviation(self, how: str) -> None:
        self.charger.deviations += 1
        self.charger.last_deviation = how

    def connector(self, connector_id: int | None) -> Connector | None:
        """A connector that the operator did not list can still draw, so it is added, rated like its largest sibling."""
        if connector_id is None or not 1 <= connector_id <= _MOST_CONNECTORS:
            return None
        if known := self.charger.connector(connector_id):
            return known
        like = max(self.charger.connectors, key=lambda each: (each.max_kw or 0, (each.max_amps or 0) * each.phases))
        copied = ("kind", "max_amps", "max_kw", "min_amps", "phases", "line_to_line")
        found = Connector(id=connector_id, discovered=True, **{name: getattr(like, name) for name in copied})
        self.charger.connectors.append(found)
        self.replan("wiring")
        return found

    def is_live(self, at: datetime) -> bool:
        """Whether a reading says anything of now, or is being replayed."""
        return self.now - at <= _LIVE

    def believed(self, stamp: Stamp) -> datetime | None:
        """The time that a charger means, if it gave one that could be true."""
        time = stamp.time
        if time is None or not 2010 <= time.year < 2200:
            return None
        if time.tzinfo is None:
            zones = [self.overrides.timezone] if self.overrides.timezone else ["UTC", self.charger.site.timezone]
            time = min((time.replace(tzinfo=ZoneInfo(zone)) for zone in zones), key=lambda each: abs(each - self.now))
        return time.astimezone(UTC)

    def when(self, stamp: Stamp) -> datetime:
        """When something happened: by the charger's clock, but never later than we heard of it."""
        time = self.believed(stamp)
        if time is None:
            return self.now
        if capabilities.clock_is_off(self.charger):
            # It may have been set right since we measured it.
            corrected = time + timedelta(seconds=self.charger.clock_offset_seconds or 0)
            time = min(time, corrected, key=lambda each: abs(each - self.now))
        return min(time, self.now)
