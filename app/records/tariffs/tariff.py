"""A tariff: time-of-use rates in the site's own time, and a demand charge."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from app.core.steps import Steps
from app.core.values import Body, Text
from app.records.tariffs.urdb import from_urdb, is_urdb

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
BillingPeriod = Literal["day", "week", "month"]
DAYS: tuple[Day, ...] = get_args(Day)
MINUTES_A_DAY = 24 * 60


def _clock_time(text: str) -> str:
    hours, _, minutes = text.removesuffix(":00").partition(":") if text.count(":") == 2 else text.partition(":")
    readable = text.isascii() and hours.isdigit() and len(hours) <= 2 and minutes.isdigit() and len(minutes) == 2
    if not readable or int(minutes) > 59 or int(hours) * 60 + int(minutes) > MINUTES_A_DAY:
        raise ValueError(f"{text!r} is not a time of day; write it as HH:MM, from 00:00 to 24:00")
    return f"{int(hours):02}:{minutes}"


def _minute(text: str) -> int:
    return int(text[:2]) * 60 + int(text[3:])


ClockTime = Annotated[str, AfterValidator(_clock_time)]
Money = Annotated[Decimal, Field(ge=-(10**6), le=10**6), PlainSerializer(float, return_type=float, when_used="json")]
AnyCaseDay = Annotated[Day, BeforeValidator(lambda day: day.strip().lower() if isinstance(day, str) else day)]


class Window(Body):
    """Each condition is tested on the local date and time of the instant itself; one left out always holds."""

    months: list[Annotated[int, Field(ge=1, le=12)]] | None = Field(None, min_length=1, max_length=12)
    days: list[AnyCaseDay] | None = Field(None, min_length=1, max_length=7)
    start: ClockTime = Field("00:00", alias="from")
    end: ClockTime = Field("24:00", alias="to")
    """Exclusive. If it is not after `from`, the window runs across midnight."""

    def covers(self, month: int, day: Day, minute: int) -> bool:
        if (self.months and month not in self.months) or (self.days and day not in self.days):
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
        for month in range(1, 13):
            for day in DAYS:
                for minute in self._edges():
                    if not any(rate.covers(month, day, minute) for rate in self.rates):
                        raise ValueError(
                            f"rates: none covers {day} {minute // 60:02}:{minute % 60:02} in month {month}; "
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
        prices = [float(self.price_at(moment, zone)) for moment in (start, *times)]
        return Steps.of([moment.timestamp() for moment in times], prices)

    def export_price(self, price: float) -> float:
        flat = float(self.export_price_per_kwh or 0)
        return round(flat + self.export_price_factor * price, 9) if self.export_price_factor else flat


def _on_the_clock(moment: datetime, zone: ZoneInfo) -> tuple[int, Day, int]:
    local = moment.astimezone(zone)
    return local.month, DAYS[local.weekday()], local.hour * 60 + local.minute


def within(windows: Sequence[Window], zone: ZoneInfo, start: datetime, end: datetime) -> Steps:
    """1 while any of the windows is open, between these times."""
    times = _window_changes(sorted({0}.union(*(window.edges for window in windows))), zone, start, end)
    clocks = [_on_the_clock(moment, zone) for moment in (start, *times)]
    is_open = [any(window.covers(*clock) for window in windows) for clock in clocks]
    return Steps.of([moment.timestamp() for moment in times], is_open)


def _window_changes(minutes: list[int], zone: ZoneInfo, start: datetime, end: datetime) -> list[datetime]:
    """Every instant at which the local clock reaches one of these minutes of the day, or jumps."""
    moments = set()
    first, last = start.astimezone(zone).date(), end.astimezone(zone).date()
    for day in (first + timedelta(days) for days in range((last - first).days + 1)):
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
