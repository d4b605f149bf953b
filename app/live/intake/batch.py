"""A batch of chargers' reports that are stored in one transaction, and the rows that they share."""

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

from app.live.control import books
from app.live.control.accounts import Place, load_grants
from app.live.control.grants import Grant, Outcome
from app.live.intake import charger_events
from app.live.intake.charger_events import Receipt, Report, Stamp
from app.live.intake.plain import PlainChargers
from app.records.access import tokens
from app.records.access.tokens import Card
from app.records.chargers import capabilities
from app.records.fleet import seen_tags
from app.records.sessions import closing, stages
from app.records.sites.demand import Tally
from app.store import on_commit
from app.store.db import Db, among, insert_many
from app.store.models import Charger, Connector, Reading, Session

LOOKBACK = timedelta(minutes=20)
"""How far back a reading is compared with what was granted."""

_LIVE = timedelta(minutes=2)
_MOST_CONNECTORS = 64
_READINGS_AT_ONCE = 500
_STARTS_WITHIN = timedelta(seconds=20)
_PLAIN_EVENTS = (charger_events.Heard, charger_events.Disconnected, charger_events.Connected, charger_events.Deviated)


def digest(*parts: object) -> int:
    return int.from_bytes(
        hashlib.blake2b("\0".join(map(str, parts)).encode(errors="replace"), digest_size=8).digest(), signed=True
    )


class Batch:
    def __init__(self, db: Db, reports: Sequence[Report]) -> None:
        self.db = db
        self._since, self._now = reports[0].received_at - LOOKBACK, reports[-1].received_at
        # Their lock keeps two gateways from both storing a report that a charger repeats as it moves between them.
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
        self.news: dict[tuple[Session, on_commit.Kind], None] = {}
        """What is to be said of sessions once their readings are stored."""
        self.recounts: dict[Session, None] = {}
        """The sessions whose energy is then to be worked out again."""
        self.settled: list[Session] = []
        self._answers: list[books.Answer] = []
        self._answered: set[Charger] = set()
        self._doubted: set[Charger] = set()

    def _is_plain(self, report: Report) -> bool:
        """Whether it can only change fields of its charger, and of connectors and sessions that there are already."""
        charger = self.chargers[report.charger_id]
        for event in report.events:
            if isinstance(event, charger_events.SessionReported):
                named = [each for each in self.active[charger.id] if each.reference == event.reference]
                seats = [each.connector_id for each in named] if event.reference else [event.connector_id]
                connector = charger.connector(seats[0]) if len(seats) == 1 else None
                if connector is None or event.connector_id not in (None, connector.id):
                    return False
                if event.id_tag is not None or event.reservation is not None or event.remote_start is not None:
                    return False
                if not self._is_steady(charger, connector, on_status=event.at is None):
                    return False
            elif isinstance(event, charger_events.StatusChanged):
                may_end = event.status == "available" and self.active[charger.id]
                connector = charger.connector(event.connector_id)
                if event.connector_id is not None and (
                    may_end or not connector or not self._is_steady(charger, connector)
                ):
                    return False
            elif isinstance(event, charger_events.ProfileAnswered):
                if event.outcome == Outcome.REJECTED:
                    return False
            elif not isinstance(event, _PLAIN_EVENTS) or self.kept_waiting(charger, report.received_at):
                return False
        return True

    def _is_steady(self, charger: Charger, connector: Connector, *, on_status: bool = False) -> bool:
        """Whether no reading or status can open or end a session on it, short of Available."""
        session = next((each for each in self.active[charger.id] if each.connector_id == connector.id), None)
        if session is None:
            return not charger.is_free and connector.last_end in (None, "stopped")
        return not (on_status and stages.is_said_to_be_free(connector, session))

    def kept_waiting(self, charger: Charger, now: datetime) -> list[Connector]:
        """The connectors of a free charger that have had a car for a while, and no start."""
        taken = {each.connector_id for each in self.active[charger.id]}
        return [
            each
            for each in (charger.connectors if charger.is_free else ())
            if each.id not in taken
            and stages.stage(each, None) == stages.Stage.PLUGGED
            and now - (each.status_at or now) >= _STARTS_WITHIN
        ]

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
        for first in range(0, len(self.readings), _READINGS_AT_ONCE):
            some = self.readings[first : first + _READINGS_AT_ONCE]
            self.db.connection().execute(*insert_many(Reading, some, Insert.on_conflict_do_nothing))
        for session in dict.fromkeys((*(each for each, _ in self.news), *self.recounts)):
            kinds = [kind for each, kind in self.news if each is session]
            charger, again = self.chargers[session.charger_id], session in self.recounts
            closing.settle(self.db, session, kinds, charger, self._now, self.demand, again=again)
            self.settled.append(session)
        self.db.flush()
        self._plain.save()
        self.demand.save(self.db)


@dataclass
class Intake:
    """One report being stored."""

    batch: Batch
    charger: Charger
    now: datetime
    in_real_time: bool
    receipt: Receipt = field(default_factory=Receipt)
    old_grants: tuple[datetime, dict[Place, list[Grant]]] | None = None
    """The grants from a time before `LOOKBACK` on, once a reading has needed them."""
    typed: dict[str, str] = field(default_factory=dict, repr=False)
    """The PINs in this report, by alias."""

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
        on_commit.replan(self.db, self.charger.site_id, trigger)

    def redispatch(self) -> None:
        on_commit.redispatch(self.db, self.charger.site_id)

    def suspect(self) -> None:
        on_commit.suspect(self.db, self.charger.site_id)

    def has_booted_since(self, time: datetime) -> bool:
        return self.charger.booted_at is not None and self.charger.booted_at > time

    def publish(self, kind: on_commit.Kind, at: datetime, data: dict[str, Any]) -> None:
        on_commit.publish(self.db, kind, at, self.charger.site_id, self.charger.id, data)

    def card(self, id_tag: str) -> Card:
        """Also puts it on the receipt."""
        charger = self.charger
        self.receipt.card = tokens.card(self.db, id_tag, self.now, is_free=charger.is_free, site_id=charger.site_id)
        if charger.is_free or self.receipt.card.status != "accepted":
            seen_tags.note(self.db, charger, id_tag, self.receipt.card.status, self.now, self.typed.get(id_tag))
        return self.receipt.card

    def deviation(self, how: str) -> None:
        self.charger.deviations += 1
        self.charger.last_deviation = how

    def connector(self, connector_id: int | None, *, by_status: bool = False) -> Connector | None:
        """A connector that the operator did not list can still draw, so it is added, rated like its largest sibling.

        It is unproven until it shows a car. A status alone adds none beyond the number that the charger says it has.
        """
        if connector_id is None or not 1 <= connector_id <= _MOST_CONNECTORS:
            return None
        if known := self.charger.connector(connector_id):
            return known
        if by_status and connector_id > (self.charger.reported.get("connectors") or _MOST_CONNECTORS):
            self.deviation(f"it reported connector {connector_id}, and has only {self.charger.reported['connectors']}")
            return None
        like = max(self.charger.connectors, key=lambda each: (each.max_kw or 0, (each.max_amps or 0) * each.phases))
        copied = ("kind", "max_amps", "max_kw", "min_amps", "phases", "line_to_line")
        found = Connector(
            id=connector_id, discovered=True, unproven=True, **{name: getattr(like, name) for name in copied}
        )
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
