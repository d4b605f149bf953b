"""Demand charges: the periods they are billed over, where each peak stands, and what it comes to."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from math import inf
from statistics import fmean
from zoneinfo import ZoneInfo

import numpy as np

from app.core.clock import moment
from app.core.steps import Floats, Steps
from app.records.sites.demand import QUARTER_SECONDS, Metered
from app.records.tariffs.tariff import BillingPeriod, Tariff, Window, billing_period, within
from optimizer import DemandCharge

# How many earlier periods the predicted peak is the mean of.
_REMEMBERED: dict[BillingPeriod, int] = {"month": 3, "week": 4, "day": 14}

Period = tuple[int, int]


@dataclass(frozen=True)
class Peak:
    """One demand charge in one billing period."""

    price_per_kw: Decimal
    start: int
    end: int
    """Until when cars arrive in it, even where it runs on."""
    applies: Steps
    """1 at the times that count towards it."""
    so_far_kw: float
    predicted_kw: float
    due: int | None = None
    """When the period ends by the calendar, where that is after `end`."""

    @property
    def calendar_end(self) -> int:
        return self.end if self.due is None else self.due

    def on(self, edges: Floats) -> DemandCharge:
        slots = self.applies.sample((edges[:-1] + edges[1:]) / 2) > 0
        return DemandCharge(float(self.price_per_kw), slots, self.so_far_kw, self.predicted_kw)


class Billing:
    def __init__(
        self, tariff: Tariff | None, zone: ZoneInfo, last: tuple[float, float] | None = None, closes: float = inf
    ) -> None:
        """The period that holds the first of the `last` times runs on to the second, as a replay's last one does.

        No car arrives from the time that the account `closes`.
        """
        self._closes = closes
        self._kind, self._zone, self._last = tariff.billing_period if tariff else "month", zone, last
        self._charges: list[tuple[Decimal, Sequence[Window] | None]] = [
            (tariff.demand_charge_per_kw if tariff else Decimal(0), None)
        ]
        self._charges += [(charge.price_per_kw, charge.windows) for charge in (tariff.demand_charges if tariff else ())]
        self._applies: dict[tuple[int, Period], Steps] = {}
        self._quarters: dict[tuple[int, Period], Floats] = {}

    def period(self, time: float) -> Period:
        start, end = billing_period(self._kind, self._zone, moment(min(time, self._last[0]) if self._last else time))
        if self._last and end.timestamp() > self._last[0]:
            return int(start.timestamp()), int(max(end.timestamp(), self._last[1]))
        return int(start.timestamp()), int(end.timestamp())

    def remembered(self, time: float) -> list[Period]:
        """The earlier periods that a prediction is made from, the latest first."""
        periods = [self.period(time)]
        for _ in range(_REMEMBERED[self._kind]):
            periods.append(self.period(periods[-1][0] - 1))
        return periods[1:]

    def peaks(self, metered: Metered, start: float, end: float) -> list[Peak]:
        """For each period that these times touch. The first is the whole site's present one, charged for or not."""
        periods, earlier, peaks = [self.period(start)], self.remembered(start), []
        while periods[-1][1] < end and self.period(periods[-1][1]) != periods[-1]:
            periods.append(self.period(periods[-1][1]))
        for index, (price, _) in enumerate(self._charges):
            highest_kw = [self._peak_kw(metered, index, period) for period in periods]
            predicted_kw = fmean([kw for period in earlier if (kw := self._peak_kw(metered, index, period))] or [0.0])
            for at, period in enumerate(periods):
                applies = self._times(index, period)
                if any(applies.values):
                    due = billing_period(self._kind, self._zone, moment(period[0]))[1]
                    peaks.append(
                        Peak(
                            price,
                            period[0],
                            int(min(due.timestamp(), self._closes)),
                            applies,
                            highest_kw[at],
                            predicted_kw or (highest_kw[0] if at else 0.0),
                            int(due.timestamp()) if due.timestamp() > self._closes else None,
                        )
                    )
        return peaks

    def reached(self, metered: Metered, period: Period) -> list[tuple[Decimal, float]]:
        """Each charge's price and its peak in kW. The first is the whole site's."""
        return [(price, self._peak_kw(metered, index, period)) for index, (price, _) in enumerate(self._charges)]

    def _times(self, index: int, period: Period) -> Steps:
        if (index, period) not in self._applies:
            inside, windows = Steps.spans([(*period, 1)], elsewhere=0), self._charges[index][1]
            if windows is not None:
                inside = inside.combine(within(windows, self._zone, moment(period[0]), moment(period[1])), min)
            self._applies[index, period] = inside
        return self._applies[index, period]

    def _peak_kw(self, metered: Metered, index: int, period: Period) -> float:
        if (index, period) not in self._quarters:
            middles = np.arange(period[0] + QUARTER_SECONDS / 2, period[1], QUARTER_SECONDS)
            self._quarters[index, period] = middles[self._times(index, period).sample(middles) > 0]
        return float(metered.mean_kw(self._quarters[index, period]).max(initial=0))


def demand_charges(peaks: Sequence[Peak], edges: Floats) -> dict[int, DemandCharge]:
    """By index in `peaks`, those that cost something in these slots."""
    charges = {index: peak.on(edges) for index, peak in enumerate(peaks) if peak.price_per_kw}
    return {index: charge for index, charge in charges.items() if charge.slots.any()}


def changes(peaks: Sequence[Peak], start: float, end: float) -> list[int]:
    """When a demand charge starts or stops applying."""
    return [time for peak in peaks if peak.price_per_kw for time in peak.applies.during(start, end).times]
