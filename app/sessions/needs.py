"""How much a car needs and by when, from the best source that says."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from itertools import tee
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator
from sqlalchemy import select

from app.clock import moment
from app.db import Db
from app.errors import InvalidError
from app.models import Session, Site, Token
from app.sessions.batteries import BatteryTerms, StatedBattery
from app.sessions.history import History, load_visits
from app.sessions.learning import LATEST_OF_DRIVER, LATEST_OF_SITE, Guess, predict
from app.values import Body, Moment, Percent, Priority
from optimizer.battery import EFFICIENCY
from optimizer.problem import energy_for_charge

Source = Literal["api", "car", "driver", "token", "learned", "site"]

USUAL_ENERGY_KWH = 20.0
USUAL_STAY_HOURS = 4.0


class _Energy(Body):
    energy_kwh: float | None = Field(None, ge=0, le=10_000)
    """For the whole session, at the charger's meter."""
    battery_kwh: float | None = Field(None, gt=0, le=10_000)
    soc_percent: Percent | None = None
    target_soc_percent: Percent | None = None
    """100 unless given."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        by_charge = self.soc_percent is not None or self.target_soc_percent is not None
        # Discharge and a taper have to know the state of charge, however the need is given.
        is_only_a_state = self.target_soc_percent is None and (
            any(getattr(self, name, None) for name in ("discharge", "taper"))
        )
        if by_charge and self.energy_kwh is not None and not is_only_a_state:
            raise ValueError("give either energy_kwh, or soc_percent with battery_kwh")
        if by_charge and self.battery_kwh is None:
            raise ValueError("a state of charge needs battery_kwh")
        return self

    def whole_kwh(
        self, soc_percent: float | None, delivered_kwh: float, efficiency: float = EFFICIENCY
    ) -> float | None:
        """`soc_percent` is the charge now, after `delivered_kwh` of this session."""
        if self.energy_kwh is not None or self.battery_kwh is None or soc_percent is None:
            return self.energy_kwh
        target = 100 if self.target_soc_percent is None else self.target_soc_percent
        return max(0.0, delivered_kwh + energy_for_charge(self.battery_kwh, soc_percent, target, efficiency))


class NeedBody(BatteryTerms, _Energy):
    """What is left out comes from the next source: the car, the token, past sessions, then the site."""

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

    def stated(self, session: Session, now: datetime) -> "Stated":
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


class DefaultNeed(_Energy):
    """A guess for cars that say nothing. `soc_percent` is the charge on arrival, used unless the charger reports it."""

    stay_hours: float | None = Field(None, gt=0, le=24 * 365)
    leave_at: time | None = None
    """The next time that the site's clock shows this."""

    @model_validator(mode="after")
    def _one_departure(self) -> Self:
        if self.stay_hours is not None and self.leave_at is not None:
            raise ValueError("give either stay_hours or leave_at")
        if self.leave_at is not None and self.leave_at.tzinfo is not None:
            raise ValueError("leave_at is in the site's own time; leave the offset out")
        return self

    def stated(self, session: Session, zone: ZoneInfo) -> "Stated":
        departure = None
        if self.stay_hours is not None:
            departure = session.started_at + timedelta(hours=self.stay_hours)
        elif self.leave_at is not None:
            arrival = session.started_at.astimezone(zone)
            day = arrival.date() + timedelta(days=arrival.time() >= self.leave_at)
            departure = datetime.combine(day, self.leave_at, zone).astimezone(UTC)
        if session.soc_percent is None:
            return Stated(energy_kwh=self.whole_kwh(self.soc_percent, 0), departure=departure)
        return Stated(energy_kwh=self.whole_kwh(session.soc_percent, session.net_kwh), departure=departure)


class Stated(Body):
    """What one source says, as it is stored with the session."""

    energy_kwh: float | None = None
    departure: datetime | None = None
    most_energy_kwh: float | None = None
    earliest_departure: datetime | None = None
    battery_kwh: float | None = None
    min_amps: float | None = None
    max_amps: float | None = None
    max_kw: float | None = None
    max_periods: int | None = None
    by_driver: bool | None = None
    """It was set on the driver page."""
    battery: StatedBattery | None = None
    max_discharge_kw: float | None = None
    floor_kwh: float | None = None
    """The car's own floor, as the session's net energy there."""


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
        is_stated = {self.energy_source, self.departure_source} <= {"api", "car", "driver"}
        return bool(self.battery and self.battery.discharge and is_stated)

    @property
    def is_guess(self) -> bool:
        return self.energy_source not in ("api", "car")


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
        history = History(visits, ZoneInfo(site.timezone))
        guess = predict(history, session.id_tag, session.started_at.timestamp(), site.need_quantile, said)
    need: dict[str, object] = {}
    if not stated or said.energy_kwh is not None:
        amounts = {"energy_kwh": guess.energy_kwh if said.energy_kwh != 0 else 0.0, "most_energy_kwh": guess.most_kwh}
        need |= {name: round(kwh, 3) for name, kwh in amounts.items() if kwh is not None}
    if not stated or said.departure:
        times = {"departure": guess.departure, "earliest_departure": guess.earliest_departure}
        need |= {name: moment(int(seconds)).isoformat() for name, seconds in times.items() if seconds}
    return need


def load_policies(db: Db, site: Site, sessions: Sequence[Session]) -> dict[int, Policy]:
    keys = {session.id_tag.lower() for session in sessions if session.id_tag}
    tokens = {token.key: token for token in db.scalars(select(Token).where(Token.key.in_(keys)))} if keys else {}
    return {session.id: policy(session, tokens.get((session.id_tag or "").lower()), site) for session in sessions}


def _sources(session: Session, car: Stated, token: Token | None, site: Site) -> Iterator[tuple[Source, Stated]]:
    """The best first."""
    if session.api_need and session.corrected_need is None:
        told = Stated.model_validate(session.api_need)
        yield "driver" if told.by_driver else "api", told
    yield "car", car
    if session.corrected_need:
        yield "driver", Stated.model_validate(session.corrected_need)
    if token and token.default_need:
        yield "token", DefaultNeed.model_validate(token.default_need).stated(session, ZoneInfo(site.timezone))
    if session.learned_need:
        yield "learned", Stated.model_validate(session.learned_need)
    if site.default_need:
        yield "site", DefaultNeed.model_validate(site.default_need).stated(session, ZoneInfo(site.timezone))
    yield "site", Stated(energy_kwh=USUAL_ENERGY_KWH, departure=session.started_at + timedelta(hours=USUAL_STAY_HOURS))


def policy(session: Session, token: Token | None, site: Site) -> Policy:
    car = Stated.model_validate(session.car_need) if session.car_need else _NOTHING_SAID
    for_energy, for_departure = tee(_sources(session, car, token, site))
    energy_source, energy_kwh, on_energy = next(
        (name, said.energy_kwh, said) for name, said in for_energy if said.energy_kwh is not None
    )
    departure_source, departure, on_departure = next(
        (name, said.departure, said) for name, said in for_departure if said.departure is not None
    )
    never_pause = [session.never_pause, token.never_pause if token else None, site.never_pause]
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
        priority=session.priority if session.priority is not None else token.priority if token else 0,
        never_pause=next(choice for choice in never_pause if choice is not None),
        car=car,
    )
