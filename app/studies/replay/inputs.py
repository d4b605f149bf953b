"""All that a replay is given: the sessions, the site, its prices, and what strategies may know."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from functools import cached_property
from math import inf
from typing import Literal
from zoneinfo import ZoneInfo

from app.core.clock import moment
from app.core.errors import InvalidError
from app.core.steps import Steps
from app.core.visit import Visit
from app.live.planning.snapshot import Room
from app.records.access.tokens import TokenBody
from app.records.needs.defaults import DEFAULT_QUANTILE, USUAL_ENERGY_KWH, USUAL_STAY_HOURS, DefaultNeed
from app.records.needs.priors import Usage
from app.records.sessions.history import History
from app.records.sites.demand import QUARTER_SECONDS, Metered
from app.records.tariffs.billing import Billing
from app.records.tariffs.costs import DAY_SECONDS, FORECAST_FROM_DAYS, blend, forecasts
from app.records.tariffs.tariff import Tariff
from app.studies.replay.microgrid import Batteries, Microgrid
from app.studies.replay.wiring import SiteWiring
from optimizer import ParetoSettings
from optimizer.problem import DEFAULT_BETA
from optimizer.strategies import check_strategy

Needs = Literal["true", "stated", "unknown"]

OFFLINE = "offline"
USUAL_STRATEGIES = ("asap", "otcsa", "lookahead", OFFLINE)
NO_PRICES = Steps.constant(inf)

# Day-ahead markets publish tomorrow's prices at about this local time.
_PUBLISHED_AT = time(13)
_LONGEST_DAYS = 3660


def check_strategies(names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(check_strategy(name, also=[OFFLINE]) for name in names))


@dataclass(frozen=True)
class RealCurrents:
    """Whole amps, and zero or at least the minimum."""

    voltage: float = 230
    min_amps: int = 6


@dataclass(frozen=True)
class ReplayInputs:
    all_visits: Sequence[Visit]
    """Those that arrive before `start` are history, and those from `end` on are left out."""
    start: float
    end: float
    zone: ZoneInfo
    tariff: Tariff | None
    capacity_kw: float
    uploaded_prices: Steps = NO_PRICES
    needs: Needs = "true"
    quantile: float | None = DEFAULT_QUANTILE
    default_kwh: float = USUAL_ENERGY_KWH
    default_hours: float = USUAL_STAY_HOURS
    currents: RealCurrents | None = None
    beta: float = DEFAULT_BETA
    microgrid: Microgrid = field(default_factory=Microgrid)
    batteries: Batteries | None = None
    scheduling_window: bool = False
    pareto: ParetoSettings = field(default_factory=ParetoSettings)
    wiring: SiteWiring | None = None
    """Without it, only the capacity limits the cars."""
    default_need: DefaultNeed | None = None
    """The site's. What it leaves out is `default_kwh` and `default_hours`."""
    tokens: Mapping[str, TokenBody] = field(default_factory=dict)
    """By tag, in lower case: each one's priority, and its default need."""
    usage: Usage | None = None
    energy_target_percent: float | None = None
    peak_target_kw: float | None = None

    def check(self) -> None:
        if not self.visits:
            arrivals = [
                f"{moment(pick(visit.arrival for visit in self.all_visits)).astimezone(self.zone):%Y-%m-%d}"
                for pick in (min, max)
                if self.all_visits
            ]
            known = f"; the sessions run from {' to '.join(arrivals)}" if arrivals else ""
            raise InvalidError(f"no session arrives in the time asked for{known}")
        if self.batteries and self.needs != "true":
            raise InvalidError("discharge and a taper are planned only on true needs")
        if self.batteries and self.batteries.discharge and not self.microgrid.export_limit_kw:
            raise InvalidError("discharge needs an export limit above 0")
        if self.finish - self.first > _LONGEST_DAYS * DAY_SECONDS:
            raise InvalidError("the sessions span over ten years; give the first and last dates")

    def notes(self) -> list[str]:
        """What the figures leave out or assume."""
        notes = [f"the tariff leaves out {part}" for part in (self.tariff.not_modelled if self.tariff else ())]
        if self.tariff is None and not self.uploaded_prices.times:
            notes.append("there is no tariff and there are no prices, so every cost is zero")
        if self.uploaded_prices.times and self.visits and inf in self.uploaded_prices.between(self.first, self.finish):
            instead = "the latest day's prices" if forecasts(self.tariff) else "the tariff's rates"
            notes.append(f"the prices do not cover the whole replay; {instead} fill the gaps")
        for name, kw in (("base load", self.microgrid.base_load_kw), ("generation", self.microgrid.generation_kw)):
            if kw.times and self.visits:
                is_covered = any(kw.between(self.first, self.finish))
                notes.append(
                    f"the {name} is known to every strategy in advance"
                    if is_covered
                    else f"the {name} is zero throughout: its file covers other dates"
                )
        if self.microgrid.times:
            notes.append("costs are what the cars add to the site's bill; the peak is the whole site's")
        if self.needs == "stated" and not any(each.stated_departure or each.stated_energy_kwh for each in self.visits):
            notes.append("no session has a stated need, so needs are unknown")
        if (
            self.needs == "unknown"
            and self.quantile
            and not self.usage
            and self.visits == self.arriving(-inf, self.end)
        ):
            notes.append("with no history and no usage, the first cars are each taken to have the default need")
        if too_much := sum(
            each.energy_kwh > each.max_kw * (each.departure - each.arrival) / 3600 + 0.01 for each in self.visits
        ):
            notes.append(
                f"{too_much} session(s) took more than max_kw allows in their stay, and are short under any strategy"
            )
        if self.wiring and (unplaced := [each for each in self.visits if not self.wiring.plug_of(each)]):
            example = next((f", such as {each.connector!r}" for each in unplaced if each.connector), "")
            notes.append(f"{len(unplaced)} session(s) are on no listed connector{example}; they count on the supply")
        return notes

    @cached_property
    def site_wiring(self) -> SiteWiring:
        """The wiring, or else a site that is nothing but its supply."""
        if self.wiring:
            return self.wiring
        grid = self.microgrid
        most_out_kw = min(self.capacity_kw, grid.export_limit_kw or 0) if self.batteries else 0
        left = grid.base_load_kw.map(lambda kw: max(0.0, self.capacity_kw - kw))
        left_for_export = grid.generation_kw.map(lambda kw: max(0.0, most_out_kw - kw))
        return SiteWiring([Room("supply kW", left, left_for_export)], {}, other_load_kw=grid.base_load_kw)

    def token_of(self, visit: Visit) -> TokenBody | None:
        return self.tokens.get((visit.user or "").lower())

    @cached_property
    def visits(self) -> list[Visit]:
        return self.arriving(self.start, self.end)

    def arriving(self, start: float, end: float) -> list[Visit]:
        return sorted(
            (visit for visit in self.all_visits if start <= visit.arrival < end), key=lambda visit: visit.arrival
        )

    @property
    def round_trip(self) -> float:
        return self.batteries.efficiency**2 if self.batteries else 1.0

    @property
    def first(self) -> float:
        return self.visits[0].arrival

    @cached_property
    def finish(self) -> float:
        return max(visit.departure for visit in self.visits)

    @cached_property
    def history(self) -> History:
        return History(self.all_visits, self.zone)

    @cached_property
    def billing(self) -> Billing:
        """Cars that stay past the last billing period are billed in it, and do not open another."""
        return Billing(
            self.tariff, self.zone, last=(self.visits[-1].arrival, self.finish + 10 * DAY_SECONDS), closes=self.end
        )

    @cached_property
    def span(self) -> tuple[float, float]:
        """From the earliest period that a peak is predicted from, to past the last horizon."""
        return self.billing.remembered(self.first)[-1][0], self.finish + 10 * DAY_SECONDS

    @cached_property
    def _rates(self) -> Steps | None:
        return self.tariff.prices(self.zone, *map(moment, self.span)) if self.tariff else None

    @cached_property
    def prices(self) -> Steps:
        """As they turned out."""
        return blend(self.uploaded_prices, self._rates, *self.span, forecast=forecasts(self.tariff))

    @cached_property
    def own_load(self) -> Metered:
        """The site's without any car, net of its generation."""
        return Metered.empty(*self.span).less(self.microgrid.generation_kw.less(self.microgrid.base_load_kw), inf)

    def site_load(self, cars: Metered, until: float) -> Metered:
        if not self.microgrid.times:
            return cars
        kwh, past = cars.kwh.copy(), int((until - cars.start) // QUARTER_SECONDS)
        kwh[:past] += self.own_load.kwh[:past]
        return Metered(cars.start, kwh)

    def prices_known(self, now: float, until: float) -> Steps:
        if not self.uploaded_prices.times:
            return self.prices.during(now, until)
        published = self.uploaded_prices.during(now - FORECAST_FROM_DAYS * DAY_SECONDS, until)
        local = moment(now).astimezone(self.zone)
        known_until = datetime.combine(local.date() + timedelta(1 + (local.time() >= _PUBLISHED_AT)), time(), self.zone)
        published = published.combine(Steps.of([known_until.timestamp()], [-inf, inf]), max)
        return blend(published, self._rates, now, until, forecast=forecasts(self.tariff))

    def next_publication(self, now: float) -> float:
        if not self.uploaded_prices.times:
            return inf
        local = moment(now).astimezone(self.zone)
        return datetime.combine(
            local.date() + timedelta(local.time() >= _PUBLISHED_AT), _PUBLISHED_AT, self.zone
        ).timestamp()
