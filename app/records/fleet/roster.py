"""When a vehicle leaves, and with how much: by weekday, with dated exceptions, all on the site's own clock."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from app.core.values import Body, Percent
from app.records.tariffs.tariff import DAYS, AnyCaseDay, ClockTime

CalendarDay = Annotated[date, Field(ge=date(2000, 1, 1), lt=date(2200, 1, 1))]

_LOOKS_DAYS = 370
_DAY = timedelta(days=1)


class Trip(Body):
    """With neither `energy_kwh` nor `target_soc_percent`, it leaves full."""

    energy_kwh: float | None = Field(None, ge=0, le=10_000)
    """To be put in before it leaves, at the charger's meter."""
    target_soc_percent: Percent | None = None
    back_at: ClockTime | None = None
    """When it is usually plugged in again after this trip."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.energy_kwh is not None and self.target_soc_percent is not None:
            raise ValueError("give either energy_kwh or target_soc_percent")
        return self


class WeeklyTrip(Trip):
    days: list[AnyCaseDay] = Field(list(DAYS), min_length=1, max_length=7)
    at: ClockTime


class DatedTrip(Trip):
    """On its dates, it takes the place of all the weekly departures."""

    date: CalendarDay
    until: CalendarDay | None = None
    """The last of its dates, if there are several."""
    at: ClockTime | None = None
    """With none, the vehicle stays in."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.until is not None and self.until < self.date:
            raise ValueError("until is before date")
        if self.at is None and (self.energy_kwh, self.target_soc_percent, self.back_at) != (None, None, None):
            raise ValueError("give at, the time that it leaves; or give only the date, for a day that it stays in")
        return self

    def covers(self, day: CalendarDay) -> bool:
        return self.date <= day <= (self.until or self.date)


@dataclass(frozen=True)
class Departure:
    at: datetime
    trip: Trip
    back_at: datetime | None


class Roster(Body):
    departures: list[WeeklyTrip] = Field([], max_length=50)
    exceptions: list[DatedTrip] = Field([], max_length=400)

    @model_validator(mode="after")
    def _leaves_once_at_a_time(self) -> Self:
        seen = set()
        for day, at in ((day, each.at) for each in self.departures for day in set(each.days)):
            if (day, at) in seen:
                raise ValueError(f"it leaves twice on {day} at {at}")
            seen.add((day, at))
        return self

    def next_after(self, instant: datetime, zone: ZoneInfo) -> Departure | None:
        """None if there is none within a year."""
        # A departure at 24:00 belongs to the day before.
        for departures in self._by_day(instant.astimezone(zone).date() - _DAY, _DAY, zone):
            if later := [each for each in departures if each.at > instant]:
                return min(later, key=lambda each: each.at)
        return None

    def last_by(self, instant: datetime, zone: ZoneInfo) -> Departure | None:
        for departures in self._by_day(instant.astimezone(zone).date(), -_DAY, zone):
            if earlier := [each for each in departures if each.at <= instant]:
                return max(earlier, key=lambda each: each.at)
        return None

    def stays_in(self, day: date) -> bool:
        """Whether an exception says so."""
        dated = [each for each in self.exceptions if each.covers(day)]
        return bool(dated) and all(each.at is None for each in dated)

    def _by_day(self, day: date, step: timedelta, zone: ZoneInfo) -> Iterator[list[Departure]]:
        known = self._known_days
        for _ in range(_LOOKS_DAYS if self.departures or self.exceptions else 0):
            if (day, zone) not in known:
                trips: Sequence[DatedTrip | WeeklyTrip] = [each for each in self.exceptions if each.covers(day)]
                trips = trips or [each for each in self.departures if DAYS[day.weekday()] in each.days]
                known[day, zone] = [_departure(day, trip.at, trip, zone) for trip in trips if trip.at is not None]
            yield known[day, zone]
            day += step

    @cached_property
    def _known_days(self) -> dict[tuple[date, ZoneInfo], list[Departure]]:
        return {}


def _departure(day: date, at: str, trip: Trip, zone: ZoneInfo) -> Departure:
    back_at = None
    if trip.back_at is not None:
        back_at = _instant(day + _DAY if trip.back_at <= at else day, trip.back_at, zone)
    return Departure(_instant(day, at, zone), trip, back_at)


def _instant(day: date, at: str, zone: ZoneInfo) -> datetime:
    """As calendars have it: a time that the clock shows twice is the first, and one that it skips moves with it."""
    on_the_clock = datetime.combine(day, time(), zone) + timedelta(hours=int(at[:2]), minutes=int(at[3:]))
    return on_the_clock.astimezone(UTC)
