"""How much a car needs and by when, from the best source that says."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator
from sqlalchemy import select

from app.clock import moment
from app.db import Db
from app.errors import InvalidError
from app.models import Session, Site, Token
from app.sessions.history import History, load_visits
from app.sessions.learning import LATEST_OF_DRIVER, LATEST_OF_SITE, Guess, predict
from app.values import Body, Moment, Percent, Priority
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
        if by_charge and self.energy_kwh is not None:
            raise ValueError("give either energy_kwh, or soc_percent with battery_kwh")
        if by_charge and self.battery_kwh is None:
            raise ValueError("a state of charge needs battery_kwh")
        return self

    def whole_kwh(self, soc_percent: float | None, delivered_kwh: float) -> float | None:
        """`soc_percent` is the charge now, after `delivered_kwh` of this session."""
        if self.energy_kwh is not None or self.battery_kwh is None or soc_percent is None:
            return self.energy_kwh
        target = 100 if self.target_soc_percent is None else self.target_soc_percent
        return delivered_kwh + energy_for_charge(self.battery_kwh, soc_percent, target)


class NeedBody(_Energy):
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
        return self

    def stated(self, session: Session, now: datetime) -> "Stated":
        if self.departure is not None and self.departure <= now:
            raise InvalidError(f"{self.departure:%Y-%m-%dT%H:%M:%SZ} is in the past", "departure")
        soc_percent = session.soc_percent if self.soc_percent is None else self.soc_percent
        energy_kwh = self.whole_kwh(soc_percent, session.energy_kwh)
        if energy_kwh is None and self.battery_kwh is not None:
            raise InvalidError("is needed with battery_kwh, as the charger has not reported it", "soc_percent")
        return Stated(energy_kwh=energy_kwh, departure=self.departure, battery_kwh=self.battery_kwh)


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
        return Stated(energy_kwh=self.whole_kwh(session.soc_percent, session.energy_kwh), departure=departure)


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


class Need(Body):
    energy_kwh: float
    energy_source: Source
    departure: datetime
    departure_source: Source
    most_energy_kwh: float | None = None
    earliest_departure: datetime | None = None
    """For a learned need: still more cautious values, provided for where that does not raise the billed peak."""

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


def policy(session: Session, token: Token | None, site: Site) -> Policy:
    zone, car = ZoneInfo(site.timezone), Stated.model_validate(session.car_need or {})
    usual = Stated(energy_kwh=USUAL_ENERGY_KWH, departure=session.started_at + timedelta(hours=USUAL_STAY_HOURS))
    told = Stated.model_validate((session.corrected_need is None and session.api_need) or {})
    sources: list[tuple[Source, Stated]] = [
        ("driver" if told.by_driver else "api", told),
        ("car", car),
        ("driver", Stated.model_validate(session.corrected_need or {})),
        ("token", DefaultNeed.model_validate((token and token.default_need) or {}).stated(session, zone)),
        ("learned", Stated.model_validate(session.learned_need or {})),
        ("site", DefaultNeed.model_validate(site.default_need).stated(session, zone)),
        ("site", usual),
    ]
    energy_source, energy_kwh, on_energy = next(
        (name, said.energy_kwh, said) for name, said in sources if said.energy_kwh is not None
    )
    departure_source, departure, on_departure = next(
        (name, said.departure, said) for name, said in sources if said.departure is not None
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
        ),
        priority=session.priority if session.priority is not None else token.priority if token else 0,
        never_pause=next(choice for choice in never_pause if choice is not None),
        car=car,
    )
