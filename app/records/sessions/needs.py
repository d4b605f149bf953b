"""A session's need: how much energy its car wants and by when, from the best source that says."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import tee
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import model_validator
from sqlalchemy import select

from app.core.clock import moment
from app.core.errors import InvalidError
from app.core.values import Body, Moment, Priority
from app.records.access import token_sites
from app.records.fleet import duties
from app.records.fleet.duties import Duty
from app.records.needs.batteries import BatteryTerms, StatedBattery
from app.records.needs.defaults import USUAL_ENERGY_KWH, USUAL_STAY_HOURS, DefaultNeed, NeededEnergy
from app.records.needs.priors import PRIORS
from app.records.needs.stated import Stated
from app.records.sessions.history import History, load_visits
from app.records.sessions.learning import LATEST_OF_DRIVER, LATEST_OF_SITE, Guess, by_prior, predict
from app.records.sessions.unfilled import with_needs_estimated
from app.store.db import Db, among
from app.store.models import Session, Site, StoredPlan, Token

Source = Literal["api", "car", "driver", "vehicle", "token", "learned", "site"]


class NeedBody(BatteryTerms, NeededEnergy):
    """What is left out comes from the next source: the car, its roster, the token, past sessions, then the site."""

    departure: Moment | None = None
    priority: Priority | None = None
    never_pause: bool | None = None
    estimate: bool = False
    """The driver's own guess. It is corrected by how earlier ones turned out, and the car may take more."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not self.model_dump(exclude_defaults=True):
            raise ValueError("give energy_kwh, departure or both")
        if self.discharge and self.estimate:
            raise ValueError("discharge needs a departure that can be relied on, and not an estimate")
        if max(self.min_soc_percent * self.discharge, self.target_soc_percent or 0) > self.max_soc_percent:
            raise ValueError("max_soc_percent is under min_soc_percent or the target")
        return self

    def stated(self, session: Session, now: datetime) -> Stated:
        if self.departure is not None and self.departure <= now:
            raise InvalidError(f"{self.departure:%Y-%m-%dT%H:%M:%SZ} is in the past", "departure")
        soc_percent = session.soc_percent if self.soc_percent is None else self.soc_percent
        energy_kwh = self.whole_kwh(soc_percent, session.net_kwh, self.charge_efficiency)
        if energy_kwh is None and self.battery_kwh is not None:
            raise InvalidError("is needed with battery_kwh, as the charger has not reported it", "soc_percent")
        battery = self._battery(session, soc_percent) if self.discharge or self.taper else None
        return Stated(energy_kwh=energy_kwh, departure=self.departure, battery_kwh=self.battery_kwh, battery=battery)

    def _battery(self, session: Session, soc_percent: float | None) -> StatedBattery:
        reported, purpose = session.car_need or {}, "discharge" if self.discharge else "a taper"
        battery_kwh: Any = self.battery_kwh or reported.get("battery_kwh")
        wanted: dict[str, Any] = {"battery_kwh": battery_kwh, "soc_percent": soc_percent}
        if self.discharge:
            wanted["departure"] = self.departure or reported.get("departure")
        for field, value in wanted.items():
            if value is None:
                raise InvalidError(f"is needed for {purpose}, as the car has not reported it", field)
        start_soc_percent = wanted["soc_percent"] - session.net_kwh * self.charge_efficiency / battery_kwh * 100
        terms = self.model_dump(include=set(BatteryTerms.model_fields))
        return StatedBattery(battery_kwh=battery_kwh, start_soc_percent=start_soc_percent, **terms)


_NOTHING_SAID = Stated()


class Need(Body):
    energy_kwh: float
    energy_source: Source
    departure: datetime
    departure_source: Source
    most_energy_kwh: float | None = None
    earliest_departure: datetime | None = None
    """For a learned need: still more cautious values, provided for where that does not raise the billed peak."""
    battery: StatedBattery | None = None

    @property
    def may_discharge(self) -> bool:
        """A guess is no ground on which to take energy out of a car."""
        is_stated = {self.energy_source, self.departure_source} <= {"api", "car", "driver", "vehicle"}
        return bool(self.battery and self.battery.discharge and is_stated)

    @property
    def is_guess(self) -> bool:
        return self.energy_source not in ("api", "car", "vehicle")


@dataclass(frozen=True)
class Policy:
    """Everything that says how one session is to be treated."""

    need: Need
    priority: int
    never_pause: bool
    car: Stated


def learn(db: Db, site: Site, session: Session, stated: Stated | None = None) -> dict[str, object]:
    """What past sessions suggest for this one, or for the parts that its driver has stated, as it is stored."""
    said = Guess(stated.energy_kwh, stated.departure.timestamp() if stated.departure else None) if stated else Guess()
    guess = said
    if site.need_quantile is not None:
        visits = load_visits(db, site, None, latest=LATEST_OF_SITE)
        if session.id_tag and len(visits) == LATEST_OF_SITE:
            older = moment(visits[-1].arrival)
            visits += load_visits(db, site, None, older, latest=LATEST_OF_DRIVER, id_tag=session.id_tag)
        zone, prior = ZoneInfo(site.timezone), PRIORS.get(site.usage or "")
        history = History(with_needs_estimated(visits, prior), zone)
        guess = predict(history, session.id_tag, session.started_at.timestamp(), site.need_quantile, said)
        if prior and not stated and guess == Guess():
            guess = by_prior(prior, session.started_at.astimezone(zone), site.need_quantile)
    need: dict[str, object] = {}
    if not stated or said.energy_kwh is not None:
        amounts = {"energy_kwh": guess.energy_kwh if said.energy_kwh != 0 else 0.0, "most_energy_kwh": guess.most_kwh}
        need |= {name: round(kwh, 3) for name, kwh in amounts.items() if kwh is not None}
    if not stated or said.departure:
        times = {"departure": guess.departure, "earliest_departure": guess.earliest_departure}
        need |= {name: moment(int(seconds)).isoformat() for name, seconds in times.items() if seconds}
    return need


def load_policies(db: Db, site: Site, sessions: Sequence[Session], now: datetime | None = None) -> dict[int, Policy]:
    """A vehicle's departure moves on with time. With no `now`, it is the one that the latest plan works to."""
    tokens, vehicles = load_tokens(db, site, sessions), duties.by_tag(db, site.id, _keys(sessions))
    if vehicles and now is None:
        latest = select(StoredPlan.created_at).filter_by(site_id=site.id).order_by(StoredPlan.revision.desc())
        now = db.scalar(latest.limit(1))
    policies = {}
    for session in sessions:
        key = (session.id_tag or "").lower()
        duty = Duty(vehicles[key], ZoneInfo(site.timezone), now or session.created_at) if key in vehicles else None
        policies[session.id] = policy(session, tokens.get(key), site, duty)
    return policies


def load_tokens(db: Db, site: Site, sessions: Sequence[Session]) -> dict[str, Token]:
    """By tag, in lower case."""
    keys = _keys(sessions)
    held = select(Token).where(among(Token.key, keys), token_sites.holds_at(site.id))
    return {token.key: token for token in db.scalars(held)} if keys else {}


def _keys(sessions: Sequence[Session]) -> set[str]:
    return {session.id_tag.lower() for session in sessions if session.id_tag}


def _sources(
    session: Session, car: Stated, token: Token | None, site: Site, duty: Duty | None
) -> Iterator[tuple[Source, Stated]]:
    """The best first."""
    if session.api_need and session.corrected_need is None:
        told = Stated.model_validate(session.api_need)
        yield "driver" if told.by_driver else "api", told
    rostered = duty.stated(session) if duty else _NOTHING_SAID
    if rostered.departure and car.departure and rostered.departure < car.departure:
        # The car knows its battery best, and the roster knows best when it is wanted.
        yield "vehicle", Stated(departure=rostered.departure)
    yield "car", car
    if session.corrected_need:
        yield "driver", Stated.model_validate(session.corrected_need)
    yield "vehicle", rostered
    if token and token.default_need:
        yield "token", DefaultNeed.model_validate(token.default_need).stated(session, ZoneInfo(site.timezone))
    if session.learned_need:
        yield "learned", Stated.model_validate(session.learned_need)
    if site.default_need:
        yield "site", DefaultNeed.model_validate(site.default_need).stated(session, ZoneInfo(site.timezone))
    yield "site", Stated(energy_kwh=USUAL_ENERGY_KWH, departure=session.started_at + timedelta(hours=USUAL_STAY_HOURS))


def policy(session: Session, token: Token | None, site: Site, duty: Duty | None = None) -> Policy:
    car = Stated.model_validate(session.car_need) if session.car_need else _NOTHING_SAID
    for_energy, for_departure = tee(_sources(session, car, token, site, duty))
    energy_source, energy_kwh, on_energy = next(
        (name, said.energy_kwh, said) for name, said in for_energy if said.energy_kwh is not None
    )
    departure_source, departure, on_departure = next(
        (name, said.departure, said) for name, said in for_departure if said.departure is not None
    )
    sayers = [each for each in (session, duty.vehicle if duty else None, token) if each is not None]
    return Policy(
        Need(
            energy_kwh=energy_kwh,
            energy_source=energy_source,
            departure=departure,
            departure_source=departure_source,
            most_energy_kwh=on_energy.most_energy_kwh,
            earliest_departure=on_departure.earliest_departure,
            battery=(session.api_need or {}).get("battery"),
        ),
        priority=next((each.priority for each in sayers if each.priority is not None), 0),
        never_pause=next((each.never_pause for each in sayers if each.never_pause is not None), site.never_pause),
        car=duty.within_limits(car) if duty else car,
    )
