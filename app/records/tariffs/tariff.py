"""A tariff: time-of-use rates in the site's own time, and a demand charge."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from functools import cache, partial
from itertools import product
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from app.core.slices import sliced
from app.core.steps import Steps
from app.core.values import Body, Text
from app.records.tariffs.urdb import from_urdb, is_urdb

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
BillingPeriod = Literal["day", "week", "month"]
DAYS: tuple[Day, ...] = get_args(Day)
MINUTES_A_DAY = 24 * 60

_NONE = -1
_FINEST_MONEY = Decimal("1e-20")


def _clock_time(text: str) -> str:
    hours, _, minutes = text.removesuffix(":00").partition(":") if text.count(":") == 2 else text.partition(":")
    readable = text.isascii() and hours.isdigit() and len(hours) <= 2 and minutes.isdigit() and len(minutes) == 2
    if not readable or int(minutes) > 59 or int(hours) * 60 + int(minutes) > MINUTES_A_DAY:
        raise ValueError(f"{text[:40]!r} is not a time of day; write it as HH:MM, from 00:00 to 24:00")
    return f"{int(hours):02}:{minutes}"


def _minute(text: str) -> int:
    return int(text[:2]) * 60 + int(text[3:])


def _not_too_fine(amount: Decimal) -> Decimal:
    """Postgres refuses a number with thousands of decimals."""
    return amount.quantize(_FINEST_MONEY) if int(amount.as_tuple().exponent) < _FINEST_MONEY.adjusted() else amount


ClockTime = Annotated[str, AfterValidator(_clock_time)]
Money = Annotated[
    Decimal,
    Field(ge=-(10**6), le=10**6),
    AfterValidator(_not_too_fine),
    PlainSerializer(float, return_type=float, when_used="json"),
]
AnyCaseDay = Annotated[Day, BeforeValidator(lambda day: day.strip().lower() if isinstance(day, str) else day)]


class Window(Body):
    """Each condition is tested on the local date and time of the instant itself; one left out always holds."""

    months: list[Annotated[int, Field(ge=1, le=12)]] | None = Field(None, min_length=1, max_length=12)
    days: list[AnyCaseDay] | None = Field(None, min_length=1, max_length=7)
    start: ClockTime = Field("00:00", alias="from")
    end: ClockTime = Field("24:00", alias="to")
    """Exclusive. If it is not after `from`, the window runs across midnight."""

    def is_on(self, month: int, day: Day) -> bool:
        return (not self.months or month in self.months) and (not self.days or day in self.days)

    def covers(self, month: int, day: Day, minute: int) -> bool:
        if not self.is_on(month, day):
            return False
        start, end = _minute(self.start), _minute(self.end)
        return start <= minute < end if start < end else minute >= start or minute < end

    @property
    def edges(self) -> set[int]:
        return {_minute(self.start) % MINUTES_A_DAY, _minute(self.end) % MINUTES_A_DAY}


class Rate(Window):
    price_per_kwh: Money


class WindowedCharge(Body):
    """A demand charge on the highest quarter-hour mean within some windows of the billing period."""

    price_per_kw: Annotated[Money, Field(ge=0)]
    windows: list[Window] = Field(min_length=1, max_length=100)


class Tariff(Body):
    """A tariff from the OpenEI Utility Rate Database is taken as it is, and turned into this."""

    name: Text | None = None
    currency: str | None = Field(None, pattern="^[A-Za-z]{3}$")
    billing_period: BillingPeriod = "month"
    demand_charge_per_kw: Annotated[Money, Field(ge=0)] = Decimal(0)
    """On the period's highest mean load over a quarter of an hour."""
    demand_charges: list[WindowedCharge] = Field([], max_length=24)
    """Each is charged on top of `demand_charge_per_kw`."""
    export_price_per_kwh: Money | None = None
    """What a kWh sent to the grid earns."""
    export_price_factor: float = Field(0, ge=0, le=10)
    """It also earns this part of the price at the time. 1 is net metering."""
    rates: list[Rate] = Field(min_length=1, max_length=600)
    """The first that matches applies."""
    price_forecast: Literal["rates", "last-day"] = "rates"
    """What is planned on where uploaded prices run out: the rates, or the latest day's prices over again."""
    not_modelled: list[Text] = Field([], max_length=200)
    """The parts of an imported tariff that are neither planned for nor in any cost."""

    @model_validator(mode="before")
    @classmethod
    def _from_urdb(cls, document: Any) -> Any:
        return from_urdb(document) if is_urdb(document) else document

    @model_validator(mode="after")
    def _has_no_gap(self) -> Self:
        if any(not (rate.months or rate.days) and len(rate.edges) == 1 for rate in self.rates):
            return self
        for month, day in product(range(1, 13), DAYS):
            if (gaps := np.flatnonzero(_first_open(self.rates, month, day) == _NONE)).size:
                raise ValueError(
                    f"rates: none covers {day} {gaps[0] // 60:02}:{gaps[0] % 60:02} in month {month}; "
                    "end the list with a rate that has only price_per_kwh"
                )
        return self

    def _edges(self) -> list[int]:
        return sorted({0}.union(*(rate.edges for rate in self.rates)))

    def price_at(self, moment: datetime, zone: ZoneInfo) -> Decimal:
        when = _on_the_clock(moment, zone)
        return next(rate.price_per_kwh for rate in self.rates if rate.covers(*when))

    def prices(self, zone: ZoneInfo, start: datetime, end: datetime) -> Steps:
        times = _window_changes(self._edges(), zone, start, end)
        prices = [float(self.rates[at].price_per_kwh) for at in _first_open_at(self.rates, zone, [start, *times])]
        return Steps.of([moment.timestamp() for moment in times], prices)

    def export_price(self, price: float) -> float:
        flat = float(self.export_price_per_kwh or 0)
        return round(flat + self.export_price_factor * price, 9) if self.export_price_factor else flat


def _on_the_clock(moment: datetime, zone: ZoneInfo) -> tuple[int, Day, int]:
    local = moment.astimezone(zone)
    return local.month, DAYS[local.weekday()], local.hour * 60 + local.minute


def _first_open(windows: Sequence[Window], month: int, day: Day) -> NDArray[np.intp]:
    """For each minute of such a day, the index of the first window that covers it."""
    first = np.full(MINUTES_A_DAY, _NONE)
    for index, window in reversed(list(enumerate(windows))):
        if window.is_on(month, day):
            start, end = _minute(window.start), _minute(window.end)
            if start < end:
                first[start:end] = index
            else:
                first[start:] = first[:end] = index
    return first


def _first_open_at(windows: Sequence[Window], zone: ZoneInfo, moments: Sequence[datetime]) -> list[int]:
    on_a_day = cache(partial(_first_open, windows))
    clocks = (_on_the_clock(moment, zone) for moment in sliced(moments))
    return [int(on_a_day(month, day)[minute]) for month, day, minute in clocks]


def within(windows: Sequence[Window], zone: ZoneInfo, start: datetime, end: datetime) -> Steps:
    """1 while any of the windows is open, between these times."""
    times = _window_changes(sorted({0}.union(*(window.edges for window in windows))), zone, start, end)
    is_open = [at != _NONE for at in _first_open_at(windows, zone, [start, *times])]
    return Steps.of([moment.timestamp() for moment in times], is_open)


def _window_changes(minutes: list[int], zone: ZoneInfo, start: datetime, end: datetime) -> list[datetime]:
    """Every instant at which the local clock reaches one of these minutes of the day, or jumps."""
    moments = set()
    first, last = start.astimezone(zone).date(), end.astimezone(zone).date()
    for day in (first + timedelta(days) for days in sliced(range((last - first).days + 1))):
        for minute in minutes:
            local = datetime.combine(day, time(minute // 60, minute % 60), zone)
            moments |= {local.astimezone(UTC), local.replace(fold=1).astimezone(UTC)}
        begins = midnight(day, zone)
        if midnight(day + timedelta(1), zone) - begins != timedelta(1):
            moments |= {begins + timedelta(minutes=15 * quarter) for quarter in range(104)}
    return sorted(moment for moment in moments if start < moment < end)


def billing_period(kind: BillingPeriod, zone: ZoneInfo, moment: datetime) -> tuple[datetime, datetime]:
    """The start and the end of the period that holds this instant. Weeks start on Monday."""
    day = moment.astimezone(zone).date()
    if kind == "month":
        first = day.replace(day=1)
        following = (first + timedelta(31)).replace(day=1)
    else:
        first = day - timedelta(day.weekday() if kind == "week" else 0)
        following = first + timedelta(7 if kind == "week" else 1)
    return midnight(first, zone), midnight(following, zone)


def midnight(day: date, zone: ZoneInfo) -> datetime:
    return datetime.combine(day, time(), zone).astimezone(UTC)
